"""Functions as objects, and sums of them."""

import math
from collections.abc import Iterable
from functools import cached_property, partial
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native
from ._arrays import Vector
from ._copying import Together, changed, made
from ._expressions import Expression, array_text, wrapped
from ._linear import LinearMap, Shape, as_map, constructor, lengths
from ._maps import axis_of
from ._rope import Rope
from ._unknowns import Unknowns

# Stands for the argument in a function's formula.
ARGUMENT = "□"

Pair = tuple[Any, LinearMap | None]
AnySum = TypeVar("AnySum", bound="Sum")


class Sum:
    """A sum of terms ``f @ A``, and of numbers.

    It grows by ``+``; ``c * terms`` and ``terms @ B`` act on each term.
    """

    __array_ufunc__ = None
    _constant = 0.0

    def __init__(self, terms: Iterable[Pair]) -> None:
        self._pairs = terms if isinstance(terms, Rope) else Rope(terms)

    @cached_property
    def terms(self) -> list[Pair]:
        """Each function with its map, or with None. The constant is not among them."""
        return list(self._pairs)

    def _rope(self) -> Rope[Pair]:
        # A list that was handed out may have been changed.
        is_current = "_pairs" in vars(self) and "terms" not in vars(self)
        return self._pairs if is_current else Rope(self.terms)

    def _plus_constant(self, constant: float) -> "Sum":
        return _with_constant(Sum(self._rope()), self._constant + constant)

    def __add__(self, other: Any) -> "Sum":
        """Add terms, a number, or any object with a ``prox``."""
        if _is_number(other):
            return self._plus_constant(float(other))
        other = as_sum(other)
        if isinstance(other, Formula):
            return other + self
        return _with_constant(Sum(self._rope() + other._rope()), self._constant + other._constant)

    def __radd__(self, other: Any) -> "Sum":
        """Add to terms or to a number, such as the zero with which ``sum`` starts."""
        if _is_number(other):
            return self if other == 0 else self + other
        return as_sum(other) + self

    def __sub__(self, other: Any) -> "Sum":
        """Subtract a number or a scalar expression."""
        if not (_is_number(other) or isinstance(other, Expression)):
            raise TypeError(
                f"only a number or a scalar expression can be subtracted from terms, not {other!r}"
            )
        return self + (-other if isinstance(other, Expression) else -float(other))

    def __mul__(self, weight: float) -> "Sum":
        """Weigh every term."""
        weighted = Sum((as_function(function) * weight, inner) for function, inner in self._rope())
        return _with_constant(weighted, weight * self._constant)

    def __rmul__(self, weight: float) -> Any:
        """Weigh every term."""
        return self * weight

    def __truediv__(self, divisor: float) -> Any:
        """Weigh every term by the inverse."""
        return self * (1 / float(divisor))

    def __matmul__(self, matrix: Any) -> "Sum":
        """Apply every term to ``matrix @ x``, or to an expression."""
        if isinstance(matrix, Expression):
            return self(matrix)
        inner = as_map(matrix)
        pairs = ((f, inner if outer is None else outer @ inner) for f, outer in self._rope())
        return _with_constant(Sum(pairs), self._constant)

    @overload
    def __call__(self, x: Expression) -> "Formula": ...
    @overload
    def __call__(self, x: ArrayLike) -> float: ...
    def __call__(self, x: Any) -> Any:
        """Return the value at an array, or the terms of an expression."""
        arguments = ((f, x if inner is None else inner(x)) for f, inner in self._rope())
        if isinstance(x, Expression):
            formula = Formula((as_function(f, own.size), own) for f, own in arguments)
            return _with_constant(formula, self._constant)
        return self._constant + sum(as_function(f)._value(own) for f, own in arguments)

    def _texts(self) -> Iterable[str]:
        for function, inner in self._rope():
            yield as_function(function)._text("x" if inner is None else f"{inner._symbol} x")

    def __repr__(self) -> str:
        """Give the formula."""
        text = " + ".join(self._texts())
        sign = "+" if self._constant > 0 else "−"
        return f"{text} {sign} {abs(self._constant):g}" if self._constant else text


class _Written(NamedTuple):
    """A function of an expression."""

    function: "Function"
    argument: Expression
    # The real function of the argument's linear part.
    real: "Function"


class Formula(Sum):
    """A sum of functions of expressions, of constraints, of scalar expressions and of numbers.

    Called on a dict of the unknowns, it gives its value.

    Examples
    --------
    >>> import resolvent as rv
    >>> u = rv.Variable(2, name="u")
    >>> terms = rv.SquaredL2()(u) - u.sum() + (u <= 0.5) + 1
    >>> terms
    ½‖u‖² + −Σ u + [u ≤ 0.5] + 1
    >>> terms({u: [0.5, 0.5]})
    0.25
    """

    def __init__(self, written: Iterable[tuple["Function", Expression]]) -> None:
        self._written = Rope(function._of(expression) for function, expression in written)

    @staticmethod
    def _of_rope(written: Rope[_Written], constant: float) -> "Formula":
        formula = Formula([])
        formula._written = written
        return _with_constant(formula, constant)

    def __reduce__(self) -> tuple[Any, ...]:
        """Store the arguments together, since they may share much."""
        functions = [term.function for term in self._written]
        arguments = Together(term.argument._native for term in self._written)
        return _formula_of, (functions, arguments, self._constant)

    @cached_property
    def _unknowns(self) -> Unknowns:
        return Unknowns([term.argument for term in self._written])

    @cached_property
    def _maps(self) -> list[LinearMap | None]:
        maps = self._unknowns.maps_of([term.argument for term in self._written])
        return [None if native is None else LinearMap(native) for native in maps]

    @property
    def terms(self) -> list[Pair]:
        """The same terms but the constant, for one real vector that joins the unknowns."""
        return [(term.real, own) for term, own in zip(self._written, self._maps, strict=True)]

    def _plus_constant(self, constant: float) -> "Formula":
        return Formula._of_rope(self._written, self._constant + constant)

    def __add__(self, other: Any) -> "Formula":
        """Add terms of expressions, a scalar expression or a number."""
        if _is_number(other):
            return self._plus_constant(float(other))
        other = as_sum(other)
        if not isinstance(other, Formula):
            raise TypeError(f"{other!r} names no unknown, as the other terms do; write it as f(u)")
        return Formula._of_rope(self._written + other._written, self._constant + other._constant)

    def __mul__(self, weight: float) -> "Formula":
        """Weigh every term."""
        weighted = Formula((term.function * weight, term.argument) for term in self._written)
        return _with_constant(weighted, weight * self._constant)

    def __matmul__(self, matrix: Any) -> Sum:
        """Refuse, since the terms have their arguments."""
        raise TypeError(f"{self!r} has its arguments; write the map inside, as f(A @ u)")

    def __call__(self, x: Any) -> Any:
        """Return the value."""
        return self._constant + Sum(self.terms)(self._unknowns.joined(x, "x"))

    def _texts(self) -> Iterable[str]:
        return (term.function._text(repr(term.argument)) for term in self._written)


class Comparison(Formula):
    """The constraint ``e >= a`` or ``e <= a``."""

    @staticmethod
    def of(expression: Expression, sign: Literal["≥", "≤"], bound: Any) -> "Comparison":
        """Return it as a box. The entries of an array may be infinite."""
        if isinstance(bound, Expression):
            return Comparison.of(expression - bound, sign, 0)

        values = _arrays.doubles(bound, "a bound")
        expression = expression._then(_native.Expression.beside, values.shape)
        if values.size not in (1, expression.size):
            values = np.broadcast_to(values, expression.shape)
        given = values.ravel() if values.size else np.zeros(1)
        if sign == "≥":
            box = Function(made(_native.Function.box, given, np.array([np.inf])))
        else:
            box = Function(made(_native.Function.box, np.array([-np.inf]), given))
        box._formula = f"[{ARGUMENT} {sign} {array_text(bound)}]"
        return Comparison([(box, expression)])

    def __bool__(self) -> bool:
        """Refuse, since Python would keep only one half of ``a <= e <= b``."""
        raise TypeError(
            f"the constraint {self!r} has no truth value; write a <= e <= b as (a <= e) + (e <= b)"
        )


def _formula_of(
    functions: list["Function"], arguments: list[_native.Expression], constant: float
) -> Formula:
    return _with_constant(Formula(zip(functions, map(wrapped, arguments), strict=True)), constant)


def _with_constant(terms: AnySum, constant: float) -> AnySum:
    """Set the constant of a new sum."""
    if not math.isfinite(constant):
        raise ValueError(f"a constant term must be finite, but is {constant}")
    terms._constant = float(constant)
    return terms


def _is_number(value: Any) -> bool:
    """Tell a real number. A truth value is none, since it comes from a mistaken ``==``."""
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim == 0 and value.dtype.kind in "iuf"
    return isinstance(value, Real) and not isinstance(value, bool)


class Function(Sum):
    """A convex function with a prox. As a problem, it is a sum of one term.

    Called on an array it gives its value, and on an `Expression` a term. Norms of complex values
    take their moduli.
    """

    # How it prints. The weight comes before that.
    _formula = ""
    # Whether the extension's function takes the planes of complex values.
    _is_complex = False
    # That of its argument, if it has a natural one.
    _shape: tuple[int, ...] | None = None

    def __init__(
        self, kind: str | _native.Function, factor: float = 1.0, /, **options: Any
    ) -> None:
        if isinstance(kind, str):
            kind = made(constructor(_native.Function, kind, "function"), **options)
        self._native = changed(kind, "scale", factor)
        self._weight = factor
        self.has_value = True

    @property
    def terms(self) -> list[Pair]:
        """The function itself."""
        return [(self, None)]

    def _text(self, argument: str) -> str:
        name = self._native.name if type(self) is Function else type(self).__name__
        formula = (self._formula or f"{name}({ARGUMENT})").replace(ARGUMENT, argument)
        return formula if self._weight == 1 else f"{self._weight:g} {formula}"

    def _derived(self, native: _native.Function, formula: str) -> "Function":
        derived = Function(native)
        derived.has_value = self.has_value
        derived._is_complex = self._is_complex
        derived._shape = self._shape
        derived._formula = _native.shortened(formula)
        return derived

    def _on(self, size: int, is_complex: bool) -> "Function":
        """Return the function for so many real or complex values."""
        if self._is_complex or not is_complex:
            return self
        native = made(_native.Function.on_complex, self._native, size)
        on_complex = self._derived(native, self._text(ARGUMENT))
        on_complex._is_complex = True
        return on_complex

    def _of(self, expression: Expression) -> _Written:
        """Check a term, and add the real function that has taken up its constant."""
        if self._is_complex:
            expression = expression._then(_native.Expression.to_complex)
        takes_moduli = expression.is_complex and not self._is_complex
        try:
            if self._shape is not None and not _native.fits(self._shape, expression.shape):
                raise ValueError(f"it takes the shape {self._shape}, but gets {expression.shape}")
            take_up = _native.Expression.taken_up_by
            real = Function(made(take_up, expression._native, self._native, takes_moduli))
        except ValueError as error:
            raise ValueError(f"in the term {self._text(repr(expression))}: {error}") from None

        real.has_value = self.has_value
        return _Written(self, expression, real)

    @overload
    def __call__(self, x: Expression) -> Formula: ...
    @overload
    def __call__(self, x: ArrayLike) -> float: ...
    def __call__(self, x: Any) -> Any:
        """Return the value, which is infinite outside the domain, or the term of an expression."""
        return Formula([(self, x)]) if isinstance(x, Expression) else self._value(x)

    def _at(self, x: ArrayLike, name: str) -> tuple["Function", Vector]:
        """Return the function and the vector that the extension takes for an array."""
        function = self._on(np.size(x), np.iscomplexobj(x))
        return function, _arrays.packed(x, name, function._is_complex)

    def _value(self, x: ArrayLike) -> float:
        function, vector = self._at(x, "x")
        return function._native.value(vector) if self.has_value else float("nan")

    def prox(
        self, point: ArrayLike, step: float = 1.0, *, metric: ArrayLike | None = None
    ) -> NDArray[Any]:
        """Minimize ``step * f(x) + ½‖x − point‖²``, in a metric given by its matrix or diagonal."""
        given = None if metric is None else _arrays.doubles(metric, "the metric")
        function, vector = self._at(point, "the point")
        result = function._native.prox(vector, step, given)
        return _arrays.unpacked(result, function._is_complex).reshape(np.shape(point))

    def gradient(self, x: ArrayLike) -> NDArray[Any]:
        """Return the gradient of a smooth function."""
        function, vector = self._at(x, "x")
        result = function._native.gradient(vector)
        return _arrays.unpacked(result, function._is_complex).reshape(np.shape(x))

    def conjugate_value(self, y: ArrayLike) -> float | None:
        """Return the convex conjugate's value, if it is known."""
        function, vector = self._at(y, "y")
        return function._native.conjugate_value(vector)

    def __mul__(self, weight: float) -> "Function":
        """Weigh the function."""
        scaled = changed(self._native, "scale", weight)
        return self._derived(scaled, f"{weight:g} ({self._text(ARGUMENT)})")

    def translate(self, shift: ArrayLike) -> "Function":
        """Return ``f(x − shift)``."""
        function, vector = self._at(shift, "the shift")
        moved = changed(function._native, "translate", vector)
        return function._derived(moved, self._text(f"{ARGUMENT} − {array_text(shift)}"))

    def tilt(self, slope: ArrayLike) -> "Function":
        """Return ``f(x) + slope · x``."""
        function, vector = self._at(slope, "the slope")
        tilted = changed(function._native, "tilt", vector)
        return function._derived(
            tilted, f"{self._text(ARGUMENT)} + ⟨{array_text(slope)}, {ARGUMENT}⟩"
        )

    def conjugate(self) -> "Function":
        """Return the convex conjugate."""
        conjugate = made(_native.Function.conjugate, self._native)
        return self._derived(conjugate, f"({self._text('·')})*({ARGUMENT})")

    def envelope(self, width: float) -> "Function":
        """Return the Moreau envelope, a smooth function below this one."""
        envelope = made(_native.Function.envelope, self._native, width)
        return self._derived(envelope, f"envelope({self._text('·')}, {width:g})({ARGUMENT})")

    def distance(self) -> "Function":
        """Return the Euclidean distance to this set."""
        distance = made(_native.Function.distance, self._native)
        return self._derived(distance, f"distance({ARGUMENT}, {self._text('·')})")

    def precompose(self, matrix: Any) -> "Function":
        """Return ``f(matrix @ x)`` for an orthogonal map, with an exact prox."""
        linear = as_map(matrix)
        function = self._on(linear.shape[0], linear.is_complex)
        inner = linear._native_for(function._is_complex)
        composed = made(_native.Function.precompose, function._native, inner)
        result = function._derived(composed, self._text(f"{linear._symbol} {ARGUMENT}"))
        result._shape = linear.input_shape
        return result

    def along(self, shape: Shape, axis: int) -> "Function":
        """Return its sum over the lines along one axis of an array of ``shape``.

        For a set, such as the `Simplex`, every line must be in it.
        """
        shape = lengths(shape)
        if self._is_complex:
            raise TypeError("a function with complex data cannot be taken along an axis")
        lines = made(_native.Function.along, self._native, shape, axis_of(axis, shape))
        result = self._derived(lines, f"Σ {self._text(f'{ARGUMENT} along axis {axis}')}")
        result._shape = shape
        return result


class Custom(Function):
    """A function of your own: an object with ``prox(x, step)``, as PyProximal's are.

    `minimize` wraps such objects by itself. If the object is callable, that is its value, and a
    truth value marks the indicator of a set.

    Parameters
    ----------
    source : object
        The function.
    size : int, optional
        The length of its argument, with which it is called once to see whether it is a set.
    smoothness : float, optional
        A Lipschitz constant of ``source.grad(x)``, or infinity, for methods that take gradients.
    """

    def __init__(
        self, source: Any, size: int | None = None, smoothness: float | None = None
    ) -> None:
        if not callable(getattr(source, "prox", None)):
            raise TypeError(f"a term must be a function or have a prox method, but is {source!r}")

        is_indicator = size is not None and callable(source) and _is_truth(source(np.ones(size)))
        super().__init__(
            made(
                _native.Function.custom,
                name=type(source).__name__,
                smoothness=smoothness,
                is_indicator=is_indicator,
                value=_arrays.returning_vector(partial(_value_of, source), "a function"),
                prox=_arrays.returning_vector(partial(_prox_of, source), "a prox"),
                gradient=_arrays.returning_vector(partial(_gradient_of, source), "a gradient"),
            )
        )
        self.has_value = callable(source)
        self._formula = f"{type(source).__name__}({ARGUMENT})"


def _value_of(source: Any, x: Vector) -> Any:
    result = source(x) if callable(source) else 0.0
    return np.where(result, 0.0, np.inf) if _is_truth(result) else result


def _prox_of(source: Any, x: Vector, step: float) -> Any:
    return source.prox(x, step)


def _gradient_of(source: Any, x: Vector) -> Any:
    return source.grad(x)


def _is_truth(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def as_function(function: Any, size: int | None = None) -> Function:
    """Wrap a foreign object."""
    return function if isinstance(function, Function) else Custom(function, size)


def as_sum(terms: Any) -> Sum:
    """Convert a function, a scalar expression, a list of terms, or a foreign function and a map."""
    if isinstance(terms, Sum):
        return terms
    if isinstance(terms, Expression):
        terms._native.require_scalar()
        itself = Function(made(_native.Function.linear, np.ones(1)))
        itself._formula = ARGUMENT
        return itself(terms)
    if _is_truth(terms):
        raise TypeError(f"{terms} is no term; write the equation e == a as Point(0)(e - a)")
    if (
        isinstance(terms, tuple)
        and len(terms) == 2
        and not hasattr(terms[1], "prox")
        and not isinstance(terms[1], Sum | Expression)
    ):
        return as_sum(terms[0]) @ as_map(terms[1])
    if isinstance(terms, list | tuple):
        parts = [as_sum(part) for part in terms]
        return sum(parts[1:], parts[0]) if parts else Sum([])
    as_function(terms)
    return Sum([(terms, None)])

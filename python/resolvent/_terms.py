"""Functions as objects, and sums of them."""

from collections.abc import Iterable
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native
from ._arrays import Vector
from ._copying import made
from ._expressions import Expression, Unknowns, array_text
from ._linear import LinearMap, Shape, as_map, constructor, fits, lengths
from ._maps import axis_of

# Stands for the argument in a function's formula.
ARGUMENT = "□"


class Sum:
    """A sum of terms ``f @ A``. It grows by ``+``; ``c * terms`` and ``terms @ B`` act on each."""

    __array_ufunc__ = None

    def __init__(self, terms: Iterable[tuple[Any, LinearMap | None]]) -> None:
        self.terms = list(terms)

    def __add__(self, other: Any) -> "Sum":
        """Add terms, or any object with a ``prox``."""
        other = as_sum(other)
        if isinstance(other, Formula):
            return other + self
        return Sum(self.terms + other.terms)

    def __radd__(self, other: Any) -> "Sum":
        """Add to terms, or to the zero with which ``sum`` starts."""
        return self if isinstance(other, int) and other == 0 else as_sum(other) + self

    def __mul__(self, weight: float) -> "Sum":
        """Weigh every term."""
        return Sum((as_function(function) * weight, inner) for function, inner in self.terms)

    def __rmul__(self, weight: float) -> Any:
        """Weigh every term."""
        return self * weight

    def __matmul__(self, matrix: Any) -> "Sum":
        """Apply every term to ``matrix @ x``, or to an expression."""
        if isinstance(matrix, Expression):
            return self(matrix)
        inner = as_map(matrix)
        return Sum(
            (function, inner if outer is None else outer @ inner) for function, outer in self.terms
        )

    @overload
    def __call__(self, x: Expression) -> "Formula": ...
    @overload
    def __call__(self, x: ArrayLike) -> float: ...
    def __call__(self, x: Any) -> Any:
        """Return the value at an array, or the terms of an expression."""
        if isinstance(x, Expression):
            arguments = [(f, x if inner is None else inner(x)) for f, inner in self.terms]
            return Formula((as_function(f, own.size), own) for f, own in arguments)
        return sum(
            as_function(function)._value(x if inner is None else inner(x))
            for function, inner in self.terms
        )

    def __repr__(self) -> str:
        """Give the formula."""
        return " + ".join(
            as_function(function)._text("x" if inner is None else f"{inner._symbol} x")
            for function, inner in self.terms
        )


class Formula(Sum):
    """A sum of functions of expressions. Called on a dict of the unknowns, it gives its value."""

    def __init__(self, written: Iterable[tuple["Function", Expression]]) -> None:
        self._written = [
            (function, expression._as_complex() if function._is_complex else expression)
            for function, expression in written
        ]
        self._unknowns = Unknowns([own for _, each in self._written for own in each._parts])
        self._functions = [function._of(expression) for function, expression in self._written]

    @property
    def terms(self) -> list[tuple[Any, LinearMap | None]]:  # type: ignore[override]
        """The same terms, for one real vector that joins the unknowns."""
        maps = [self._unknowns.map_of(expression) for _, expression in self._written]
        return [
            (function, None if native is None else LinearMap(native))
            for function, native in zip(self._functions, maps, strict=True)
        ]

    def __add__(self, other: Any) -> "Formula":
        """Add terms of expressions."""
        other = as_sum(other)
        if not isinstance(other, Formula):
            raise TypeError(f"{other!r} names no unknown, as the other terms do; write it as f(u)")
        total = Formula([])
        total._written = self._written + other._written
        total._unknowns = Unknowns([*self._unknowns.starts, *other._unknowns.starts])
        total._functions = self._functions + other._functions
        return total

    def __mul__(self, weight: float) -> "Formula":
        """Weigh every term."""
        return Formula((function * weight, expression) for function, expression in self._written)

    def __matmul__(self, matrix: Any) -> Sum:
        """Refuse, since the terms have their arguments."""
        raise TypeError(f"{self!r} has its arguments; write the map inside, as f(A @ u)")

    def __call__(self, x: Any) -> Any:
        """Return the value."""
        return Sum(self.terms)(self._unknowns.joined(x, "x"))

    def __repr__(self) -> str:
        """Give the formula."""
        return " + ".join(function._text(repr(argument)) for function, argument in self._written)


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
        self._native = made(_native.Function.scale, kind, factor)
        self._weight = factor
        self.has_value = True

    @property
    def terms(self) -> list[tuple[Any, LinearMap | None]]:  # type: ignore[override]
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
        derived._formula = formula
        return derived

    def _on(self, size: int, is_complex: bool) -> "Function":
        """Return the function for so many real or complex values."""
        if self._is_complex or not is_complex:
            return self
        native = made(_native.Function.on_complex, self._native, size)
        on_complex = self._derived(native, self._text(ARGUMENT))
        on_complex._is_complex = True
        return on_complex

    def _of(self, expression: Expression) -> "Function":
        """Check a term, and return the real function that has taken up its constant."""
        try:
            if self._shape is not None and not fits(self._shape, expression.shape):
                raise ValueError(f"it takes the shape {self._shape}, but gets {expression.shape}")
            native = self._on(expression.size, expression.is_complex)._native
            if native.size not in (None, expression._length):
                raise ValueError(f"it takes {native.size} numbers, but gets {expression._length}")
            if expression._constant is not None:
                native = made(_native.Function.translate, native, -expression._constant)
        except ValueError as error:
            raise ValueError(f"in the term {self._text(repr(expression))}: {error}") from None

        real = Function(native)
        real.has_value = self.has_value
        return real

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
        scaled = made(_native.Function.scale, self._native, weight)
        return self._derived(scaled, f"{weight:g} ({self._text(ARGUMENT)})")

    def translate(self, shift: ArrayLike) -> "Function":
        """Return ``f(x − shift)``."""
        function, vector = self._at(shift, "the shift")
        moved = made(_native.Function.translate, function._native, vector)
        return function._derived(moved, self._text(f"{ARGUMENT} − {array_text(shift)}"))

    def tilt(self, slope: ArrayLike) -> "Function":
        """Return ``f(x) + slope · x``."""
        function, vector = self._at(slope, "the slope")
        tilted = made(_native.Function.tilt, function._native, vector)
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
    """Convert a function, a list of terms, or a pair of a foreign function and a map."""
    if isinstance(terms, Sum):
        return terms
    if (
        isinstance(terms, tuple)
        and len(terms) == 2
        and not hasattr(terms[1], "prox")
        and not isinstance(terms[1], Sum)
    ):
        return as_sum(terms[0]) @ as_map(terms[1])
    if isinstance(terms, list | tuple):
        parts = [as_sum(part) for part in terms]
        return sum(parts[1:], parts[0]) if parts else Sum([])
    as_function(terms)
    return Sum([(terms, None)])

"""Functions as objects, and sums of them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _native
from ._arrays import Vector
from ._linear import LinearMap, as_map, constructor


class Sum:
    """A sum of terms ``f @ A``. It grows by ``+``; ``c * terms`` and ``terms @ B`` act on each."""

    __array_ufunc__ = None

    def __init__(self, terms: Iterable[tuple[Any, LinearMap | None]]) -> None:
        self.terms = list(terms)

    def __add__(self, other: Any) -> "Sum":
        """Add terms, or any object with a ``prox``."""
        return Sum(self.terms + as_sum(other).terms)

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
        """Apply every term to ``matrix @ x``."""
        inner = as_map(matrix)
        return Sum(
            (function, inner if outer is None else outer @ inner) for function, outer in self.terms
        )

    def __call__(self, x: ArrayLike) -> float:
        """Return the value."""
        return sum(
            as_function(function)(x if inner is None else inner(x))
            for function, inner in self.terms
        )

    def __repr__(self) -> str:
        """List the terms."""
        return " + ".join(
            f"{function!r}" + (f" @ {inner!r}" if inner else "") for function, inner in self.terms
        )


class Function(Sum):
    """A convex function with a prox. As a problem, it is a sum of one term."""

    def __init__(
        self, kind: str | _native.Function, factor: float = 1.0, /, **options: Any
    ) -> None:
        if isinstance(kind, str):
            kind = constructor(_native.Function, kind, "function")(**options)
        self._native = _native.Function.scale(kind, factor)
        self.has_value = True

    @property
    def terms(self) -> list[tuple[Any, LinearMap | None]]:  # type: ignore[override]
        """The function itself."""
        return [(self, None)]

    def _derived(self, native: _native.Function) -> "Function":
        derived = Function(native)
        derived.has_value = self.has_value
        return derived

    def __call__(self, x: ArrayLike) -> float:
        """Return the value, which is infinite outside the domain."""
        return self._native.value(_arrays.vector(x, "x")) if self.has_value else float("nan")

    def prox(
        self, point: ArrayLike, step: float = 1.0, *, metric: ArrayLike | None = None
    ) -> Vector:
        """Minimize ``step * f(x) + ½‖x − point‖²``, in a metric given by its matrix or diagonal."""
        given = None if metric is None else _arrays.doubles(metric, "the metric")
        result = self._native.prox(_arrays.vector(point, "the point"), step, given)
        return result.reshape(np.shape(point))

    def gradient(self, x: ArrayLike) -> Vector:
        """Return the gradient of a smooth function."""
        return self._native.gradient(_arrays.vector(x, "x")).reshape(np.shape(x))

    def conjugate_value(self, y: ArrayLike) -> float | None:
        """Return the convex conjugate's value, if it is known."""
        return self._native.conjugate_value(_arrays.vector(y, "y"))

    def __mul__(self, weight: float) -> "Function":
        """Weigh the function."""
        return self._derived(_native.Function.scale(self._native, weight))

    def translate(self, shift: ArrayLike) -> "Function":
        """Return ``f(x − shift)``."""
        return self._derived(
            _native.Function.translate(self._native, _arrays.vector(shift, "the shift"))
        )

    def tilt(self, slope: ArrayLike) -> "Function":
        """Return ``f(x) + slope · x``."""
        return self._derived(
            _native.Function.tilt(self._native, _arrays.vector(slope, "the slope"))
        )

    def conjugate(self) -> "Function":
        """Return the convex conjugate."""
        return self._derived(_native.Function.conjugate(self._native))

    def envelope(self, width: float) -> "Function":
        """Return the Moreau envelope, a smooth function below this one."""
        return self._derived(_native.Function.envelope(self._native, width))

    def distance(self) -> "Function":
        """Return the Euclidean distance to this set."""
        return self._derived(_native.Function.distance(self._native))

    def precompose(self, matrix: Any) -> "Function":
        """Return ``f(matrix @ x)`` for an orthogonal map, with an exact prox."""
        return self._derived(_native.Function.precompose(self._native, as_map(matrix)._native))

    def __repr__(self) -> str:
        """Name the function."""
        return f"<{self._native.name}>"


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

        def value(x: Vector) -> Any:
            result = source(x) if callable(source) else 0.0
            return np.where(result, 0.0, np.inf) if _is_truth(result) else result

        super().__init__(
            _native.Function.custom(
                name=type(source).__name__,
                smoothness=smoothness,
                is_indicator=size is not None
                and callable(source)
                and _is_truth(source(np.ones(size))),
                value=_arrays.returning_vector(value, "a function"),
                prox=_arrays.returning_vector(source.prox, "a prox"),
                gradient=_arrays.returning_vector(lambda x: source.grad(x), "a gradient"),
            )
        )
        self.has_value = callable(source)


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
        return Sum(term for part in terms for term in as_sum(part).terms)
    as_function(terms)
    return Sum([(terms, None)])

"""The algebra of linear maps. They act on arrays as flat vectors in row-major order."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native
from ._arrays import Vector
from ._copying import made

Shape = int | Sequence[int]
Native = TypeVar("Native")

# A longer product is repeated as a whole, and not factor by factor.
_MOST_FACTORS = 16


def lengths(shape: Shape) -> tuple[int, ...]:
    """Return a shape as a tuple."""
    return tuple(np.atleast_1d(shape).tolist())


def constructor(native: type[Native], kind: str, noun: str) -> Callable[..., Native]:
    """Find a constructor by its name, which the base classes take in place of its result."""
    if not isinstance(vars(native).get(kind), staticmethod):
        raise ValueError(f'there is no {noun} "{kind}"')
    found: Callable[..., Native] = getattr(native, kind)
    return found


class LinearMap:
    """A linear map: ``A @ x`` applies it; ``A @ B``, ``A + B``, ``c * A`` and ``A.T`` are maps.

    It takes an array or an expression in its own shape or flat, and repeats itself over further
    leading axes. A matrix from `as_map` multiplies the columns of an array, as in NumPy.

    Attributes
    ----------
    input_shape, output_shape : tuple of int
        The natural shapes. Every map also takes a flat array.
    is_complex : bool
        Whether its values are complex. A real map takes complex arrays too.
    """

    __array_ufunc__ = None
    # The outer and the inner map, if it is a product.
    _factors: tuple["LinearMap", "LinearMap"] | None = None
    _factor_count = 1
    # Whether it stands for a matrix that the user gave.
    _is_matrix = False

    def __init__(self, kind: str | _native.Linear, **options: Any) -> None:
        if isinstance(kind, str):
            kind = made(constructor(_native.Linear, kind, "linear map"), **options)
        self._native: _native.Linear = kind
        self.output_shape: tuple[int, ...] = kind.shape[:1]
        self.input_shape: tuple[int, ...] = kind.shape[1:]
        self.is_complex = False
        self._symbol = f"A[{kind.shape[0]}×{kind.shape[1]}]"
        self._is_shaped = False

    def _describe(
        self, symbol: str, output_shape: Shape, input_shape: Shape, *, is_shaped: bool = False
    ) -> "LinearMap":
        """Set how it prints, its shapes, and whether its results keep their shape."""
        self._symbol = _native.shortened(symbol)
        self.output_shape = lengths(output_shape)
        self.input_shape = lengths(input_shape)
        self._is_shaped = is_shaped
        return self

    def _derived(self, native: _native.Linear, symbol: str) -> "LinearMap":
        derived = LinearMap(native)
        derived.is_complex = self.is_complex
        derived._is_matrix = self._is_matrix
        return derived._describe(
            symbol, self.output_shape, self.input_shape, is_shaped=self._is_shaped
        )

    def _native_for(self, is_complex: bool) -> _native.Linear:
        """Return the extension's map for real vectors, or for the planes of complex ones."""
        if self.is_complex and not is_complex:
            raise TypeError(f"{self._symbol} is complex, but only real maps can stand here")
        if is_complex and not self.is_complex:
            return made(_native.Linear.repeated, self._native, 2)
        return self._native

    def _leading(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the axes of ``shape`` before those that the map takes, in its shape or flat."""
        if shape[-len(self.input_shape) :] == self.input_shape:
            return shape[: -len(self.input_shape)]
        ends = range(1, len(shape))
        return next(
            (shape[:end] for end in ends if _native.fits(shape[end:], self.input_shape)), ()
        )

    def _takes_columns(self, shape: tuple[int, ...]) -> bool:
        """Tell whether it acts on an array of ``shape`` as NumPy's ``matmul`` does.

        If the last axis fits too, only a matrix does. Any other map repeats over the first.
        """
        has_columns = shape[-2:-1] == self.input_shape and len(self.output_shape) == 1
        return has_columns and (self._is_matrix or math.prod(self._leading(shape)) == 1)

    def _over(self, shape: tuple[int, ...]) -> "LinearMap":
        """Return the map for an array of ``shape``, repeated over any further leading axes."""
        leading = self._leading(shape)
        if math.prod(leading) == 1:
            return self

        if self._factors is not None:
            product: LinearMap = self._factors[0] @ self._factors[1]._over(shape)
            return product

        repeat = _native.Linear.repeated_complex if self.is_complex else _native.Linear.repeated
        native = made(repeat, self._native, math.prod(leading))
        return self._derived(native, self._symbol)._describe(
            self._symbol, leading + self.output_shape, shape, is_shaped=self._is_shaped
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The lengths of the output and of the input."""
        return math.prod(self.output_shape), math.prod(self.input_shape)

    @property
    def T(self) -> "LinearMap":
        """The adjoint, which for a complex map is the conjugate transpose."""
        symbol = f"({self._symbol})" if " " in self._symbol else self._symbol
        adjoint = self._derived(made(_native.Linear.transpose, self._native), symbol + "ᵀ")
        adjoint.input_shape, adjoint.output_shape = self.output_shape, self.input_shape
        return adjoint

    H = T

    def safe_norm(self) -> float:
        """Return a value at most 6% above the spectral norm."""
        return self._native.safe_norm()

    def check_adjoint(self) -> None:
        """Raise ValueError if the adjoint does not match the map on random vectors."""
        self._native.check_adjoint()

    def __call__(self, x: Any) -> Any:
        """Apply the map to an array of any shape, or to an expression."""
        if hasattr(x, "_mapped"):
            return x._mapped(self)

        if self._is_matrix and self._takes_columns(np.shape(x)) and np.size(x) > self.shape[1]:
            rows = np.swapaxes(x, -1, -2)
            images = self._over(rows.shape)(rows.ravel()).reshape(*rows.shape[:-1], -1)
            return np.swapaxes(images, -1, -2)

        whole = self._over(np.shape(x))
        is_complex = self.is_complex or np.iscomplexobj(x)
        if is_complex and np.size(x) != whole.shape[1]:
            raise ValueError(f"{self!r} cannot take an array of shape {np.shape(x)}")
        image = whole._native_for(is_complex).apply(_arrays.packed(x, "x", is_complex))
        image = _arrays.unpacked(image, is_complex)
        is_natural = self._is_shaped and np.shape(x) == whole.input_shape
        return image.reshape(whole.output_shape) if is_natural else image

    def __matmul__(self, other: Any) -> Any:
        """Apply the map to a vector, or compose it with another map or a matrix."""
        is_map = (
            isinstance(other, LinearMap) or hasattr(other, "matvec") or _arrays.is_sparse(other)
        )
        is_matrix = not hasattr(other, "_mapped") and np.ndim(other) == 2
        if not is_map and not (is_matrix and len(other) == self.shape[1]):
            return self(other)

        inner = as_map(other)
        outer = self._over(inner.output_shape)
        is_complex = outer.is_complex or inner.is_complex
        if is_complex and outer.shape[1] != inner.shape[0]:
            raise ValueError(f"{outer!r} cannot follow {inner!r}")
        natives = outer._native_for(is_complex), inner._native_for(is_complex)
        product = LinearMap(made(_native.Linear.compose, *natives))
        product.is_complex = is_complex
        product._is_matrix = outer._is_matrix and inner._is_matrix
        product._factor_count = min(outer._factor_count + inner._factor_count, _MOST_FACTORS + 1)
        if product._factor_count <= _MOST_FACTORS:
            product._factors = outer, inner
        return product._describe(
            f"{outer._symbol} {inner._symbol}",
            outer.output_shape,
            inner.input_shape,
            is_shaped=outer._is_shaped or inner._is_shaped,
        )

    def __rmatmul__(self, other: Any) -> Any:
        """Compose a matrix with the map."""
        return as_map(other) @ self

    def __add__(self, other: Any) -> "LinearMap":
        """Add another map."""
        second = as_map(other)
        is_complex = self.is_complex or second.is_complex
        natives = self._native_for(is_complex), second._native_for(is_complex)
        total = self._derived(
            made(_native.Linear.sum, *natives), f"({self._symbol} + {second._symbol})"
        )
        total.is_complex = is_complex
        return total

    def __mul__(self, factor: complex) -> "LinearMap":
        """Scale the map."""
        if np.iscomplexobj(factor):
            product: LinearMap = complex_diagonal(np.full(self.output_shape, factor)) @ self
            return product
        scaled = made(_native.Linear.scale, self._native, factor.real)
        return self._derived(scaled, f"{factor:g} {self._symbol}")

    __rmul__ = __mul__

    def __neg__(self) -> "LinearMap":
        """Negate the map."""
        return self * -1

    def __sub__(self, other: Any) -> "LinearMap":
        """Subtract another map."""
        return self + -as_map(other)

    def __repr__(self) -> str:
        """Give the kind and the shape."""
        return f"<{type(self).__name__} {self.shape[0]}×{self.shape[1]}>"


def selection(shape: tuple[int, ...], places: NDArray[Any]) -> LinearMap:
    """Return the map that picks the entries at these flat places, in the places' own shape."""
    native = made(_native.Linear.select, math.prod(shape), _arrays.indices(places, "the places"))
    return LinearMap(native)._describe("Select", places.shape or 1, shape, is_shaped=True)


def places_of(shape: tuple[int, ...]) -> NDArray[np.intp]:
    """Return each entry's flat place."""
    return np.arange(math.prod(shape)).reshape(shape)


def complex_diagonal(factors: NDArray[Any], shape: tuple[int, ...] | None = None) -> LinearMap:
    """Return the product with complex factors, whose leading axes may go beyond ``shape``."""
    shape = factors.shape if shape is None else shape
    values = factors.astype(np.complex128, copy=False).ravel()
    product = LinearMap(made(_native.Linear.complex_diagonal, values, math.prod(shape)))
    product.is_complex = True
    return product._describe("Diagonal", factors.shape, shape, is_shaped=True)


def as_map(matrix: Any) -> LinearMap:
    """Convert a NumPy or SciPy matrix, a SciPy ``LinearOperator`` or a PyLops operator."""
    if isinstance(matrix, LinearMap):
        return matrix
    linear = _converted(matrix)
    linear._is_matrix = True
    return linear


def _converted(matrix: Any) -> LinearMap:
    if hasattr(matrix, "matvec") and hasattr(matrix, "rmatvec") and not _arrays.is_sparse(matrix):
        is_complex = np.dtype(getattr(matrix, "dtype", float)).kind == "c"
        return Operator(matrix.shape, matrix.matvec, matrix.rmatvec, complex=is_complex)
    if np.iscomplexobj(matrix):
        return _complex_matrix(matrix if _arrays.is_sparse(matrix) else np.asarray(matrix))
    if _arrays.is_sparse(matrix):
        return LinearMap(made(_native.Linear.csr, **_arrays.compressed(matrix.tocsr())))
    return LinearMap(_native.Linear.dense(_arrays.doubles(matrix, "a matrix", axes=2)))


def _complex_matrix(matrix: Any) -> LinearMap:
    if matrix.ndim != 2:
        raise ValueError(f"a matrix must have 2 axes, but has shape {matrix.shape}")
    blocks = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    if _arrays.is_sparse(matrix):
        import scipy.sparse

        real_form = as_map(scipy.sparse.bmat(blocks))
    else:
        real_form = as_map(np.block(blocks))
    real_form.is_complex = True
    rows, columns = matrix.shape
    return real_form._describe(f"A[{rows}×{columns}]", rows, columns)


class Operator(LinearMap):
    """A map of ``shape`` (rows, columns) from two functions of a vector: itself and its adjoint.

    With ``complex``, both take and return complex vectors.
    """

    def __init__(
        self,
        shape: Sequence[int],
        apply: Callable[[Vector], ArrayLike],
        adjoint: Callable[[Vector], ArrayLike],
        *,
        complex: bool = False,
    ) -> None:
        forward, backward = (
            partial(_on_planes, way) if complex else _arrays.returning_vector(way, "a linear map")
            for way in [apply, adjoint]
        )
        sides = [2 * length if complex else length for length in lengths(shape)]
        super().__init__(made(_native.Linear.callables, sides, forward, backward))
        self.is_complex = complex
        self._describe(f"Operator[{shape[0]}×{shape[1]}]", shape[0], shape[1])


def _on_planes(function: Callable[[Any], ArrayLike], x: Vector) -> Vector:
    return _arrays.planes(function(_arrays.from_planes(x)), "the result of a linear map")

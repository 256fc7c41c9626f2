"""Linear maps. They act on arrays as flat vectors in row-major order."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _native
from ._arrays import Vector

Shape = int | Sequence[int]
Native = TypeVar("Native")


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
    """A linear map: ``A @ x`` applies it; ``A @ B``, ``A + B``, ``c * A`` and ``A.T`` are maps."""

    __array_ufunc__ = None

    def __init__(self, kind: str | _native.Linear, **options: Any) -> None:
        if isinstance(kind, str):
            kind = constructor(_native.Linear, kind, "linear map")(**options)
        self._native: _native.Linear = kind

    @property
    def shape(self) -> tuple[int, int]:
        """The lengths of the output and of the input."""
        return self._native.shape

    @property
    def T(self) -> "LinearMap":
        """The adjoint."""
        return LinearMap(self._native.transpose())

    def safe_norm(self) -> float:
        """Return a value at most 6% above the spectral norm."""
        return self._native.safe_norm()

    def check_adjoint(self) -> None:
        """Raise ValueError if the adjoint does not match the map on random vectors."""
        self._native.check_adjoint()

    def __call__(self, x: ArrayLike) -> Vector:
        """Apply the map to an array of any shape."""
        return self._native.apply(_arrays.vector(x, "x"))

    def __matmul__(self, other: Any) -> Any:
        """Apply the map to a vector, or compose it with another map or a matrix."""
        is_map = (
            isinstance(other, LinearMap) or hasattr(other, "matvec") or _arrays.is_sparse(other)
        )
        if not is_map and (np.ndim(other) != 2 or len(other) != self.shape[1]):
            return self(other)
        return LinearMap(self._native.compose(as_map(other)._native))

    def __rmatmul__(self, other: Any) -> Any:
        """Compose a matrix with the map."""
        return as_map(other) @ self

    def __add__(self, other: Any) -> "LinearMap":
        """Add another map."""
        return LinearMap(self._native.sum(as_map(other)._native))

    def __mul__(self, factor: float) -> "LinearMap":
        """Scale the map."""
        return LinearMap(self._native.scale(factor))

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


def as_map(matrix: Any) -> LinearMap:
    """Convert a NumPy or SciPy matrix, a SciPy ``LinearOperator`` or a PyLops operator."""
    if isinstance(matrix, LinearMap):
        return matrix
    if _arrays.is_sparse(matrix):
        return LinearMap(_native.Linear.csr(**_arrays.compressed(matrix.tocsr())))
    if hasattr(matrix, "matvec") and hasattr(matrix, "rmatvec"):
        return Operator(matrix.shape, matrix.matvec, matrix.rmatvec)
    return LinearMap(_native.Linear.dense(_arrays.doubles(matrix, "a matrix", axes=2)))


class Operator(LinearMap):
    """A map of ``shape`` (rows, columns) from two functions of a vector: itself and its adjoint."""

    def __init__(
        self,
        shape: Sequence[int],
        apply: Callable[[Vector], ArrayLike],
        adjoint: Callable[[Vector], ArrayLike],
    ) -> None:
        forward, backward = (
            _arrays.returning_vector(way, "a linear map") for way in [apply, adjoint]
        )
        super().__init__(
            _native.Linear.callables(shape=lengths(shape), apply=forward, adjoint=backward)
        )


class Identity(LinearMap):
    """The identity on ``size`` values."""

    def __init__(self, size: int) -> None:
        super().__init__(_native.Linear.identity(size))


class Diagonal(LinearMap):
    """Multiplies each value by its own factor."""

    def __init__(self, factors: ArrayLike) -> None:
        super().__init__(_native.Linear.diagonal(_arrays.vector(factors, "the factors")))


class Mask(Diagonal):
    """Keeps the values where ``kept`` is true, and sets the others to zero."""

    def __init__(self, kept: ArrayLike) -> None:
        super().__init__(np.asarray(kept, bool))


class Gradient(LinearMap):
    """Forward differences, one array for each axis. The last is zero, unless it wraps around."""

    def __init__(self, shape: Shape, periodic: bool = False) -> None:
        super().__init__(_native.Linear.gradient(shape=lengths(shape), periodic=periodic))


class Convolution(LinearMap):
    """Convolution with a kernel centred at ``size // 2``. Boundaries: zero, reflect, periodic."""

    def __init__(self, shape: Shape, kernel: ArrayLike, boundary: str = "zero") -> None:
        super().__init__(
            _native.Linear.convolution(
                shape=lengths(shape),
                kernel=_arrays.doubles(kernel, "the kernel"),
                boundary=boundary,
            )
        )


class DCT(LinearMap):
    """The orthonormal discrete cosine transform of type II."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(_native.Linear.dct(lengths(shape)))


class Wavelet(LinearMap):
    """An orthogonal, periodic wavelet transform: haar or db2."""

    def __init__(self, shape: Shape, wavelet: str = "haar", levels: int = 1) -> None:
        super().__init__(
            _native.Linear.wavelet(shape=lengths(shape), wavelet=wavelet, levels=levels)
        )


class Stack(LinearMap):
    """Maps one above the other, whose outputs are joined."""

    def __init__(self, maps: Sequence[Any]) -> None:
        super().__init__(_native.Linear.stack([as_map(part)._native for part in maps]))

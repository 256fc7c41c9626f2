"""The library's linear maps."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _native
from ._copying import made
from ._linear import LinearMap, Shape, as_map, complex_diagonal, lengths, places_of, selection


def axis_of(axis: int, shape: tuple[int, ...]) -> int:
    """Return an axis as counted from the first."""
    if not -len(shape) <= axis < len(shape):
        raise ValueError(f"an array of shape {shape} has no axis {axis}")
    return axis % len(shape)


class Identity(LinearMap):
    """The identity on ``size`` values."""

    def __init__(self, size: int) -> None:
        super().__init__(made(_native.Linear.identity, size))
        self._symbol = "I"


class Diagonal(LinearMap):
    """Multiplies each value by its own factor, which may be complex.

    With the ``shape`` of the input, the factors may have a further leading axis, as the
    sensitivities of several coils do. The result then has it too.
    """

    def __init__(self, factors: ArrayLike, shape: Shape | None = None) -> None:
        own = np.shape(factors) or (1,)
        shape = own if shape is None else lengths(shape)
        if own[-len(shape) :] != shape:
            raise ValueError(f"factors of shape {own} do not fit an input of shape {shape}")

        is_complex = np.iscomplexobj(factors)
        if is_complex:
            native = complex_diagonal(np.reshape(factors, own), shape)._native
        elif own == shape:
            native = made(_native.Linear.diagonal, _arrays.vector(factors, "the factors"))
        else:
            rows = _arrays.vector(factors, "the factors").reshape(-1, math.prod(shape))
            native = made(_native.Linear.stack, [made(_native.Linear.diagonal, r) for r in rows])
        super().__init__(native)
        self.is_complex = is_complex
        self._describe(type(self).__name__, own, shape, is_shaped=is_complex or own != shape)


class Mask(Diagonal):
    """Keeps the values where ``kept`` is true, and sets the others to zero."""

    def __init__(self, kept: ArrayLike) -> None:
        super().__init__(np.asarray(kept, bool))


class Gradient(LinearMap):
    """Forward differences, one array for each axis. The last is zero, unless it wraps around."""

    def __init__(self, shape: Shape, periodic: bool = False) -> None:
        shape = lengths(shape)
        super().__init__(made(_native.Linear.gradient, shape, periodic))
        self._describe("∇", (len(shape), *shape), shape)


class SecondDifferences(LinearMap):
    """``x[i − 1] − 2 x[i] + x[i + 1]``, one array for each axis; zero at ends that do not wrap."""

    def __init__(self, shape: Shape, periodic: bool = False) -> None:
        shape = lengths(shape)
        super().__init__(made(_native.Linear.second_differences, shape, periodic))
        self._describe("∇²", (len(shape), *shape), shape, is_shaped=True)


class SymmetrizedGradient(LinearMap):
    """The symmetric part of the derivative of a field that lies as a `Gradient` of ``shape`` does.

    The planes are each ``∂ᵢwᵢ``, and then each ``(∂ⱼwᵢ + ∂ᵢwⱼ) / √2``, so that their Euclidean norm
    is the matrix's. A picture has three.
    """

    def __init__(self, shape: Shape, periodic: bool = False) -> None:
        shape = lengths(shape)
        super().__init__(made(_native.Linear.symmetrized_gradient, shape, periodic))
        planes = len(shape) * (len(shape) + 1) // 2
        self._describe("ℰ", (planes, *shape), (len(shape), *shape), is_shaped=True)


class GraphDifferences(LinearMap):
    """``x[j] − x[i]`` for each of the ``edges`` ``(i, j)`` of a graph with so many ``nodes``."""

    def __init__(self, nodes: int, edges: ArrayLike) -> None:
        if np.shape(edges)[1:] != (2,):
            raise ValueError(f"edges must be a list of pairs, but has shape {np.shape(edges)}")
        ends = _arrays.indices(edges, "edges")
        super().__init__(made(_native.Linear.graph_differences, nodes, ends))
        self._symbol = "GraphDifferences"


class Convolution(LinearMap):
    """Convolution with a kernel centred at ``size // 2``. Boundaries: zero, reflect, periodic."""

    def __init__(self, shape: Shape, kernel: ArrayLike, boundary: str = "zero") -> None:
        taps = _arrays.doubles(kernel, "the kernel")
        super().__init__(made(_native.Linear.convolution, lengths(shape), taps, boundary))
        self._describe("Convolution", shape, shape)


class DCT(LinearMap):
    """The orthonormal discrete cosine transform of type II."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(made(_native.Linear.dct, lengths(shape)))
        self._describe("DCT", shape, shape)


class SlidingDCT(LinearMap):
    """The cosine transform of every window with ``side`` samples on each axis, with ``AᵀA = I``.

    The output has an axis for each frequency, and then one for each place. The window at a place
    ends on the sample with that index. Unless the array is ``periodic``, it is mirrored at its
    edges, and an axis has ``side − 1`` further places. On an axis of length one, the side is one.

    Examples
    --------
    >>> SlidingDCT((20, 30), 3).output_shape
    (3, 3, 22, 32)
    """

    def __init__(self, shape: Shape, side: int = 3, *, periodic: bool = False) -> None:
        shape = lengths(shape)
        super().__init__(made(_native.Linear.sliding_dct, shape, side, periodic))
        sides = [side if length > 1 else 1 for length in shape]
        places = shape if periodic else np.add(shape, sides) - 1
        self._describe("SlidingDCT", [*sides, *places], shape)


class FFT(LinearMap):
    """The unitary Fourier transform along ``axes``, or all: NumPy's with ``norm="ortho"``."""

    def __init__(self, shape: Shape, axes: Shape | None = None) -> None:
        shape = lengths(shape)
        chosen = range(len(shape)) if axes is None else lengths(axes)
        super().__init__(made(_native.Linear.fft, shape, [axis_of(a, shape) for a in chosen]))
        self.is_complex = True
        self._describe("FFT", shape, shape, is_shaped=True)

    def _over(self, shape: tuple[int, ...]) -> LinearMap:
        further = len(shape) - len(self.input_shape)
        if further <= 0 or shape[further:] != self.input_shape:
            return super()._over(shape)
        _, (_, axes), _ = vars(self._native)["call"]
        return FFT(shape, [further + axis for axis in axes])


class Wavelet(LinearMap):
    """An orthogonal, periodic wavelet transform: haar, db1 to db8, or sym2 to sym8.

    There are as many coefficients as samples, at any size: a level passes an odd last sample on.
    """

    def __init__(self, shape: Shape, wavelet: str = "haar", levels: int = 1) -> None:
        super().__init__(made(_native.Linear.wavelet, lengths(shape), levels, wavelet))
        self._describe("Wavelet", shape, shape)


class Radon(LinearMap):
    """The line integrals of a picture along parallel beams, from views at these angles.

    The sinogram has a row for each bin and a column for each view, as that of scikit-image's
    ``radon(image, degrees, circle=False)``.
    """

    def __init__(self, shape: Shape, degrees: ArrayLike) -> None:
        angles = _arrays.vector(degrees, "degrees")
        super().__init__(made(_native.Linear.radon, lengths(shape), angles))
        self._describe("Radon", (self.shape[0] // len(angles), len(angles)), shape, is_shaped=True)


class Crop(LinearMap):
    """The part of an array within a ``(start, stop)`` or a slice on each axis."""

    def __init__(self, shape: Shape, ranges: Sequence[tuple[int, int] | slice]) -> None:
        shape = lengths(shape)
        is_inside = len(ranges) == len(shape) and all(
            isinstance(own, slice) or 0 <= own[0] < own[1] <= length
            for own, length in zip(ranges, shape, strict=True)
        )
        if not is_inside:
            raise ValueError(f"{ranges} is not a range within each axis of {shape}")
        slices = tuple(own if isinstance(own, slice) else slice(*own) for own in ranges)
        kept = selection(shape, places_of(shape)[slices])
        super().__init__(kept._native)
        self._describe("Crop", kept.output_shape, shape, is_shaped=True)


class Pad(LinearMap):
    """Surrounds an array with zeros. ``widths`` are as for ``numpy.pad``."""

    def __init__(self, shape: Shape, widths: ArrayLike) -> None:
        is_inside = np.pad(np.ones(lengths(shape), bool), np.asarray(widths))
        super().__init__(selection(is_inside.shape, np.flatnonzero(is_inside)).T._native)
        self._describe("Pad", is_inside.shape, shape, is_shaped=True)


class Downsample(LinearMap):
    """Keeps the first of every so many samples, on each axis. It does not blur."""

    def __init__(self, shape: Shape, factors: Shape) -> None:
        shape = lengths(shape)
        steps = lengths(factors) * (len(shape) if np.ndim(factors) == 0 else 1)
        if len(steps) != len(shape) or min(steps) < 1:
            raise ValueError(f"{factors} is not a positive factor for each axis of {shape}")
        kept = selection(shape, places_of(shape)[tuple(slice(None, None, s) for s in steps)])
        super().__init__(kept._native)
        self._describe("Downsample", kept.output_shape, shape, is_shaped=True)


class SumAlong(LinearMap):
    """The sums along one axis."""

    def __init__(self, shape: Shape, axis: int) -> None:
        shape = lengths(shape)
        axis = axis_of(axis, shape)
        super().__init__(made(_native.Linear.sum_along, shape, axis))
        self._describe("Σ", shape[:axis] + shape[axis + 1 :] or 1, shape, is_shaped=True)


class Stack(LinearMap):
    """Maps one above the other, whose outputs are joined."""

    def __init__(self, maps: Sequence[Any]) -> None:
        parts = [as_map(part) for part in maps]
        is_complex = any(part.is_complex for part in parts)
        native = made(_native.Linear.stack, [part._native_for(is_complex) for part in parts])
        rows = [part.shape[0] for part in parts]
        if is_complex:
            # Each part gives its own two planes, and the whole must give two.
            is_imaginary = np.concatenate([np.arange(2 * own) >= own for own in rows])
            order = selection(is_imaginary.shape, np.argsort(is_imaginary, kind="stable"))
            native = made(_native.Linear.compose, order._native, native)
        super().__init__(native)
        self.is_complex = is_complex
        symbol = f"[{'; '.join(part._symbol for part in parts)}]"
        self._describe(symbol, sum(rows), parts[0].input_shape)

"""Each problem as our terms, as a ready-made model if there is one, and for PyProximal."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
import resolvent as rv
import scipy.fft
import scipy.sparse
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual
from scipy import ndimage
from skimage import data

from experiments.data import Array, gaussian

KERNEL, NOISE, WEIGHT = gaussian(1.5), 0.01, 0.002
MODES = {"periodic": "wrap", "reflect": "reflect", "zero": "constant"}
# `(step, iterations, callback)`, where the step is the one parameter to tune.
PeerRun = Callable[[float, int, Any], Any]


@dataclass
class Row:
    terms: rv.Sum
    peer: PeerRun
    ready_made: Callable[..., Any] | None = None
    # FISTA's step is not tuned.
    has_step: bool = True


def photograph(side: int) -> Array:
    return np.asarray(ndimage.zoom(data.camera() / 255, side / 512, order=1))


def blurred(side: int, boundary: str, kernel: Array = KERNEL) -> Array:
    seen = ndimage.convolve(photograph(side), kernel, mode=MODES[boundary])
    return np.asarray(seen + np.random.default_rng(0).normal(0, NOISE, seen.shape))


def _operator(rows: int, columns: int, apply: Any, adjoint: Any) -> Any:
    return pylops.FunctionOperator(apply, adjoint, rows, columns, dtype="float32")


def blur(shape: tuple[int, ...], boundary: str) -> Any:
    """By SciPy's FFTs. The kernel is even, so each of these is its own adjoint."""
    margin = 0 if boundary == "periodic" else len(KERNEL) // 2
    grid = [scipy.fft.next_fast_len(length + 2 * margin, True) for length in shape]
    placed = np.pad(KERNEL, [(0, length - len(KERNEL)) for length in grid]).astype(np.float32)
    transfer = scipy.fft.rfft2(np.roll(placed, -(len(KERNEL) // 2), (0, 1))).real
    mode: Any = "symmetric" if boundary == "reflect" else "constant"

    def apply(x: Array) -> Any:
        spectrum = scipy.fft.rfft2(np.pad(x.reshape(shape), margin, mode), grid, workers=-1)
        whole = scipy.fft.irfft2(spectrum * transfer, grid, workers=-1)
        return whole[margin : margin + shape[0], margin : margin + shape[1]].ravel()

    return _operator(shape[0] * shape[1], shape[0] * shape[1], apply, apply)


def gradient(shape: tuple[int, ...], periodic: bool) -> Any:
    if not periodic:
        return pylops.Gradient(shape, kind="forward", dtype="float32")
    same = pylops.Identity(shape[0] * shape[1], dtype="float32")
    return pylops.VStack([pylops.Roll(shape, axis, -1, dtype="float32") - same for axis in (0, 1)])


def primal_dual(f: Any, parts: list[tuple[Any, Any]], squared_norm: float, x0: Array) -> PeerRun:
    g, a = parts[0]
    if len(parts) > 1:
        g = pp.VStack([own for own, _ in parts], nn=[own.shape[0] for _, own in parts])
        a = pylops.VStack([own for _, own in parts])
    start = x0.ravel().astype(np.float32)

    def run(step: float, count: int, callback: Any) -> Any:
        return PrimalDual(
            f, g, a, start, step, 0.99 / (step * squared_norm), niter=count, callback=callback
        )

    return run


def _fista(f: Any, g: Any, step: float, x0: Array) -> PeerRun:
    options = {"tau": step, "acceleration": "fista"}
    start = x0.ravel().astype(np.float32)
    return lambda _, count, callback: ProximalGradient(
        f, g, start, niter=count, callback=callback, **options
    )


def single(values: Array) -> Array:
    return values.ravel().astype(np.float32)


def deblurring(boundary: str, side: int) -> Row:
    seen, periodic = blurred(side, boundary), boundary == "periodic"
    terms = rv.LeastSquares(rv.Convolution(seen.shape, KERNEL, boundary), seen) + rv.L21(
        2, WEIGHT
    ) @ rv.Gradient(seen.shape, periodic)
    parts = [
        (pp.L2(b=single(seen)), blur(seen.shape, boundary)),
        (pp.L21(2, WEIGHT), gradient(seen.shape, periodic)),
    ]
    ready_made = partial(rv.deblur, seen, KERNEL, WEIGHT, boundary="periodic") if periodic else None
    return Row(terms, primal_dual(pp.Box(), parts, 9, seen), ready_made)


def denoising(side: int) -> Row:
    seen = photograph(side) + np.random.default_rng(0).normal(0, 0.1, (side, side))
    terms = rv.SquaredL2().translate(seen) + rv.L21(2, 0.08) @ rv.Gradient(seen.shape)
    peer = primal_dual(
        pp.L2(b=single(seen)), [(pp.L21(2, 0.08), gradient(seen.shape, False))], 8, seen
    )
    return Row(terms, peer, partial(rv.denoise, seen, 0.08))


def inpainting(side: int, width: float | None = None) -> Row:
    random = np.random.default_rng(0)
    known = random.random((side, side)) < 0.5
    seen = known * (photograph(side) + random.normal(0, 0.05, known.shape))
    ours, theirs = rv.SquaredL2().translate(seen), pp.L2(b=single(seen))
    if width is not None:
        ours, theirs = rv.Huber(width).translate(seen), _Huber(width, single(seen))
    terms = ours @ rv.Mask(known) + rv.L21(2, 0.03) @ rv.Gradient(seen.shape)
    parts = [
        (theirs, pylops.Diagonal(single(known), dtype="float32")),
        (pp.L21(2, 0.03), gradient(seen.shape, False)),
    ]
    return Row(terms, primal_dual(pp.Box(), parts, 9, seen))


class _Huber(pp.ProxOperator):
    def __init__(self, width: float, target: Array) -> None:
        super().__init__()
        self.width, self.target = width, target

    def __call__(self, _: Array) -> float:
        return 0.0

    def prox(self, x: Array, step: float) -> Any:
        return x - step * np.clip((x - self.target) / (1 + step), -self.width, self.width)


def robust(boundary: str, side: int) -> Row:
    random, seen = np.random.default_rng(1), blurred(side, boundary)
    seen = np.where(random.random(seen.shape) < 0.02, random.random(seen.shape), seen)
    periodic = boundary == "periodic"
    loss = rv.Huber(0.02).translate(seen) @ rv.Convolution(seen.shape, KERNEL, boundary)
    terms = loss + rv.L21(2, WEIGHT) @ rv.Gradient(seen.shape, periodic) + rv.Box(0, 1)
    parts = [
        (_Huber(0.02, single(seen)), blur(seen.shape, boundary)),
        (pp.L21(2, WEIGHT), gradient(seen.shape, periodic)),
    ]
    return Row(terms, primal_dual(pp.Box(0, 1), parts, 9, seen))


def wavelets(side: int) -> Row:
    seen = blurred(side, "periodic")
    ours = rv.Convolution(seen.shape, KERNEL, "periodic")
    terms = rv.LeastSquares(ours, seen) + rv.L1(WEIGHT) @ rv.Wavelet(seen.shape, "haar", 4)
    transform = pylops.signalprocessing.DWT2D(seen.shape, wavelet="haar", level=4, dtype="float32")
    smooth = pp.L2(blur(seen.shape, "periodic"), single(seen))
    return Row(terms, _fista(smooth, pp.Orthogonal(pp.L1(WEIGHT), transform), 1, seen), None, False)


def lasso(side: int) -> Row:
    random, rows = np.random.default_rng(0), 1000 * side // 512
    matrix = random.standard_normal((rows, 5 * rows))
    target = matrix[:, : rows // 20].sum(1) + random.standard_normal(rows)
    weight = 0.1 * abs(matrix.T @ target).max()
    smooth = pp.L2(pylops.MatrixMult(matrix.astype(np.float32), dtype="float32"), single(target))
    peer = _fista(smooth, pp.L1(weight), 1 / (rows * (1 + 5**0.5) ** 2), np.zeros(5 * rows))
    ready_made = partial(rv.fit, matrix, target, weight=weight / rows, intercept=False)
    return Row(rv.LeastSquares(matrix, target) + rv.L1(weight), peer, ready_made, False)


def completion(side: int) -> Row:
    random, shape = np.random.default_rng(0), (800 * side // 512, 600 * side // 512)
    matrix = random.standard_normal((shape[0], 10)) @ random.standard_normal((10, shape[1]))
    known = random.random(shape) < 0.3
    seen, weight = known * (matrix + random.normal(0, 0.3, shape)), 0.5 * shape[0] ** 0.5
    terms = rv.LeastSquares(rv.Mask(known), seen) + rv.Nuclear(shape, weight)
    smooth = pp.L2(pylops.Diagonal(single(known), dtype="float32"), single(seen))
    ready_made = partial(rv.complete, np.where(known, seen, np.nan), weight=weight)
    return Row(terms, _fista(smooth, pp.Nuclear(shape, weight), 1, seen), ready_made, False)


def trend(side: int) -> Row:
    random, size = np.random.default_rng(0), 100_000 * side**2 // 512**2
    line = np.interp(
        np.arange(size),
        np.arange(0, size + 2000, 2000),
        random.standard_normal((size - 1) // 2000 + 2),
    )
    seen = line + random.normal(0, 0.3, size)
    second = scipy.sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (size - 2, size), format="csr")
    theirs = pylops.MatrixMult(second.astype(np.float32), dtype="float32")
    peer = primal_dual(pp.L2(b=single(seen)), [(pp.L1(1000.0), theirs)], 16, seen)
    return Row(rv.SquaredL2().translate(seen) + rv.L1(1000) @ second, peer)


# Each takes a side, which is 512 for the size in its name.
ROWS: dict[str, Callable[[int], Row]] = {
    "deblurring, periodic": partial(deblurring, "periodic"),
    "denoising": denoising,
    "lasso, 1000×5000": lasso,
    "completion, 800×600": completion,
    "deblurring, reflecting": partial(deblurring, "reflect"),
    "deblurring, zero": partial(deblurring, "zero"),
    "inpainting": inpainting,
    "inpainting, Huber": partial(inpainting, width=0.05),
    "wavelet deconvolution": wavelets,
    "Huber, TV, box, periodic": partial(robust, "periodic"),
    "Huber, TV, box, zero": partial(robust, "zero"),
    "trend filter, 100000": trend,
}

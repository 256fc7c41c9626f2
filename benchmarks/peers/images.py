"""Restoring images. Both sides get float32 data, and PyProximal hand-written FFT operators."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import prox_tv
import pylops
import pyproximal
import resolvent as rv
import scipy.fft
from pyproximal.optimization.primaldual import PrimalDual
from scipy import ndimage
from skimage import color, data, restoration
from sporco.admm import tvl1

from experiments.data import Array, degraded, gaussian

from . import compiled
from .contest import Job, Peer


def variation(x: Array, tv: str, periodic: bool) -> float:
    ends = [x[:1], x[:, :1]] if periodic else [x[-1:], x[:, -1:]]
    down, along = (np.diff(x, axis=axis, append=end) for axis, end in enumerate(ends))
    return float(np.sum(np.hypot(down, along) if tv == "iso" else abs(down) + abs(along)))


class Blur:
    """A periodic convolution."""

    def __init__(self, shape: tuple[int, ...], psf: Array) -> None:
        padded = np.pad(
            psf, [(0, whole - own) for whole, own in zip(shape, psf.shape, strict=True)]
        )
        self.kernel = np.roll(padded, [-(side // 2) for side in psf.shape], (0, 1))
        self.shape, self.transfer = shape, scipy.fft.rfft2(self.kernel)
        # Small transforms are faster on one core.
        self.workers = -1 if padded.size > 200_000 else 1

    def spectrum(self, x: Array) -> Any:
        return scipy.fft.rfft2(x.reshape(self.shape), workers=self.workers)

    def field(self, spectrum: Array) -> Any:
        return scipy.fft.irfft2(spectrum, self.shape, workers=self.workers, overwrite_x=True)


def _differences(x: Array) -> list[Array]:
    return [np.roll(x, -1, axis) - x for axis in (0, 1)]


def _divergence(planes: Array) -> Any:
    return np.roll(planes[0], 1, 0) - planes[0] + np.roll(planes[1], 1, 1) - planes[1]


class Zero(pyproximal.ProxOperator):
    """Also the base of terms whose value the solvers only log."""

    def __call__(self, _: Array) -> float:
        return 0.0

    def prox(self, x: Array, _: float) -> Any:
        return x


class _Misfit(Zero):
    def __init__(self, blur: Blur, seen: Array, step: float) -> None:
        super().__init__()
        gain = 1 / (1 + step * abs(blur.transfer) ** 2)
        self.blur, self.gain = blur, gain.astype(np.float32)
        self.pull = (gain * step * blur.transfer.conj() * blur.spectrum(seen)).astype(np.complex64)

    def prox(self, x: Array, _: float) -> Any:
        return self.blur.field(self.gain * self.blur.spectrum(x) + self.pull).ravel()


def _operator(shape: tuple[int, ...], planes: int, apply: Any, adjoint: Any) -> Any:
    size = shape[0] * shape[1]
    return pylops.FunctionOperator(
        lambda x: np.concatenate(apply(x.reshape(shape)), axis=None),
        lambda y: adjoint(y.reshape(planes, *shape)).ravel(),
        planes * size,
        size,
        dtype="float32",
    )


def _l2_primal_dual(
    blur: Blur, seen: Array, weight: float, count: int, step: float, watch: Any = None
) -> Any:
    terms = (
        _Misfit(blur, seen, step),
        pyproximal.L1(weight),
        _operator(seen.shape, 2, _differences, _divergence),
    )
    return PrimalDual(*terms, seen.ravel(), step, 1 / (8 * step), niter=count, callback=watch)


def _l1_primal_dual(
    blur: Blur, seen: Array, weight: float, count: int, step: float, scale: float, watch: Any = None
) -> Any:
    """The map is the blur above the differences times `scale`."""
    transfer = blur.transfer.astype(np.complex64)
    adjoint = transfer.conj()
    stacked = _operator(
        seen.shape,
        3,
        lambda x: [blur.field(transfer * blur.spectrum(x)), *_differences(scale * x)],
        lambda y: blur.field(adjoint * blur.spectrum(y[0])) + scale * _divergence(y[1:]),
    )
    weights = np.repeat(np.array([1, weight / scale, weight / scale], np.float32), seen.size)
    norms = pyproximal.L1(weights, np.pad(seen.ravel(), (0, 2 * seen.size)))
    return PrimalDual(
        Zero(),
        norms,
        stacked,
        seen.ravel(),
        step,
        1 / (step * max(1, 8 * scale**2)),
        niter=count,
        callback=watch,
    )


def sporco_options(solver: Any, count: int, watch: Any, **options: Any) -> Any:
    return solver.Options({"MaxMainIter": count, "RelStopTol": 0, "Callback": watch, **options})


def _l1_admm(
    blur: Blur, seen: Array, weight: float, count: int, penalty: float, watch: Any = None
) -> Any:
    # Its differences go backward, so it gets the mirror image.
    kernel = np.roll(np.flip(blur.kernel), 1, (0, 1))
    show = watch and (lambda solver: watch(np.flip(solver.X)))
    options = sporco_options(tvl1.TVL1Deconv, count, show, rho=penalty, FastSolve=True)
    return np.flip(tvl1.TVL1Deconv(kernel, np.flip(seen).copy(), weight, options).solve())


def deblurring(
    name: str,
    seen: Array,
    psf: Array,
    weight: float,
    loss: str,
    tv: str,
    *parameters: float,
) -> Job:
    seen, blur = seen.astype(np.float32), Blur(seen.shape, psf)

    def objective(x: Array) -> float:
        x = x.reshape(seen.shape).astype(float)
        misfit = blur.field(blur.transfer * blur.spectrum(x)) - seen
        return float(
            np.sum(misfit**2 / 2 if loss == "l2" else abs(misfit)) + weight * variation(x, tv, True)
        )

    peers: dict[tuple[str, str], tuple[str, Any]] = {
        ("l2", "aniso"): ("PyProximal", _l2_primal_dual),
        ("l2", "iso"): ("ADMM in JAX", compiled.admm),
        ("l1", "aniso"): ("PyProximal", _l1_primal_dual),
        ("l1", "iso"): ("SPORCO", _l1_admm),
    }
    package, run = peers[loss, tv]
    solve = partial(rv.deblur, seen, psf, weight, loss=loss, tv=tv, boundary="periodic")
    return Job(
        name,
        objective,
        solve,
        "x",
        [Peer(package, partial(run, blur, seen, weight), parameters)],
    )


def denoising(name: str, scene: Array, weight: float, tv: str) -> Job:
    seen = (scene + np.random.default_rng(0).normal(0, weight, scene.shape)).astype(np.float32)

    def objective(x: Array) -> float:
        return float(
            np.sum((x.astype(float) - seen) ** 2) / 2
            + weight * variation(x.astype(float), tv, False)
        )

    def by_chambolle(count: int) -> Any:
        return restoration.denoise_tv_chambolle(seen, weight, eps=0, max_num_iter=count)

    def by_prox_tv(method: str, count: int) -> Any:
        return prox_tv.tv1_2d(seen, weight, n_threads=2, max_iters=count, method=method)

    peers = [
        Peer(f"proxTV ({name})", partial(by_prox_tv, name), watchable=False)
        for name in ["dr", "kolmogorov"]
    ]
    if tv == "iso":
        peers = [Peer("scikit-image", by_chambolle, watchable=False)]
    return Job(name, objective, partial(rv.denoise, seen, weight, tv=tv), "x", peers)


def camera(side: int) -> Array:
    return np.asarray(data.camera().reshape(side, 512 // side, side, -1).mean(axis=(1, 3)))


def jobs() -> Iterator[Job]:
    small, large = camera(256), 255 * color.rgb2gray(data.retina()[200:1224, 200:1224])
    for scene, sigma, weight, step in [
        (small, 1, 0.5, 2.83),
        (small, 3, 0.25, 11.3),
        (large, 1, 0.5, 1.41),
        (large, 3, 0.25, 4),
    ]:
        name, seen = f"L2-TV deblurring, {len(scene)}², σ = {sigma}", degraded(scene, sigma, "l2")
        yield deblurring(name, seen, gaussian(sigma), weight, "l2", "aniso", step)
    problem = (degraded(camera(512), 2, "l2"), gaussian(2), 0.5, "l2")
    yield deblurring("L2-TV isotropic, 512², σ = 2", *problem, "iso", 0.05)
    for sigma, steps, penalty in [(1, (2.83, 0.354), 0.141), (3, (8, 0.354), 0.0707)]:
        problem = (degraded(small, sigma, "l1"), gaussian(sigma), 0.1, "l1")
        yield deblurring(f"L1-TV deblurring, 256², σ = {sigma}", *problem, "aniso", *steps)
        yield deblurring(f"L1-TV isotropic, 256², σ = {sigma}", *problem, "iso", penalty)
    yield denoising("Isotropic denoising, 512²", camera(512), 25, "iso")
    yield denoising("Anisotropic denoising, 512²", camera(512), 25, "aniso")


def held_out_jobs() -> Iterator[Job]:
    """Other pictures, blurs, weights and sizes than any that the library was tuned on."""
    coins, streak = data.coins()[:301, :375].astype(float), np.eye(7) / 7
    blurred = ndimage.convolve(coins, streak, mode="wrap")
    seen = blurred + np.random.default_rng(0).normal(0, 10, coins.shape)
    yield deblurring("Held out: L2-TV, 301×375, a streak", seen, streak, 3, "l2", "aniso", 0.707)
    seen = degraded(data.brick()[:225, :315].astype(float), 2, "l1")
    yield deblurring(
        "Held out: L1-TV, 225×315, σ = 2", seen, gaussian(2), 0.2, "l1", "aniso", 2, 0.354
    )
    sky = 255 * color.rgb2gray(data.hubble_deep_field()[:397, :601])
    yield denoising("Held out: isotropic, 397×601", sky, 15, "iso")
    yield denoising("Held out: anisotropic, 397×601", sky, 15, "aniso")

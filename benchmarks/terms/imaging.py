"""CT, MRI, TGV and super-resolution, beside hand-tuned PyProximal, SigPy and SCICO.

Usage: scripts/benchmark terms.imaging [--alone] [WORDS OF A ROW'S NAME]

All solve one model, in float32, to a true relative error of 1e-4 in the objective.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
import pywt
import resolvent as rv
import scipy.fft
import scipy.sparse
from skimage import data, transform

from experiments.data import Array

from .__main__ import PATIENCE, TOLERANCE, goal_of, peer_to_goal
from .problems import KERNEL, PeerRun, Row, blur, gradient, photograph, primal_dual, single

SIDE, TUNING_SIDE = 256, 64
STEPS = [1, 0.3, 3, 0.1, 0.03, 0.01, 0.003, 0.001]
# Our terms with each peer.
Rows = dict[str, Row]


def phantom(side: int) -> Array:
    return np.asarray(transform.resize(data.shepp_logan_phantom(), (side, side)))


def _entries(shape: tuple[int, int], degrees: Array) -> Any:
    """Our Radon transform as a sparse matrix. A pixel meets at most one of every fourth bin."""
    blocks = []
    for angle in degrees:
        view = rv.Radon(shape, [angle])
        bins = np.arange(view.shape[0])
        combs = [(bins % 4 == first) * 1.0 for first in range(4)]
        values = np.array([view.T(comb) for comb in combs])
        moments = np.array([view.T(comb * bins) for comb in combs])
        met = values > 1e-6
        places = np.rint(moments[met] / values[met]).astype(np.int32), np.nonzero(met)[1]
        blocks.append(scipy.sparse.csr_array((single(values[met]), places), view.shape))
    return scipy.sparse.vstack(blocks, format="csr")


def _scico(
    forward: Callable[[Any], Any], prox: Callable[[Any, Any], Any], squared_norm: float, x0: Array
) -> PeerRun:
    """SCICO's PDHG for `g(forward(x))`, with the map and the prox of `g` compiled by JAX."""
    import jax
    import scico.functional
    import scico.linop
    import scico.optimize

    class Compiled(scico.functional.Functional):
        has_eval, has_prox = False, True
        compiled = staticmethod(jax.jit(lambda v, step: v - step * prox(v / step, 1 / step)))

        def conj_prox(self, v: Any, lam: float = 1.0, **_: Any) -> Any:
            return self.compiled(v, lam)

    start = jax.numpy.asarray(x0, "float32")
    linear = scico.linop.LinearOperator(start.shape, eval_fn=forward, jit=True)

    def run(step: float, count: int, callback: Any) -> None:
        steps = {"tau": step, "sigma": 0.99 / (step * squared_norm)}
        solver = scico.optimize.PDHG(
            scico.functional.ZeroFunctional(), Compiled(), linear, x0=start, **steps
        )
        for _ in range(count):
            solver.step()
            callback(np.asarray(solver.x).ravel())

    run(1, 2, lambda _: None)
    return run


def _shrunk(planes: Any, threshold: Any) -> Any:
    return planes * (1 - threshold / ((planes**2).sum(0) ** 0.5).clip(threshold))


def tomography(side: int) -> Rows:
    truth, degrees = phantom(side), np.linspace(0, 180, 60 * side // SIDE, endpoint=False)
    radon, weight = rv.Radon(truth.shape, degrees), side / 128
    seen = radon(truth) + np.random.default_rng(0).normal(0, side / 512, radon.output_shape)
    terms = rv.LeastSquares(radon, seen) + rv.TotalVariation(truth.shape, weight) + rv.Box(0)

    # With the stored matrix, which is faster than the peers' own projectors, in balanced units.
    unit = float(radon.safe_norm() / 8**0.5)
    matrix = _entries(truth.shape, degrees) / np.float32(unit)
    parts = [
        (pp.L2(b=single(seen.T / unit)), pylops.MatrixMult(matrix, dtype="float32")),
        (pp.L21(2, weight / unit**2), gradient(truth.shape, False)),
    ]
    run = primal_dual(pp.Box(0), parts, 9, 0 * truth)
    return {"PyProximal": Row(terms, lambda step, *rest: run(300 * step, *rest))}


def mri(side: int) -> Rows:
    import sigpy.mri

    random, shape, weight = np.random.default_rng(0), (side, side), 0.003
    coils = sigpy.mri.birdcage_maps((8, *shape)).astype(np.complex64)
    lines = (random.random(side) < 0.2) | (abs(np.fft.fftfreq(side)) < 0.04)
    kept = np.tile(lines, (side, 1))
    scan = rv.Mask(kept) @ rv.FFT(shape) @ rv.Diagonal(coils, shape)
    noise = random.normal(0, 0.01, (*coils.shape, 2)) @ [1, 1j]
    seen = (scan(phantom(side)) + kept * noise).astype(np.complex64)
    terms = rv.LeastSquares(scan, seen) + rv.L1(weight) @ rv.Wavelet(shape, "db4", 3)

    def shrink(step: float, x: Array) -> Any:
        levels, places = pywt.coeffs_to_array(pywt.wavedec2(x, "db4", "periodization", 3))
        levels = pywt.array_to_coeffs(sigpy.soft_thresh(step * weight, levels), places, "wavedec2")
        return pywt.waverec2(levels, "db4", "periodization")

    def slope(x: Array) -> Any:
        # SciPy's threaded FFT is faster than the one in SigPy's own operator.
        misfit = kept * scipy.fft.fft2(coils * x, norm="ortho", workers=-1) - seen
        return (conjugates * scipy.fft.ifft2(misfit, norm="ortho", workers=-1)).sum(0)

    def run(_: float, count: int, callback: Any) -> None:
        x = np.zeros(shape, np.complex64)
        solver = sigpy.alg.GradientMethod(slope, x, 1.0, shrink, accelerate=True)
        for _ in range(count):
            solver.update()
            callback(x)

    conjugates = coils.conj()
    run(1, 2, lambda _: None)
    return {"SigPy": Row(terms, run, has_step=False)}


def generalized_variation(side: int) -> Rows:
    import jax.numpy as jnp

    seen = photograph(side) + np.random.default_rng(0).normal(0, 0.1, (side, side))
    u, w = rv.Variable(seen.shape), rv.Variable((2, *seen.shape))
    terms = rv.SquaredL2()(u - seen) + rv.L21(2, 0.08)(rv.Gradient(seen.shape, True) @ u - w)
    terms += rv.L21(3, 0.16)(rv.SymmetrizedGradient(seen.shape, True) @ w)

    def forward(x: Any) -> Any:
        first = [jnp.roll(x[0], -1, axis) - x[0] - x[1 + axis] for axis in (0, 1)]
        down, across = (x[1:] - jnp.roll(x[1:], 1, axis) for axis in (1, 2))
        return jnp.stack([x[0], *first, down[0], across[1], (across[0] + down[1]) / 2**0.5])

    def prox(v: Any, step: Any) -> Any:
        fit = (v[:1] + step * jnp.asarray(seen, "float32")) / (1 + step)
        return jnp.concatenate([fit, _shrunk(v[1:3], 0.08 * step), _shrunk(v[3:], 0.16 * step)])

    start = np.array([seen, 0 * seen, 0 * seen])
    return {"SCICO": Row(terms, _scico(forward, prox, 12.5, start))}


def super_resolution(side: int) -> Rows:
    import jax.numpy as jnp

    truth, weight = photograph(2 * side), 0.001
    camera = rv.Downsample(truth.shape, 2) @ rv.Convolution(truth.shape, KERNEL, "periodic")
    seen = camera(truth) + np.random.default_rng(0).normal(0, 0.01, camera.output_shape)
    terms = rv.LeastSquares(camera, seen) + rv.L21(2, weight) @ rv.Gradient(truth.shape, True)

    start, kept = np.kron(seen, np.ones((2, 2))), np.kron(np.ones_like(seen), [[1, 0], [0, 0]])
    sample = pylops.Restriction(truth.size, np.flatnonzero(kept), dtype="float32")
    parts = [
        (pp.L2(b=single(seen)), sample @ blur(truth.shape, "periodic")),
        (pp.L21(2, weight), gradient(truth.shape, True)),
    ]
    placed = np.roll(np.pad(KERNEL, (0, 2 * side - len(KERNEL))), -(len(KERNEL) // 2), (0, 1))
    transfer, known, values = (
        jnp.asarray(own, "float32") for own in [np.fft.rfft2(placed).real, kept, start]
    )

    def forward(x: Any) -> Any:
        blurred = jnp.fft.irfft2(transfer * jnp.fft.rfft2(x))
        return jnp.stack([blurred, *(jnp.roll(x, -1, axis) - x for axis in (0, 1))])

    def prox(v: Any, step: Any) -> Any:
        fit = (v[:1] + step * known * values) / (1 + step * known)
        return jnp.concatenate([fit, _shrunk(v[1:], weight * step)])

    runs = {
        "PyProximal": primal_dual(pp.Box(), parts, 8.1, start),
        "SCICO": _scico(forward, prox, 8.1, start),
    }
    return {name: Row(terms, partial(_longer, run)) for name, run in runs.items()}


def _longer(run: PeerRun, step: float, count: int, callback: Any) -> Any:
    return run(10 * step, count, callback)


ROWS: dict[str, Callable[[int], Rows]] = {
    "CT, 60 views": tomography,
    "MRI, 8 coils": mri,
    "TGV denoising": generalized_variation,
    "super-resolution to 512²": super_resolution,
}


def tuned_step(row: Row) -> float:
    goal, best, limit = goal_of(row), (np.inf, 1.0), 3.0
    for step in STEPS if row.has_step else []:
        count, seconds = peer_to_goal(row, step, goal, limit)
        best, limit = min(best, (count, step)), min(limit, 1.5 * seconds)
    return best[1]


def compare(name: str, has_peers: bool) -> None:
    rows = ROWS[name](SIDE)
    terms = next(iter(rows.values())).terms
    start = time.perf_counter()
    found = rv.minimize(terms, tol=TOLERANCE)
    proved = time.perf_counter() - start
    line = f"{name:26}{found.method}, {found.iterations} steps, {found.status} in {proved:.2f} s"
    if has_peers:
        goal = goal_of(next(iter(rows.values())))
        seconds = found.trace["seconds"][found.trace["objective"] <= goal][0]
        line += f", at the true error in {seconds:.2f} s"
        for peer, small in ROWS[name](TUNING_SIDE).items():
            step = tuned_step(small)
            count, theirs = peer_to_goal(rows[peer], step, goal, PATIENCE * seconds)
            line += f"; {peer} {min(theirs / seconds, PATIENCE):.1f}× ({count} steps of {step})"
    print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--alone", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in ROWS:
        if any(word in name for word in arguments.words):
            compare(name, not arguments.alone)

"""Low-rank models, the lasso, and a general sum of terms."""

from functools import partial
from typing import Any

import numpy as np
import pylops
import pyproximal
import resolvent as rv
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual
from sporco.admm import rpca

from benchmarks import regression
from experiments.data import Array, video_weights

from .contest import Job, Peer
from .images import Zero, camera, sporco_options, variation


def nuclear_norm(tall: Array) -> float:
    return float(np.sqrt(np.linalg.eigvalsh(tall.T @ tall).clip(0)).sum())


class _Smooth(Zero):
    def __init__(self, gradient: Any) -> None:
        super().__init__(None, True)
        self.grad = gradient


def _accelerated(
    gradient: Any, weight: float, start: Array, count: int, step: float, watch: Any = None
) -> Any:
    terms = _Smooth(gradient), pyproximal.Nuclear(start.shape, weight)
    return ProximalGradient(
        *terms, start.ravel(), tau=step, niter=count, acceleration="fista", callback=watch
    )


def video(frames: Array) -> Job:
    matrix, (width, weight) = frames.reshape(len(frames), -1).T.copy(), video_weights(frames)

    def objective(low_rank: Array) -> float:
        low_rank = low_rank.reshape(matrix.shape).astype(float)
        size = abs(matrix - low_rank)
        slope = np.minimum(size, width)
        return float(np.vdot(slope, size) - np.vdot(slope, slope) / 2) + weight * nuclear_norm(
            low_rank
        )

    start = np.repeat(np.median(matrix, axis=1, keepdims=True), len(frames), axis=1)
    run = partial(_accelerated, lambda x: np.clip(x - matrix.ravel(), -width, width), weight, start)
    solve = partial(rv.separate, matrix, width, weight)
    return Job(
        "The reference video", objective, solve, "low_rank", [Peer("PyProximal", run, (1.3,))]
    )


def exact_video(frames: Array) -> Job:
    matrix = frames.reshape(len(frames), -1).T.copy()
    weight = len(matrix) ** -0.5

    def objective(low_rank: Array) -> float:
        outliers = abs(matrix - low_rank).sum(dtype=float)
        return float(nuclear_norm(low_rank.astype(float)) + weight * outliers)

    def run(count: int, penalty: float, watch: Any = None) -> Any:
        show = watch and (lambda solver: watch(solver.X))
        options = sporco_options(
            rpca.RobustPCA, count, show, rho=penalty, FastSolve=True, AutoRho={"Enabled": False}
        )
        return rpca.RobustPCA(matrix, weight, options).solve()[0]

    # Searches at a quarter and at half of the sides both find this multiple of the weight.
    penalty = 116 * weight
    solve = partial(rv.separate, matrix, weight, 1.0, exact=True)
    name = f"The video, exact model, {frames.shape[2]}×{frames.shape[1]}"
    return Job(name, objective, solve, "low_rank", [Peer("SPORCO", run, (penalty,))], 1e-5)


def gappy_matrix(rows: int, columns: int) -> Array:
    """Rank 20 and some noise, of which a fifth is seen."""
    random = np.random.default_rng(0)
    matrix = random.standard_normal((rows, 20)) @ random.standard_normal((20, columns))
    matrix += 0.5 * random.standard_normal(matrix.shape)
    return np.where(random.random(matrix.shape) < 0.2, matrix, np.nan).astype(np.float32)


def completion() -> Job:
    matrix, weight = gappy_matrix(2000, 1500), 25.0
    is_seen, known = ~np.isnan(matrix.ravel()), np.nan_to_num(matrix.ravel())

    def objective(x: Array) -> float:
        x = x.reshape(matrix.shape).astype(float)
        return float(np.nansum((x - matrix) ** 2) / 2) + weight * nuclear_norm(x)

    run = partial(_accelerated, lambda x: is_seen * (x - known), weight, np.zeros_like(matrix))
    solve = partial(rv.complete, matrix, weight, smooth=True)
    return Job("Completion, 2000×1500", objective, solve, "x", [Peer("PyProximal", run, (1.5,))])


def lasso() -> Job:
    random = np.random.default_rng(0)
    design = regression.correlated(2000, 10_000, random)
    targets, largest = regression.planted(design, random)
    weight = 0.05 * largest

    def objective(coefficients: Array) -> float:
        return float(np.var(targets - design @ coefficients) / 2 + weight * abs(coefficients).sum())

    def run(solver: Any, effort: int) -> Any:
        # An iteration of these is a whole inner solve, so they are told a tolerance instead.
        return solver(alpha=weight, tol=2.0**-effort).fit(design, targets).coef_

    peers = [
        Peer(name, partial(run, solver), watchable=False)
        for name, solver in regression.PEERS.items()
    ]
    return Job(
        "Lasso, 2000×10000",
        objective,
        partial(rv.fit, design, targets, weight),
        "coefficients",
        peers,
    )


def inpainting() -> Job:
    scene = camera(256)
    is_seen = np.random.default_rng(0).random(scene.shape) < 0.3
    low, high = (np.where(is_seen, scene, end).ravel() for end in [0.0, 255.0])
    start = np.where(is_seen, scene, scene.mean()).ravel()

    def objective(x: Array) -> float:
        return variation(x.clip(low, high).reshape(scene.shape), "iso", False)

    def run(count: int, step: float, watch: Any = None) -> Any:
        terms = (
            pyproximal.Box(low, high),
            pyproximal.L21(2),
            pylops.Gradient(scene.shape, kind="forward"),
        )
        return PrimalDual(*terms, start, step, 1 / (8 * step), niter=count, callback=watch)

    solve = partial(
        rv.minimize, rv.Box(low, high) + rv.L21(2) @ rv.Gradient(scene.shape), start, method="pdhg"
    )
    return Job(
        "Inpainting by `minimize`, 256²",
        objective,
        solve,
        "x",
        [Peer("PyProximal", run, (2.83,))],
        1e-7,
    )

"""Ren's Tables 3 and 4: three methods on L2-TV and L1-TV deblurring, and our default."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import resolvent as rv

from . import data
from .data import Array, Inputs
from .page import Page

# For each blur: his PSNR by linearized ADMM, and the explicit method's time over the θ method's.
PAPER = {
    "l2": {1: (28.02, 2.21 / 1.14), 3: (22.97, 5.87 / 3.69), 5: (21.27, 6.63 / 4.88)},
    "l1": {1: (31.35, 96.85 / 50.59), 3: (25.20, 149.81 / 56.07), 5: (22.81, 166.32 / 89.85)},
}
L2_WEIGHTS = {1: 0.5, 3: 0.25, 5: 0.25}
ERROR = 1e-4
MOST_STEPS = 10_000


@dataclass
class Trial:
    solve: Callable[..., Any]
    parameters: str
    iterations: int
    # Inner iterations, or infinity if the error was not reached.
    cost: float


class Case:
    """One of his problems, as ``f(x) + g(L x)``."""

    def __init__(self, scene: Array, sigma: int, loss: str) -> None:
        self.scene, self.seen = scene, data.degraded(scene, sigma, loss)
        psf, differences = data.gaussian(sigma), rv.Gradient(scene.shape, periodic=True)
        self.deblur = partial(rv.deblur, self.seen, psf, loss=loss, tv="aniso", boundary="periodic")
        self.weight = L2_WEIGHTS[sigma] if loss == "l2" else self._weight_for(PAPER[loss][sigma][0])
        self.best = self.deblur(self.weight, tol=ERROR / 10)
        self.goal = (1 + ERROR) * self.best.objective  # type: ignore[operator]
        blur = rv.Convolution(scene.shape, psf, "periodic")
        self.f: rv.Function = rv.LeastSquares(blur, self.seen, 1 / self.weight)
        self.g: rv.Function = rv.L1()
        self.map: rv.LinearMap = differences
        if loss == "l1":
            shift = np.pad(self.seen.ravel() / self.weight, (0, 2 * scene.size))
            self.f, self.g = rv.Zero(), rv.L1().translate(shift)
            self.map = rv.Stack([blur * (1 / self.weight), differences])
        self.norm = self.map.safe_norm()

    def _weight_for(self, psnr: float) -> float:
        """The PSNR rises as the weight falls, until the outliers get through."""
        misses: dict[float, float] = {}

        def try_weight(weight: float) -> float:
            misses[weight] = self.psnr(self.deblur(weight).x) - psnr
            return misses[weight]

        low, before = 0.5, -np.inf
        while before < (miss := try_weight(low)) < 0:
            low, before = low / 2, miss
        high = 2 * low
        for _ in range(4 if miss >= 0 else 0):
            middle = float(f"{(low * high) ** 0.5:.2g}")
            low, high = (middle, high) if try_weight(middle) > 0 else (low, middle)
        return min(misses, key=lambda weight: abs(misses[weight]))

    def psnr(self, x: Array) -> float:
        return float(10 * np.log10(255**2 / np.mean((x.ravel() - self.scene.ravel()) ** 2)))

    def is_close(self, x: Array) -> bool:
        return bool(self.weight * (self.f(x) + self.g(self.map(x))) <= self.goal)

    def attempt(self, solve: Callable[..., Any], parameters: str, most: float) -> Trial:
        """Counts the iterations to the error, in steps of five."""
        solve = partial(solve, tol=0, threads=1)
        run = solve(
            max_iter=int(min(most, MOST_STEPS)),
            callback=lambda row: row.iteration % 5 == 0 and self.is_close(row.x),
        )
        cost = getattr(run, "inner_iterations", run.iterations)
        return Trial(
            solve, parameters, run.iterations, cost if run.status == "interrupted" else np.inf
        )

    def explicit(self, ratio: float, most: float) -> Trial:
        steps = (ratio / self.norm, 1 / (ratio * self.norm))
        solve = partial(
            rv.methods.condat_vu,
            self.f,
            [(self.g, self.map)],
            self.seen,
            steps=steps,
            dual_first=True,
        )
        return self.attempt(solve, f"√(τ/σ) = {ratio:.3g}", most)

    def linearized(self, ratio: float, most: float) -> Trial:
        rows, penalty = self.map.shape[0], 1 / (ratio * self.norm)
        constraint = (self.map, -rv.Identity(rows), np.zeros(rows))
        solve = partial(
            rv.methods.admm,
            self.f,
            self.g,
            *constraint,
            start=(self.seen, self.map(self.seen)),
            penalty=penalty,
            linearized=True,
        )
        return self.attempt(solve, f"ρ = {penalty:.2g}", most)

    def theta(
        self, ratio: float, most: float, theta: float, size: float, inner: int | None
    ) -> Trial:
        """`size` is ``√(τσ) ‖L‖``."""
        steps = (size * ratio / self.norm, size / (ratio * self.norm))
        solve = partial(
            rv.methods.theta_method,
            self.f,
            self.g,
            self.map,
            self.seen,
            theta=theta,
            steps=steps,
            inner_steps=inner,
            check_conditions=inner is None,
        )
        return self.attempt(solve, f"θ = {theta}, τσ‖L‖² = {size**2:.2f}", most / (inner or 1))

    def default(self) -> Trial:
        solve = partial(self.deblur, self.weight, threads=1)
        counts = sorted({round(5 * 1.15**power) for power in range(48)})
        count = next(n for n in counts if solve(max_iter=n).objective <= self.goal)  # type: ignore[operator]
        return Trial(solve, "", count, count)


def _climb(
    attempt: Callable[[float, float], Trial], ratio: float, factors: list[float]
) -> tuple[float, Trial]:
    """The best ratio of the steps. A trial ends as soon as it has lost."""
    best = attempt(ratio, np.inf)
    once = cache(lambda ratio: attempt(ratio, best.cost))
    for factor in factors:
        while (trial := once(round(ratio * factor, 6))).cost < best.cost:
            ratio, best = ratio * factor, trial
    return ratio, best


def _trials(case: Case, guess: float) -> dict[str, Trial]:
    ratio, explicit = _climb(case.explicit, guess, [2, 1 / 2, 2**0.5, 2**-0.5])
    _, linearized = _climb(case.linearized, ratio, [2**0.5, 2**-0.5])
    sizes = {
        theta: 0.999 / (2 * (1 - theta) * max(ratio, 1 / ratio) + theta) for theta in [0.99, 0.999]
    }
    proved = [
        case.theta(ratio, 1.5 * explicit.cost, theta, size, None) for theta, size in sizes.items()
    ]
    free = [case.theta(ratio, 1.5 * explicit.cost, 0.9, 1, 1)]
    for (theta, size), inner in itertools.product(
        [(0.75, 1.25), (0.55, 1.35), (0.5, 1), (0, 1)], [1, 2]
    ):
        free.append(
            case.theta(
                ratio, min(1.5 * explicit.cost, *(trial.cost for trial in free)), theta, size, inner
            )
        )
    return {
        "Linearized ADMM": linearized,
        "Explicit": explicit,
        "θ, budgeted": min(proved, key=lambda trial: trial.cost),
        "θ, fixed inner steps": min(free, key=lambda trial: trial.cost),
        "Our default": case.default(),
    }


def run(inputs: Inputs, page: Page) -> None:
    summary = []
    for loss, paper in PAPER.items():
        rows = []
        for sigma, (psnr, gain) in list(paper.items())[: 1 if inputs.is_small else 3]:
            case, seconds, psnrs = Case(inputs.photograph(), sigma, loss), {}, {}
            for name, trial in _trials(case, 8 if loss == "l2" else 5.66).items():
                result = trial.solve(max_iter=trial.iterations)
                seconds[name] = result.seconds if trial.cost < np.inf else np.nan
                condition = getattr(result, "condition", None)
                psnrs[name] = f"{case.psnr(result.x):.2f}"
                theorem = (
                    ""
                    if condition is None
                    else f"{'met' if condition <= 1 else 'not met'}: {condition:.3g}"
                )
                counts = (
                    [trial.iterations, trial.cost]
                    if trial.cost < np.inf
                    else [f"over {trial.iterations}", ""]
                )
                rows.append(
                    [
                        sigma,
                        name,
                        trial.parameters,
                        *counts,
                        f"{result.seconds:.2f}",
                        psnrs[name],
                        theorem,
                    ]
                )
            gains = [seconds["Explicit"] / seconds[name] for name in list(seconds)[2:]]
            summary.append(
                [
                    loss.upper(),
                    sigma,
                    f"{case.weight:.2g}",
                    f"{case.psnr(case.best.x):.2f}",
                    psnrs["Linearized ADMM"],
                    f"{psnr:.2f}",
                    *("–" if np.isnan(value) else f"{value:.1f}×" for value in [gain, *gains]),
                ]
            )
        header = [
            "σ",
            "Method",
            "Parameters",
            "Iterations",
            "Inner",
            "Seconds",
            "PSNR",
            "Theorem 4.6",
        ]
        page.table(f"ren-{loss}", header, rows)

    header = [
        "Loss",
        "σ",
        "Weight",
        "PSNR at the optimum",
        "At the stop",
        "Ren's",
        "His θ",
        "θ, budgeted",
        "θ, fixed",
        "Our default",
    ]
    page.table("ren", header, summary)

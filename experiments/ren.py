"""Ren's Tables 3 and 4: three methods on L2-TV and L1-TV deblurring, and our default."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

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
# His reference point is so many steps of the explicit method.
REFERENCE_STEPS = 10_000
# The search for the θ method tries each θ at each of these shares of the longest stable steps.
THETAS = [0.05, 0.15, 0.25, 0.4, 0.55, 0.75]
SHARES_OF_STABLE = [0.98, 0.85]
HALF_OCTAVES = [2**0.5, 2**-0.5]
TIMED_RUNS = 2


class Setting(NamedTuple):
    theta: float
    # τσ‖L‖²
    product: float
    inner_steps: int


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
        self.goal = np.inf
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

    def objective(self, x: Array) -> float:
        return float(self.weight * (self.f(x) + self.g(self.map(x))))

    def set_reference(self, ratio: float) -> None:
        """His (116), with the explicit method at this ratio of its steps."""
        reference = self._explicit(ratio)(tol=0, threads=1, max_iter=REFERENCE_STEPS)
        self.goal = (1 + ERROR) * self.objective(reference.x)

    def attempt(self, solve: Callable[..., Any], parameters: str, most: float) -> Trial:
        """Counts the iterations to the error, in steps of five."""
        solve = partial(solve, tol=0, threads=1)
        run = solve(
            max_iter=int(min(most, REFERENCE_STEPS)),
            callback=lambda row: row.iteration % 5 == 0 and self.objective(row.x) <= self.goal,
        )
        cost = getattr(run, "inner_iterations", run.iterations)
        return Trial(
            solve, parameters, run.iterations, cost if run.status == "interrupted" else np.inf
        )

    def _explicit(self, ratio: float) -> Callable[..., Any]:
        steps = (ratio / self.norm, 1 / (ratio * self.norm))
        parts = [(self.g, self.map)]
        return partial(rv.methods.condat_vu, self.f, parts, self.seen, steps=steps, dual_first=True)

    def explicit(self, ratio: float, most: float) -> Trial:
        return self.attempt(self._explicit(ratio), f"√(τ/σ) = {ratio:.3g}", most)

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
        self, ratio: float, most: float, theta: float, product: float, inner: int | None
    ) -> Trial:
        """`product` is ``τσ ‖L‖²``."""
        size = product**0.5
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
        parameters = f"θ = {theta}, τσ‖L‖² = {product:.2f}, √(τ/σ) = {ratio:.3g}"
        return self.attempt(solve, parameters, most / (inner or 1))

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


def _search(case: Case, ratio: float, most: float, settings: list[Setting]) -> Trial:
    """The θ method at the best of the settings, and then at the best ratio of its steps."""
    chosen = settings[0]
    for setting in settings:
        cost = case.theta(ratio, most, *setting).cost
        if cost < most:
            chosen, most = setting, cost
    return _climb(lambda ratio, most: case.theta(ratio, most, *chosen), ratio, HALF_OCTAVES)[1]


def _stable_product(theta: float) -> float:
    """The greatest ``τσ‖L‖²`` at which one inner step is stable on linear problems."""
    return 4 / (1 + 2 * theta)


def _proved_product(theta: float) -> float:
    """Below this, one inner step is proved to converge."""
    if theta > 0.5:
        # Banert, Upadhyaya and Giselsson
        return _stable_product(theta)
    # Upadhyaya, arXiv:2604.06423
    return 4 * theta * (2 - theta) / (1 - 2 * theta + 9 * theta**2 - 4 * theta**3)


def _trials(case: Case, guess: float) -> dict[str, Trial]:
    case.set_reference(guess)
    ratio, explicit = _climb(case.explicit, guess, [2, 1 / 2, *HALF_OCTAVES])
    if ratio != guess:
        case.set_reference(ratio)
        explicit = case.explicit(ratio, np.inf)
    most = 1.5 * explicit.cost

    within_his_theorem = []
    for theta in [0.99, 0.999]:
        size = 0.999 / (2 * (1 - theta) * max(ratio, 1 / ratio) + theta)
        within_his_theorem.append(case.theta(ratio, most, theta, size**2, None))

    proved = [Setting(theta, 0.98 * _proved_product(theta), 1) for theta in [0.55, 0.4, 0.75]]
    grid = itertools.product([1, 2], SHARES_OF_STABLE, THETAS)
    free = [Setting(theta, share * _stable_product(theta), inner) for inner, share, theta in grid]
    return {
        "Linearized ADMM": _climb(case.linearized, ratio, HALF_OCTAVES)[1],
        "Explicit": explicit,
        "θ, Ren's condition": min(within_his_theorem, key=lambda trial: trial.cost),
        "θ, one step, proved": _search(case, ratio, most, proved),
        "θ, unrestricted": _search(case, ratio, most, free),
        "Our default": case.default(),
    }


@dataclass
class Outcome:
    trial: Trial
    # Of the processor, so that other work on the machine matters less.
    seconds: float
    psnr: float


def _repeat(case: Case, trial: Trial) -> Outcome:
    times = []
    for _ in range(TIMED_RUNS):
        start = time.process_time()
        result = trial.solve(max_iter=trial.iterations)
        times.append(time.process_time() - start)
    return Outcome(trial, min(times), case.psnr(result.x))


def _row(sigma: int, name: str, outcome: Outcome) -> list[Any]:
    trial = outcome.trial
    counts = [trial.iterations, trial.cost]
    if trial.cost == np.inf:
        return [sigma, name, trial.parameters, f"over {trial.iterations}", "", "", ""]
    return [sigma, name, trial.parameters, *counts, f"{outcome.seconds:.2f}", f"{outcome.psnr:.2f}"]


def run(inputs: Inputs, page: Page) -> None:
    summary = []
    for loss, paper in PAPER.items():
        rows = []
        for sigma, (psnr, gain) in list(paper.items())[: 1 if inputs.is_small else 3]:
            case = Case(inputs.photograph(), sigma, loss)
            trials = _trials(case, 8 if loss == "l2" else 5.66)
            outcomes = {name: _repeat(case, trial) for name, trial in trials.items()}
            rows += [_row(sigma, name, outcome) for name, outcome in outcomes.items()]

            linearized, explicit, *thetas, default = outcomes.values()
            psnrs = [case.psnr(case.best.x), linearized.psnr, psnr]
            # An inner step of the θ method costs as much as an explicit step.
            gains = [f"{explicit.trial.cost / own.trial.cost:.2f}×" for own in thetas]
            gains.append(f"{explicit.seconds / default.seconds:.0f}×")
            model = [loss.upper(), sigma, f"{case.weight:.2g}"]
            summary.append([*model, *(f"{own:.2f}" for own in psnrs), f"{gain:.1f}×", *gains])
        header = ["σ", "Method", "Parameters", "Iterations", "Inner", "Seconds", "PSNR"]
        page.table(f"ren-{loss}", header, rows)

    header = ["Loss", "σ", "Weight", "PSNR at the optimum", "At the stop", "Ren's", "His θ"]
    page.table("ren", [*header, *list(outcomes)[2:]], summary)

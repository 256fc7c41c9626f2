"""Fits the constants of the default weight, in crates/resolvent/src/models/restore/defaults.

Usage: python -m benchmarks.quality.fit target/release/resolvent OPENCV_EXAMPLES_DATA

The command tells what it measured, and a search finds how far each weight falls short of the best.
The formulas here must be those of weight.rs and patch_noise.rs.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import optimize

from .photographs import FITTED, Array, cases
from .specimens import stacks
from .trials import Problem, in_parallel, shortfall

Measures = dict[str, Array]
Formula = Callable[[Measures, dict[str, float]], Array]

OCTAVES = np.linspace(-24, 12, 721)
RULE = {"factor": 1.0, "channels": 0.5, "chroma_share": 0.2, "poisson": 1.0}
TRUST = {"UNEVENNESS_COST": 2.5, "RISE_COST": 6.0, "ALLOWED_RISE": 1.4, "TILT_COST": 5.0}


@dataclass
class Trial:
    measures: dict[str, float]
    shortfalls: Array


def problems(program: str, opencv: Path) -> Iterator[Problem]:
    kinds = ["none", "none", "none", "gaussian", "gaussian", "disk", "motion"]
    for case in cases(FITTED, kinds, opencv, side=192, seed=0):
        yield Problem(program, case.seen, case.truth, case.psf)
    for case in cases(FITTED, ["none", "gaussian", "disk"], opencv, 160, 3, noises=["counts"]):
        yield Problem(program, case.seen, case.truth, case.psf, ("--loss", "poisson"))
    for seed in [0, 1]:
        for stack in stacks(seed, (20, 40, 40)):
            for loss in ["l2", "poisson"]:
                yield Problem(program, stack.seen, stack.truth, stack.psf, ("--loss", loss))


def try_weights(problem: Problem) -> Trial:
    default = problem.solve("--max-iter", "0")
    measures = default.measures | {
        "channels": 3 if default.report["axes"].endswith("S") else 1,
        "is_poisson": "poisson" in problem.options,
        "level": float(problem.seen.mean()),
    }
    return Trial(measures, shortfall(problem.curve(default))(OCTAVES))


def by_rule(base: Array, seen: Measures, rule: dict[str, float]) -> Array:
    weight = abs(rule["factor"]) * seen["sparsity"] * base
    for name in ["channels", "chroma_share"]:
        weight = weight * seen[name] ** rule.get(name, RULE[name])
    return np.where(seen["is_poisson"], abs(rule["poisson"]) * weight / seen["level"], weight)


def deblurring(seen: Measures, rule: dict[str, float]) -> Array:
    fullness = seen.get("fullness", 1.0) ** rule.get("FULLNESS_EXPONENT", 0.0)
    return by_rule(seen["scale"] * seen["smoothing"] * seen["gradient"] * fullness, seen, rule)


def denoising(seen: Measures, rule: dict[str, float]) -> Array:
    extra_rise = np.maximum(seen["rise"] - rule["ALLOWED_RISE"] * seen["fall"], 0)
    trust = np.exp(-rule["UNEVENNESS_COST"] * seen["unevenness"] - rule["RISE_COST"] * extra_rise)
    gains = [seen[f"gains{own}"] - rule["TILT_COST"] * seen[f"tilts{own}"] for own in range(3)]
    highest = seen["highest"] * np.sqrt(np.exp(2 * np.maximum(gains, 0)).mean(axis=0))
    from_patches = seen["to_channel"] * highest * np.exp(np.minimum(trust, 1) * seen["excess"])
    noise = np.where(seen["is_poisson"], seen["noise"], from_patches)
    contrast = np.sqrt(np.maximum(seen["spread"] ** 2 - noise**2, 0.1 * noise**2))
    return by_rule(noise * (noise / contrast) ** rule["NOISINESS_EXPONENT"], seen, rule)


def fit(name: str, trials: list[Trial], formula: Formula, start: dict[str, float]) -> None:
    """Minimizes the mean shortfall, with large ones counting more. Idle constants stay put."""
    seen = {key: np.array([trial.measures[key] for trial in trials]) for key in trials[0].measures}

    def shortfalls(values: Array) -> Array:
        octaves = np.log2(formula(seen, dict(zip(start, values, strict=True))))
        pairs = zip(octaves, trials, strict=True)
        return np.array([np.interp(octave, OCTAVES, own.shortfalls) for octave, own in pairs])

    def cost(values: Array) -> float:
        losses = shortfalls(values)
        drift = np.square(values / list(start.values()) - 1).sum()
        return float(np.mean(losses + np.minimum(losses, 2) * losses) + 0.005 * drift)

    best = optimize.minimize(cost, list(start.values()), method="BFGS").x
    constants = ", ".join(f"{key}: {value:.2f}" for key, value in zip(start, best, strict=True))
    losses = shortfalls(best)
    print(f"{name} {{ {constants} }}")
    print(f"    {len(trials)} cases: mean {losses.mean():.2f} dB, worst {losses.max():.2f} dB")


def main(program: str, opencv: Path) -> None:
    trials = in_parallel(try_weights, problems(program, opencv))
    blurred = [trial for trial in trials if "smoothing" in trial.measures]
    fit("DEBLURRING", [own for own in blurred if "fullness" not in own.measures], deblurring, RULE)
    # Too few of the dark fields have colour to fit its exponents.
    dark = [trial for trial in blurred if "fullness" in trial.measures]
    start = {key: RULE[key] for key in ["factor", "poisson"]}
    fit("DARK_FIELD", dark, deblurring, start | {"FULLNESS_EXPONENT": 1.0})
    sharp = [trial for trial in trials if "highest" in trial.measures]
    fit("DENOISING", sharp, denoising, RULE | TRUST | {"NOISINESS_EXPONENT": 0.5})


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))

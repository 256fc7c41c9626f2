"""Checks the rules for the default weight, in crates/resolvent/src/models/restore/defaults.

Usage: python -m benchmarks.quality.fit target/release/resolvent OPENCV_EXAMPLES_DATA

For each rule, a search finds by what its `factor` or its `poisson` should be multiplied.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .photographs import FITTED, Array, cases
from .specimens import stacks
from .trials import Problem, in_parallel, shortfall

OCTAVES = np.linspace(-2, 2, 41)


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


def try_weights(problem: Problem) -> tuple[str, Array]:
    """The constant that applies, and the dB below the best weight at each of the `OCTAVES`."""
    default = problem.solve("--max-iter", "0")
    rule = "DEBLURRING" if np.size(problem.psf) > 1 else "DENOISING"
    if "--bounds" in default.report["options"]:
        rule = "DARK_FIELD"
    field = "poisson" if "poisson" in problem.options else "factor"
    octaves = OCTAVES + np.log2(default.report["weight"])
    return f"{rule}.{field}", shortfall(problem.curve(default))(octaves)


def main(program: str, opencv: Path) -> None:
    trials = in_parallel(try_weights, problems(program, opencv))
    for constant in sorted({name for name, _ in trials}):
        losses = np.array([own for name, own in trials if name == constant])
        # Large shortfalls count more.
        best = np.argmin(np.mean(losses + np.minimum(losses, 2) * losses, axis=0))
        means = losses.mean(axis=0)
        change = f"{means[len(means) // 2]:.2f} to {means[best]:.2f} dB in {len(losses)} cases"
        print(f"{constant} times {2 ** OCTAVES[best]:.2f}: from {change}")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))

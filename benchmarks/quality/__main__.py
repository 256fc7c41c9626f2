"""Judges the defaults on pictures, blurs and stacks that no constant was fitted to.

Usage: python -m benchmarks.quality target/release/resolvent OPENCV_EXAMPLES_DATA [--bars FOLDER]
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from scipy import signal
from skimage import restoration

from .photographs import HELD_OUT, NOISES, Array, Case, cases, psnr
from .specimens import Stack, stacks
from .trials import QUICKLY, Problem, in_parallel, shortfall

BLURS = ["gaussian", "disk", "motion"]
MOST_ITERATIONS = 500


def print_table(title: str, groups: dict[str, list[float]]) -> None:
    groups["all"] = [loss for group in groups.values() for loss in group]
    print(f"\n| {title} | Cases | Mean, dB | Worst, dB | Over 1.5 dB |\n|---|---|---|---|---|")
    for name, group in groups.items():
        poor = sum(loss > 1.5 for loss in group)
        print(f"| {name} | {len(group)} | {np.mean(group):.2f} | {max(group):.2f} | {poor} |")


def judge_weights(program: str, opencv: Path) -> None:
    def loss(case: Case) -> float:
        problem = Problem(program, case.seen, case.truth, case.psf)
        default = problem.solve("--max-iter", "0")
        return float(shortfall(problem.curve(default))(np.log2(default.report["weight"])))

    for title, kinds in [("Deblurring", [*BLURS, "shake"]), ("Denoising", ["none"] * 3)]:
        trials = list(cases(HELD_OUT, kinds, opencv, side=256, seed=21))
        pairs = list(zip(trials, in_parallel(loss, trials), strict=True))
        groups = {noise: [own for case, own in pairs if case.noise == noise] for noise in NOISES}
        print_table(f"{title}: below the best weight", groups)


def judge_blurs(program: str, opencv: Path) -> None:
    def loss(case: Case) -> float:
        known = Problem(program, case.seen, case.truth, case.psf)
        unknown = Problem(program, case.seen, case.truth, "auto")
        return known.score(known.solve(*QUICKLY)) - unknown.score(unknown.solve(*QUICKLY))

    trials = list(cases(HELD_OUT, BLURS, opencv, side=384, seed=12))
    pairs = list(zip(trials, in_parallel(loss, trials), strict=True))
    groups = {kind: [own for case, own in pairs if case.kind == kind] for kind in BLURS}
    print_table("`--psf auto`: below the true PSF", groups)
    print(f"\nJPEG alone: {np.mean([own for case, own in pairs if case.noise == 'jpeg']):.2f} dB")


def best_richardson_lucy(stack: Stack, score: Callable[[Array], float]) -> float:
    """The score of scikit-image's method at its best iteration count."""
    psf = stack.psf / stack.psf.sum()
    x, scores = np.full(stack.seen.shape, 0.5), [-np.inf]
    # scikit-image shows no iterates, so the same update finds the count first.
    while len(scores) <= min(int(np.argmax(scores)) + 20, MOST_ITERATIONS):
        ratio = stack.seen / (signal.fftconvolve(x, psf, "same") + 1e-12)
        x *= signal.fftconvolve(ratio, np.flip(psf), "same")
        scores.append(score(x))
    return score(restoration.richardson_lucy(stack.seen, psf, int(np.argmax(scores)), clip=False))


def judge_stacks(program: str, bars: Path | None) -> None:
    def score(stack: Stack, x: Array) -> float:
        # The bars' data and truth are stored in different units.
        factor = stack.truth.sum() / x.sum() if stack.label == "bars" else 1.0
        return psnr(factor * x, stack.truth, stack.truth.max())

    def row(stack: Stack) -> str:
        cells = [f"{score(stack, stack.seen):.1f}"]
        cells.append(f"{best_richardson_lucy(stack, partial(score, stack)):.1f}")
        for loss in ["poisson", "l2"]:
            run = Problem(program, stack.seen, stack.truth, stack.psf).solve("--loss", loss)
            cells.append(f"{score(stack, run.x):.1f}")
            cells.append(
                f"{run.report['iterations']}" + "*" * (run.report["status"] != "converged")
            )
        return f"| {stack.label} | {' | '.join(cells)} |"

    trials = [stack for stack in stacks(13, (28, 56, 56)) if stack.seen.ndim == 3]
    if bars is not None:
        files = (tifffile.imread(bars / f"bars-{own}.tif") for own in ["actual", "data", "kernel"])
        trials.append(Stack("bars", *(values.astype(float) for values in files)))
    print("\n| PSNR, dB | Data | Richardson–Lucy | Poisson | Iterations | L2 | Iterations |")
    print("|---|---|---|---|---|---|---|", *in_parallel(row, trials), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("opencv", type=Path)
    parser.add_argument("--bars", type=Path, help="a folder with EPFL's bars-*.tif")
    parser.add_argument("--only", choices=["weights", "blurs", "stacks"])
    arguments = parser.parse_args()
    if arguments.only in [None, "weights"]:
        judge_weights(arguments.program, arguments.opencv)
    if arguments.only in [None, "blurs"]:
        judge_blurs(arguments.program, arguments.opencv)
    if arguments.only in [None, "stacks"]:
        judge_stacks(arguments.program, arguments.bars)


if __name__ == "__main__":
    main()

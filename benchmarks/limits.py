"""Each hot loop beside the machine's limit, without AVX, on one core, and at ten times the size.

Usage: scripts/benchmark limits VIDEO
"""

import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import resolvent as rv
import scipy.fft
import scipy.sparse

from experiments.data import degraded, gaussian, read_video, video_weights
from experiments.page import DOCS, Page

from . import regression
from .measure import in_turns, median_seconds, peak_megabytes
from .peers.images import camera
from .peers.matrices import gappy_matrix

# Our solve, which takes the solver's options, and the least work that one iteration needs.
Loop = tuple[Callable[..., Any], Callable[[], Any]]


def _photograph(side: int) -> Any:
    return np.pad(camera(512), (0, max(0, side - 512)), "symmetric")[:side, :side]


def deblurring(is_large: bool, _: Path) -> Loop:
    seen = degraded(_photograph(1600 if is_large else 512), 2, "l2").astype(np.float32)
    solve = partial(rv.deblur, seen, gaussian(2), 0.5, boundary="periodic", max_iter=40)
    return solve, lambda: scipy.fft.irfft2(scipy.fft.rfft2(seen, workers=2), workers=2)


def separating(is_large: bool, video: Path) -> Loop:
    frames = read_video(video, *((1214, 910) if is_large else (384, 288)))
    matrix, basis = frames.reshape(len(frames), -1), np.ones((len(frames), 24), np.float32)

    def products() -> Any:
        # Forming the iterate from factors of rank 2 · 16, and the two products of a sweep.
        for block in np.array_split(matrix, frames[0].size // 4096, axis=1):
            block @ (block.T @ basis), np.ones((len(frames), 32), np.float32) @ block[:32]

    return partial(rv.separate, frames, *video_weights(frames), max_iter=10), products


def completing(is_large: bool, _: Path) -> Loop:
    matrix = gappy_matrix(20_000 if is_large else 2000, 1500)
    sparse, basis = scipy.sparse.csr_array(np.nan_to_num(matrix).astype(float)), np.ones((1500, 28))
    solve = partial(rv.complete, sparse, 80.0 if is_large else 25.0, max_iter=20)
    return solve, lambda: (sparse.T @ (sparse @ basis), sparse @ basis[:, :20].copy())


def fitting(is_large: bool, _: Path) -> Loop:
    random = np.random.default_rng(0)
    design = regression.correlated(20_000 if is_large else 2000, 10_000, random)
    targets, largest = regression.planted(design, random)
    return partial(rv.fit, design, targets, 0.05 * largest), lambda: targets @ design


def minimizing(is_large: bool, _: Path) -> Loop:
    seen = degraded(_photograph(810 if is_large else 256), 1, "l2")
    terms = rv.SquaredL2().translate(seen) + rv.L21(2, 10) @ rv.Gradient(seen.shape)
    # The least is to read and write the primal and the dual variable once.
    state = np.ones(3 * seen.size)
    return partial(rv.minimize, terms, seen, method="pdhg", max_iter=40), partial(
        np.negative, state, state
    )


LOOPS = {
    "`deblur`, 512²": (deblurring, "SciPy's two FFTs"),
    "`separate`, the video": (separating, "its products by BLAS"),
    "`complete`, 2000×1500": (completing, "its sparse products by SciPy"),
    "`fit`, 2000×10000": (fitting, "one read of the design"),
    "PDHG, 256²": (minimizing, "one pass over its variables"),
}


def iteration_seconds(solve: Callable[..., Any], runs: int = 3, **options: Any) -> float:
    return float(
        np.median([np.median(np.diff(solve(**options).trace["seconds"])) for _ in range(runs)])
    )


def small_problems() -> list[list[str]]:
    rows = []
    for side in [32, 128, 192, 256]:
        solve = partial(
            rv.deblur, degraded(_photograph(side), 1, "l2"), gaussian(1), 0.5, boundary="periodic"
        )
        one, default = in_turns([partial(solve, threads=1), solve], [[], []])
        rows.append([f"{side}²", f"{1e3 * one:.1f}", f"{1e3 * default:.1f}"])
    return rows


def main(video: Path) -> None:
    if os.environ.get("RESOLVENT_NO_AVX"):
        print(json.dumps([iteration_seconds(loop(False, video)[0]) for loop, _ in LOOPS.values()]))
        return

    line = [sys.executable, "-m", __spec__.name, str(video)]
    plain = json.loads(subprocess.check_output(line, env={**os.environ, "RESOLVENT_NO_AVX": "1"}))
    rows = []
    for (name, (loop, limit)), without_avx in zip(LOOPS.items(), plain, strict=True):
        solve, least = loop(False, video)
        seconds, one_core = iteration_seconds(solve), iteration_seconds(solve, threads=1)
        distance, memory = seconds / median_seconds(least), peak_megabytes(solve)[0]
        solve = loop(True, video)[0]
        ratios = [
            without_avx / seconds,
            one_core / seconds,
            iteration_seconds(solve, 1) / seconds,
            peak_megabytes(solve)[0] / memory,
        ]
        rows.append(
            [
                name,
                f"{1e3 * seconds:.3g}",
                f"{distance:.1f}× {limit}",
                *(f"{ratio:.1f}×" for ratio in ratios),
            ]
        )

    page = Page("performance.md", DOCS)
    page.table(
        "limits",
        ["Loop", "ms", "Beside its limit", "AVX", "Second core", "Time at 10×", "Memory at 10×"],
        rows,
    )
    page.table("small", ["Deblurring", "One thread, ms", "Default, ms"], small_problems())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))

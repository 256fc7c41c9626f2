"""Runs the command on arrays, and finds the weight that comes closest to the truth."""

import json
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy import interpolate

from .photographs import Array, psnr

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# The error from the truth settles long before the gap closes.
QUICKLY = ["--tol", "3e-3", "--max-iter", "200"]
# The search for the best weight ends when the PSNR has fallen by this much on both sides.
FALL = 1.2
MOST_WEIGHTS = 11


@dataclass
class Run:
    x: Array
    report: dict[str, Any]


@dataclass
class Problem:
    program: str
    seen: Array
    truth: Array
    psf: Array | str
    options: tuple[str, ...] = ()

    def solve(self, *options: str) -> Run:
        with tempfile.TemporaryDirectory() as folder:
            source, psf, result = (f"{folder}/{name}.npy" for name in ["seen", "psf", "x"])
            np.save(source, self.seen.astype(np.float32))
            if isinstance(self.psf, str):
                psf = self.psf
            else:
                np.save(psf, self.psf)
            is_blurred = isinstance(self.psf, str) or self.psf.size > 1
            action = ["deblur", "--psf", psf] if is_blurred else ["denoise"]
            line = [self.program, *action, source, "-o", result, "--threads", "1", "--json"]
            done = subprocess.run([*line, *self.options, *options], capture_output=True, text=True)
            if not Path(result).exists():
                raise RuntimeError(done.stderr)
            return Run(np.load(result), json.loads(done.stdout))

    def score(self, run: Run) -> float:
        return psnr(run.x, self.truth, self.truth.max())

    def curve(self, default: Run) -> dict[float, float]:
        """The PSNR by the weight's logarithm to base 2, with the default's other choices."""
        others = re.sub(r"--weight \S+", "", default.report["options"]).split()
        scores: dict[float, float] = {}

        def add(octave: float) -> None:
            scores[octave] = self.score(self.solve("--weight", str(2**octave), *others, *QUICKLY))

        for shift in [-1, 0, 1]:
            add(float(np.log2(default.report["weight"])) + shift)
        while len(scores) < MOST_WEIGHTS:
            best = max(scores, key=lambda octave: scores[octave])
            low, high = min(scores), max(scores)
            if best - low < 1.5 and scores[low] > scores[best] - FALL:
                add(low - 1)
            elif high - best < 1.5 and scores[high] > scores[best] - FALL:
                add(high + 1)
            else:
                break
        return scores


def shortfall(curve: dict[float, float]) -> Callable[[Array], Array]:
    """The dB below the best weight, by a weight's logarithm. It goes on straight at the ends."""
    octaves = np.array(sorted(curve))
    scores = np.array([curve[octave] for octave in octaves])
    spline = interpolate.CubicSpline(octaves, scores, bc_type="natural")
    best = spline(np.linspace(octaves[0], octaves[-1], 200)).max()
    low_slope, high_slope = max(scores[1] - scores[0], 0.1), max(scores[-2] - scores[-1], 0.1)

    def at(octave: Array) -> Array:
        inside = np.clip(octave, octaves[0], octaves[-1])
        beyond = np.maximum((inside - octave) * low_slope, (octave - inside) * high_slope)
        return np.asarray(best - spline(inside) + beyond)

    return at


def in_parallel(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(work, items))

"""`separate` on a video beside one NumPy SVD, and `complete` on a large sparse matrix.

Usage: scripts/benchmark low_rank target/release/resolvent VIDEO
The reference video is vtest.avi, from the examples of OpenCV.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from .command import run


def measure(label: str, line: list[Any], unit: float) -> None:
    """Prints a run's time, and its peak memory in bytes over `unit`."""
    done = run(*line)
    report = done.report
    print(
        f"{label}: {report['status']}, gap {report['relative_gap']:.1e}, rank {report['rank']},"
        f" {report['iterations']} iterations, {report['seconds']:.1f} s,"
        f" memory {1e6 * done.megabytes / unit:.2f}",
        flush=True,
    )


def video(program: str, source: str) -> None:
    options = ["--tol", 1e-3, "--sparse-weight", 0.02, "--low-rank", "l.npy", "--sparse", "s.npy"]
    for width, height in [(384, 288), (1214, 910)]:
        decode = ["ffmpeg", "-v", "error", "-i", source, "-frames:v", "400", "-pix_fmt", "gray"]
        raw = subprocess.check_output([*decode, "-s", f"{width}x{height}", "-f", "rawvideo", "-"])
        frames = np.frombuffer(raw, np.uint8).reshape(400, height, width) / np.float32(255)
        np.save("in.npy", frames)
        weight = 0.02 * np.sqrt(width * height)
        line = [program, "separate", "in.npy", *options, "--rank-weight", weight]
        measure(f"{width}×{height}, memory in matrices", line, frames.nbytes)
        if width == 384:
            measure("the same with L ≥ 0", [*line, "--nonneg"], frames.nbytes)
            start = time.perf_counter()
            np.linalg.svd(frames.reshape(400, -1).T.astype(float), full_matrices=False)
            print(f"one NumPy SVD: {time.perf_counter() - start:.1f} s", flush=True)


def triples(program: str) -> None:
    random = np.random.default_rng(0)
    rows, columns = np.divmod(np.unique(random.integers(0, 100_000 * 20_000, 5_000_000)), 20_000)
    left, right = (random.standard_normal((side, 20), np.float32) for side in [100_000, 20_000])
    values = np.einsum("ij,ij->i", left[rows], right[columns])
    cells = zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True)
    Path("in.csv").write_text("".join(f"{i},{j},{value:.4f}\n" for i, j, value in cells))
    Path("query.csv").write_text("0,0\n")
    line = [program, "complete", "in.csv", "--triples", "--query", "query.csv", "-o", "out.csv"]
    measure("100000×20000, memory in GB", [*line, "--weight", 130, "--tol", 1e-3], 1e9)


if __name__ == "__main__":
    program, source = (os.path.abspath(path) for path in sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        video(program, source)
        triples(program)

"""Reading and writing beside NumPy and Pillow, and stacks that are larger than the memory.

Usage: scripts/benchmark files vtest.avi
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data

from .command import PROGRAM, run

REPEATS = 5
BUDGET_MEGABYTES = 64


def compare(name: str, peer: Callable[[], Any], *line: Any) -> None:
    """Our time is the whole command's, less its solve and the start of the interpreter."""
    ours, theirs = [], []
    for _ in range(REPEATS):
        start = time.perf_counter()
        peer()
        # Our outputs are on the disk before they replace anything.
        for path in Path().glob("peer*"):
            with path.open("rb") as file:
                os.fsync(file.fileno())
        theirs.append(time.perf_counter() - start)
        start = time.perf_counter()
        subprocess.check_output([PROGRAM, "--version"])
        launch = time.perf_counter() - start
        done = run(PROGRAM, *line)
        ours.append(done.seconds - done.report["seconds"] - launch)
    own, other = statistics.median(ours), statistics.median(theirs)
    print(f"| {name} | {own:.2f} | {other:.2f} | {own / other:.1f}× |", flush=True)


def copies(video: str) -> None:
    print("| Files | Ours, s | NumPy or Pillow, s | Ratio |\n|---|---|---|---|")
    decode = ["ffmpeg", "-v", "error", "-i", video, "-frames:v", "400", "-pix_fmt", "gray"]
    raw = subprocess.check_output([*decode, "-s", "384x288", "-f", "rawvideo", "-"])
    frames = np.frombuffer(raw, np.uint8).reshape(400, 288, 384).astype(np.float32)

    def arrays() -> None:
        values = np.load("in.npy")
        np.save("peer-l.npy", values)
        np.save("peer-s.npy", values)

    outputs = ["--low-rank", "l.npy", "--sparse", "s.npy", "--tol", 0.9]
    for name, values in [("C", frames), ("Fortran", np.asfortranarray(frames))]:
        np.save("in.npy", values)
        compare(f"The video as `.npy` in {name} order", arrays, "separate", "in.npy", *outputs)

    photo = np.pad(data.astronaut(), [(0, 3000 - 512), (0, 4000 - 512), (0, 0)], "symmetric")
    photo = (photo + np.random.default_rng(0).integers(0, 4, photo.shape)).clip(0, 255)
    for kind in ["png", "jpg", "tif"]:
        Image.fromarray(photo.astype(np.uint8)).save(f"in.{kind}")
        line = ["denoise", f"in.{kind}", "-o", f"out.{kind}", "--weight", 0]
        options = {"quality": 95, "subsampling": 0} if kind == "jpg" else {}

        def picture(kind: str = kind, options: dict[str, Any] = options) -> None:
            values = np.asarray(Image.open(f"in.{kind}"))
            Image.fromarray(values).save(f"peer.{kind}", **options)

        compare(f"12 megapixels as `.{kind}`", picture, *line)


def tiles() -> None:
    print("\n| Stack, MB | Tiles | Seconds | Peak memory, MB |\n|---|---|---|---|")
    random = np.random.default_rng(0)
    block = ndimage.gaussian_filter(1.0 * (random.random((40, 256, 256)) > 0.999), 2)
    block = (2e4 * block + 100).astype(np.float32)
    for side in [2, 8]:
        stack = np.tile(block, (1, side, side))
        stack += 5 * random.standard_normal(stack.shape, np.float32)
        tifffile.imwrite("in.tif", stack, photometric="minisblack")
        done = run(
            PROGRAM, "denoise", "in.tif", "-o", "out.tif", "--memory", f"{BUDGET_MEGABYTES}M"
        )
        figures = f"{done.report['tiles']} | {done.seconds:.1f} | {done.megabytes:.0f}"
        print(f"| {stack.nbytes / 1e6:.0f} | {figures} |", flush=True)


if __name__ == "__main__":
    video = os.path.abspath(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        copies(video)
        tiles()

"""The default calls, to their proofs.

Usage: scripts/benchmark defaults [--beside PROGRAM] [--large]
PROGRAM is another build of the command, which then runs in turns with this one.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage import data, restoration

from .command import PROGRAM, Run, run
from .quality.photographs import blur

# Jobs are repeated up to so often, while they have taken less than so many seconds.
REPEATS = 5
ENOUGH_SECONDS = 15
RICHARDSON_LUCY_ITERATIONS = 50


def photograph(name: str, scene: Any, sigma: float, noise: float) -> None:
    blurred = ndimage.gaussian_filter(scene.astype(np.float32), [sigma, sigma, 0][: scene.ndim])
    blurred += noise * np.random.default_rng(0).standard_normal(scene.shape, np.float32)
    if name.endswith(".npy"):
        np.save(name, blurred)
    else:
        Image.fromarray(blurred.round().clip(0, 255).astype(np.uint8)).save(name, compress_level=1)


def other_blur(kind: str, scene: Any) -> None:
    random = np.random.default_rng(4)
    psf = blur(kind, random)[1]
    np.save(f"{kind}.npy", psf)
    blurred = signal.fftconvolve(scene, psf[..., None], "valid", axes=(0, 1))
    blurred += random.normal(0, 2, blurred.shape)
    Image.fromarray(blurred.round().clip(0, 255).astype(np.uint8)).save(f"{kind}.png")


def mosaic(height: int, width: int) -> Any:
    scene = data.coffee()
    return np.pad(scene, [(0, height - len(scene)), (0, width - 600), (0, 0)], "symmetric")


def stars() -> None:
    random = np.random.default_rng(0)
    sky = np.zeros((256, 256))
    sky[*random.integers(0, 256, (2, 150))] = 1e3 * random.pareto(1.2, 150) + 200
    np.save("stars.npy", random.poisson(ndimage.gaussian_filter(sky, 2) + 5).astype(np.float32))


def stack() -> None:
    """Filaments and beads on a dim background."""
    random = np.random.default_rng(0)
    smooth = ndimage.gaussian_filter(random.normal(size=(2, 40, 96, 96)), [0, 4, 6, 6])
    scene = 2000.0 * (np.hypot(*smooth) < 0.12 * smooth.std())
    scene += 2e4 * (random.random(scene.shape) < 1e-4)
    z, y, x = np.ogrid[-7:8, -6:7, -6:7]
    psf = np.exp(-(z**2) / 12.5 - (y**2 + x**2) / 4.5)
    np.save("psf.npy", psf / psf.sum())
    blurred = signal.fftconvolve(scene, psf / psf.sum(), "same")
    np.save("stack.npy", random.poisson(blurred + 10).astype(np.float32))


def jobs(is_large: bool) -> Iterator[tuple[str, str]]:
    photograph("grey.png", data.camera(), 2, 2)
    yield "Deblurring 512², grey", "deblur grey.png --psf gaussian:2"
    blurred = ndimage.gaussian_filter(data.camera() * 1.0, 2, mode="wrap")
    np.save(
        "wrapped.npy", (blurred + np.random.default_rng(0).normal(0, 2, blurred.shape)).astype("f4")
    )
    yield "The same, periodic", "deblur wrapped.npy --psf gaussian:2 --boundary periodic"
    photograph("colour.png", mosaic(1000, 1500), 1.5, 2)
    yield "Deblurring 1.5 megapixels, colour", "deblur colour.png --psf gaussian:1.5"
    yield "The same with `smooth`", "deblur colour.png --psf gaussian:1.5 --regularizer smooth"
    yield "The same with a weight, so `tv`", "deblur colour.png --psf gaussian:1.5 --weight 0.2"
    yield "Denoising the same", "denoise colour.png"
    for kind in ["disk", "shake"]:
        other_blur(kind, mosaic(1000, 1500))
        yield f"Deblurring 1.5 megapixels under a {kind}", f"deblur {kind}.png --psf {kind}.npy"
    if is_large:
        photograph("large.png", mosaic(3000, 4000), 1.5, 2)
        yield "Deblurring 12 megapixels, colour", "deblur large.png --psf gaussian:1.5"
    photograph("clean.npy", data.camera()[100:356, 150:406], 2, 0.05)
    yield "Deblurring 256², nearly free of noise", "deblur clean.npy --psf gaussian:2"
    stars()
    yield "A star field of 256², Poisson", "deblur stars.npy --psf gaussian:2 --loss poisson"
    stack()
    yield "A stack of 40×96×96, Poisson", "deblur stack.npy --psf psf.npy --loss poisson"


def describe(runs: list[Run]) -> str:
    report = runs[0].report
    assert report["status"] == "converged"
    whole = statistics.median(own.seconds for own in runs)
    solve = statistics.median(own.report["seconds"] for own in runs)
    return f"{report['iterations']} | {solve:.2f} | {whole:.2f} | {runs[0].megabytes:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=os.path.abspath)
    parser.add_argument("--large", action="store_true", help="add 12 megapixels")
    options = parser.parse_args()
    programs = [PROGRAM, *filter(None, [options.beside])]

    columns = " Iterations | Solve, s | File to file, s | Memory, MB |" * len(programs)
    print(f"| Job |{columns}\n|---|{'---|' * 4 * len(programs)}")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for name, line in jobs(options.large):
            runs: list[list[Run]] = [[] for _ in programs]
            start = time.perf_counter()
            while len(runs[0]) < REPEATS and time.perf_counter() - start < ENOUGH_SECONDS:
                for program, own in zip(programs, runs, strict=True):
                    # An older build may lack the regularizer, and runs its default.
                    words = (
                        line if program == PROGRAM else line.split(" --regularizer")[0]
                    ).split()
                    own.append(run(program, *words, "-o", f"out-{words[1]}"))
            print(f"| {name} | {' | '.join(map(describe, runs))} |", flush=True)

        counts, psf = np.load("stack.npy"), np.load("psf.npy").astype(np.float32)
        start = time.perf_counter()
        restoration.richardson_lucy(counts, psf, RICHARDSON_LUCY_ITERATIONS, clip=False)
        print(f"\nRichardson–Lucy on the stack: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    main()

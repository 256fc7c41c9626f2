"""TGV beside TV, each with its default weight, on smooth scenes and fluorescence-like stacks.

Usage: python -m benchmarks.quality.shading
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import resolvent as rv
from scipy import ndimage
from skimage import data

from .photographs import Array, psnr

SIDE, STACK = 160, (20, 48, 48)
# The kind, the truth, the data, and the options.
Case = tuple[str, Array, Any, dict[str, Any]]


def smooth_scenes(random: np.random.Generator) -> Iterator[Array]:
    y, x = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    centre = random.uniform(-0.3, 0.3, 2)
    height = 0.4 - (x - centre[0]) ** 2 - (y - centre[1]) ** 2
    yield np.where(height > 0, 0.3 + height.clip(0) ** 0.5, 0.3 + 0.2 * x)
    hills = ndimage.gaussian_filter(random.standard_normal(x.shape), 8)
    yield 0.5 + 0.15 * hills / hills.std()
    top = random.integers(0, 40)
    yield data.astronaut()[50 + top :, 150:][:SIDE, :SIDE].mean(2) / 255
    yield data.cell()[290 + top :, 340:][:SIDE, :SIDE] / 255


def glow(random: np.random.Generator, width: float) -> Array:
    """Blobs with soft edges, as of stained nuclei or vesicles."""
    seeds = random.random(STACK) < 0.02 / width**3
    field = ndimage.gaussian_filter(seeds * random.uniform(0.5, 1, STACK), width)
    return np.asarray(np.tanh(2 * field / field.max()))


def cases(seed: int) -> Iterator[Case]:
    random = np.random.default_rng(seed)
    for truth in smooth_scenes(random):
        for noise in [0.03, 0.1]:
            yield "scenes, noise", truth, truth + random.normal(0, noise, truth.shape), {}
        seen = ndimage.gaussian_filter(truth, 1.5) + random.normal(0, 0.02, truth.shape)
        yield "scenes, blur", truth, seen, {"psf": "gaussian:1.5"}
    for width, peak in [(2.0, 50), (3.5, 200)]:
        truth = 5 + peak * glow(random, width)
        yield "stacks, noise", truth, random.poisson(truth) * 1.0, {"loss": "poisson"}
        seen = random.poisson(ndimage.gaussian_filter(truth, 1.2)) * 1.0
        yield "stacks, blur", truth, seen, {"loss": "poisson", "psf": "gaussian:1.2"}


def restore(seen: Array, options: dict[str, Any], **more: Any) -> rv.Restoration:
    solve: Any = rv.deblur if "psf" in options else rv.denoise
    found: rv.Restoration = solve(seen, **options, **more)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", rv.DataWarning)
    rows: dict[str, list[tuple[float, float]]] = {}
    for kind, truth, seen, options in cases(seed=7):
        tv, tgv = (restore(seen, options, regularizer=name) for name in ["tv", "tgv"])
        gain = psnr(tgv.x, truth) - psnr(tv.x, truth)
        rows.setdefault(kind, []).append((gain, tgv.seconds / tv.seconds))
    for kind, row in rows.items():
        gains, ratios = np.transpose(row)
        gain_text = f"{gains.mean():+.1f} dB, least {gains.min():+.1f}"
        print(f"{kind:16}{gain_text}; {np.median(ratios):.0f}× the time", flush=True)

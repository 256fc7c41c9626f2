"""The regularizers at their defaults, beside BM3D and non-local means, which are told the noise.

Usage: python -m benchmarks.quality.peers OPENCV_EXAMPLES_DATA [--camera FOLDER]
FOLDER holds photographs named `SET-NAME-real.*`, each with its truth as `SET-NAME-mean.*`.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import resolvent as rv
from PIL import Image
from scipy import fft, ndimage
from skimage import restoration

from .photographs import HELD_OUT, Array, blur, photograph, psnr

SIDE = 384
BLURS = ["gaussian", "disk", "motion", "shake"]
NOISES_UNDER_BLUR = [1.0, 2.5, 6.0]
# A camera's noise is correlated, so the peers do best when told a multiple of its deviation.
CAMERA_FACTORS = [2.0, 4.0]


@dataclass
class Case:
    truth: Array
    seen: Array
    deviation: float
    psf: Array | None = None

    @property
    def channel_axis(self) -> int | None:
        return 2 if self.seen.ndim == 3 else None


def scenes(opencv: Path, is_colour: bool) -> Iterator[Array]:
    for name in HELD_OUT:
        scene = photograph(name, opencv)
        top, left = (max(length - SIDE, 0) // 2 for length in scene.shape[:2])
        scene = scene[top : top + SIDE, left : left + SIDE]
        if scene.ndim == 3:
            yield scene if is_colour else scene @ [0.299, 0.587, 0.114]
        elif not is_colour:
            yield scene


def noisy(opencv: Path, is_colour: bool, deviation: float) -> Iterator[Case]:
    random = np.random.default_rng(0)
    for scene in scenes(opencv, is_colour):
        yield Case(scene, scene + random.normal(0, deviation, scene.shape), deviation)


def blurred(opencv: Path, is_colour: bool) -> Iterator[Case]:
    """The blur wraps around, as BM3D needs."""
    random = np.random.default_rng(0)
    for scene in scenes(opencv, is_colour):
        for kind in BLURS:
            psf = blur(kind, random)[1]
            deviation = float(random.choice(NOISES_UNDER_BLUR))
            clean = ndimage.convolve(scene, psf[..., None] if is_colour else psf, mode="wrap")
            yield Case(scene, clean + random.normal(0, deviation, scene.shape), deviation, psf)


def from_camera(folder: Path, prefix: str) -> Iterator[Case]:
    for path in sorted(folder.glob(f"{prefix}-*-real.*")):
        paths = [path.with_name(path.name.replace("-real", "-mean")), path]
        truth, seen = (np.asarray(Image.open(own).convert("RGB"), float) for own in paths)
        yield Case(truth, seen, float(np.std(seen - truth)))


def ours(regularizer: str, case: Case) -> Array:
    options: dict[str, Any] = {"regularizer": regularizer, "channel_axis": case.channel_axis}
    seen = case.seen.astype(np.float32)
    if case.psf is None:
        return rv.denoise(seen, **options).x
    return rv.deblur(seen, case.psf, boundary="periodic", **options).x


def block_matching(case: Case) -> Array:
    # The package calls a function that NumPy has since renamed.
    vars(np).setdefault("trapz", np.trapezoid)
    import bm3d

    seen, deviation = case.seen / 255, case.deviation / 255
    if case.psf is not None:
        # It deblurs one channel at a time, so it gets opponent colours, which suit it best.
        planes = fft.dct(np.atleast_3d(seen), norm="ortho")
        found = [
            bm3d.bm3d_deblurring(plane, deviation, case.psf)
            for plane in np.split(planes, planes.shape[2], axis=2)
        ]
        return np.asarray(255 * fft.idct(np.dstack(found), norm="ortho").reshape(seen.shape))
    return np.asarray(255 * (bm3d.bm3d_rgb if seen.ndim == 3 else bm3d.bm3d)(seen, deviation))


def non_local_means(case: Case) -> Array:
    if case.psf is not None:
        return np.full_like(case.seen, np.nan)
    options = {"h": 0.6 * case.deviation, "sigma": case.deviation}
    found = restoration.denoise_nl_means(case.seen, 5, 6, channel_axis=case.channel_axis, **options)
    return np.asarray(found)


def measure(
    method: Callable[[Case], Array], cases: list[Case], factor: float
) -> tuple[float, float]:
    """The mean PSNR and the seconds in all, when the method is told `factor` times the noise."""
    start = time.perf_counter()
    results = [method(Case(own.truth, own.seen, factor * own.deviation, own.psf)) for own in cases]
    seconds = time.perf_counter() - start
    scores = [psnr(x, case.truth) for x, case in zip(results, cases, strict=True)]
    return float(np.mean(scores)), seconds


def print_row(name: str, cases: list[Case], factors: list[float]) -> None:
    methods: list[Callable[[Case], Array]] = [lambda case: case.seen]
    methods += [partial(ours, regularizer) for regularizer in ["tv", "smooth", "auto"]]
    results = [measure(method, cases, 1.0) for method in methods]
    for peer in [non_local_means, block_matching]:
        results.append(max(measure(peer, cases, factor) for factor in factors))

    cells = ["" if np.isnan(score) else f"{score:.2f}" for score, _ in results]
    *_, (_, our_seconds), _, (_, peer_seconds) = results
    print(f"| {name} | {' | '.join(cells)} | {peer_seconds / our_seconds:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("opencv", type=Path)
    parser.add_argument("--camera", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rv.DataWarning)

    print("| Job | Data | `tv` | `smooth` | Default | Non-local means | BM3D | Times as fast |")
    print("|---|---|---|---|---|---|---|---|")
    for is_colour, kind in [(False, "grey"), (True, "colour")]:
        print_row(f"Deblurring, {kind}", list(blurred(arguments.opencv, is_colour)), [1.0])
        for deviation in [10, 25]:
            cases = list(noisy(arguments.opencv, is_colour, deviation))
            print_row(f"Noise of {deviation}, {kind}", cases, [1.0])
    if arguments.camera is not None:
        for prefix in sorted({own.name.split("-")[0] for own in arguments.camera.glob("*-real.*")}):
            cases = list(from_camera(arguments.camera, prefix))
            print_row(f"Camera noise, {prefix}", cases, CAMERA_FACTORS)


if __name__ == "__main__":
    main()

"""Photographs with a known blur and noise. Constants are fitted to one set, judged on another."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import skimage.data
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage, signal

Array = NDArray[np.float64]

NOISES = ["white", "correlated", "signal-dependent", "jpeg"]
SCIKIT_IMAGE = Path(skimage.data.data_dir)

# The names without a folder come with scikit-image, and the others with OpenCV's examples.
FITTED = [
    *["camera.png", "astronaut.png", "chelsea.png", "brick.png", "grass.png", "moon.png"],
    *["page.png", "hubble_deep_field.jpg", "retina.jpg"],
    *["opencv/baboon.jpg", "opencv/building.jpg", "opencv/fruits.jpg", "opencv/graf1.png"],
    *["opencv/rubberwhale1.png", "opencv/leuvenA.jpg", "opencv/smarties.png", "opencv/aloeL.jpg"],
    *["opencv/basketball1.png", "opencv/chicky_512.png", "opencv/imageTextN.png"],
    *["opencv/aero1.jpg", "opencv/board.jpg", "opencv/butterfly.jpg"],
]
HELD_OUT = [
    *["rocket.jpg", "text.png", "gravel.png", "ihc.png", "coffee.png", "coins.png"],
    *["motorcycle_left.png", "opencv/home.jpg", "opencv/messi5.jpg", "opencv/box_in_scene.png"],
]


@dataclass
class Case:
    label: str
    noise: str
    truth: Array
    seen: Array
    psf: Array
    kind: str


@cache
def photograph(name: str, opencv: Path) -> Array:
    """A picture from 0 to 255. A large one is shrunk, which also hides its own JPEG blocks."""
    is_opencv = name.startswith("opencv/")
    image = Image.open(opencv / Path(name).name if is_opencv else SCIKIT_IMAGE / name)
    converted = image.convert("L" if image.mode == "L" else "RGB")
    return np.asarray(converted.reduce(2 if min(image.size) >= 600 else 1), float)


def blur(kind: str, random: np.random.Generator) -> tuple[str, Array]:
    """A blur of this kind and of a random size, drawn on a fine grid and not by the library."""
    size = np.exp(random.uniform(np.log(0.25), 0))
    if kind == "none":
        return "none", np.ones((1, 1))
    if kind == "gaussian":
        sigma = 3.2 * size
        bell = signal.windows.gaussian(2 * round(3.5 * sigma) + 1, sigma)
        return f"gaussian:{sigma:.2f}", np.outer(bell, bell) / bell.sum() ** 2

    if kind == "disk":
        label = f"disk:{7.5 * size:.2f}"
        fine = np.add.outer(np.linspace(-1, 1, 301), 1j * np.linspace(-1, 1, 301))
        points = 7.5 * size * fine[abs(fine) <= 1]
    elif kind == "motion":
        degrees = random.uniform(0, 180)
        label = f"motion:{22 * size:.1f},{degrees:.0f}"
        points = np.linspace(-11, 11, 4000) * size * 1j * np.exp(1j * np.radians(degrees))
    else:
        label = f"shake:{20 * size:.0f}"
        heading = random.uniform(0, 7) + np.cumsum(random.normal(0, 0.06, 2000))
        points = np.cumsum(np.exp(1j * heading)) * size / 100
        points -= points.mean()
    edges = []
    for along in [points.real, points.imag]:
        reach = np.round(abs(along).max())
        edges.append(np.arange(-reach - 0.5, reach + 1))
    counts = np.histogram2d(points.real, points.imag, edges)[0]
    return label, counts / counts.sum()


def as_jpeg(values: Array, quality: int) -> Array:
    file = io.BytesIO()
    Image.fromarray(values.round().clip(0, 255).astype(np.uint8)).save(
        file, "JPEG", quality=quality
    )
    return np.asarray(Image.open(file), float)


def add_noise(clean: Array, kind: str, sigma: float, random: np.random.Generator) -> Array:
    white: Array = random.normal(0, sigma, clean.shape)
    if kind == "white":
        return clean + white
    if kind == "signal-dependent":
        spread: Array = np.sqrt(0.05 + 0.95 * clean.clip(0) / clean.mean())
        return clean + white * spread
    if kind == "correlated":
        smooth: Array = ndimage.gaussian_filter(white, random.uniform(0.5, 1.3), axes=(0, 1))
        return clean + smooth * sigma / float(smooth.std())
    # Half of the colour JPEGs have the same noise in all channels, as after a camera's processing.
    if clean.ndim == 3 and random.random() < 0.5:
        white = white[..., :1]
    return as_jpeg(clean + white, int(random.integers(65, 96)))


def cases(
    names: list[str],
    kinds: list[str],
    opencv: Path,
    side: int,
    seed: int,
    noises: list[str] = NOISES,
) -> Iterator[Case]:
    """A case for each picture, blur and noise, on a random crop of at most `side` pixels."""
    random = np.random.default_rng(seed)
    for name in names:
        for kind in kinds:
            for noise in noises:
                scene = photograph(name, opencv)
                if scene.ndim == 3 and random.random() < 0.55:
                    scene = scene @ [0.299, 0.587, 0.114]
                label, psf = blur(kind, random)

                shape = np.minimum(scene.shape[:2], np.add(psf.shape, side - 1))
                top, left = np.round(random.uniform(0.2, 0.8, 2) * (scene.shape[:2] - shape))
                scene = scene[int(top) :, int(left) :][: shape[0], : shape[1]]
                kernel = psf if scene.ndim == 2 else psf[..., None]
                clean = signal.fftconvolve(scene, kernel, "valid", axes=(0, 1))
                truth = scene[len(psf) // 2 :, psf.shape[1] // 2 :][: len(clean), : clean.shape[1]]

                low, high = (3, 28) if kind == "none" else (0.7, 12)
                sigma = np.exp(random.uniform(np.log(low), np.log(high)))
                colour = "colour" if scene.ndim == 3 else "grey"
                label = f"{name} {colour} {label} {noise} {sigma:.1f}"
                if noise == "counts":
                    gain = min(128 / sigma**2, 30)
                    counts = np.asarray(random.poisson(gain * clean.clip(0)), float)
                    yield Case(label, noise, gain * truth, counts, psf, kind)
                    continue
                yield Case(label, noise, truth, add_noise(clean, noise, sigma, random), psf, kind)


def psnr(estimate: Array, truth: Array, peak: float = 255.0) -> float:
    return float(10 * np.log10(peak**2 / np.mean(np.square(estimate - truth))))

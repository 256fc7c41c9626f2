"""The inputs, and the papers' problems on them."""

import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import resolvent as rv
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

Array = NDArray[Any]


def read_video(path: Path, width: int, height: int) -> Array:
    """The first 400 frames, grey, from 0 to 1."""
    decode = ["ffmpeg", "-v", "error", "-i", f"file:{path}", "-frames:v", "400", "-pix_fmt", "gray"]
    raw = subprocess.check_output([*decode, "-s", f"{width}x{height}", "-f", "rawvideo", "-"])
    return np.frombuffer(raw, np.uint8).reshape(-1, height, width) / np.float32(255)


def video_weights(frames: Array) -> tuple[float, float]:
    return 0.02, 0.02 * frames[0].size ** 0.5


def gaussian(sigma: float) -> Array:
    reach = np.ceil(4 * sigma)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.outer(bell / bell.sum(), bell / bell.sum())


def degraded(scene: Array, sigma: float, loss: str) -> Array:
    """Ren's data: a periodic blur, then noise of deviation 5, or a tenth of the pixels replaced."""
    random, blurred = np.random.default_rng(0), ndimage.gaussian_filter(scene, sigma, mode="wrap")
    if loss == "l2":
        return np.asarray(blurred + random.normal(0, 5, scene.shape))
    return np.where(random.random(scene.shape) < 0.1, random.uniform(0, 255, scene.shape), blurred)


@dataclass
class Inputs:
    cameraman: Path
    video: Path
    is_small: bool

    def photograph(self, shrink: int = 1) -> Array:
        if self.is_small:
            sample = Image.open(Path(__file__).parents[1] / "samples/cat-blurred.png")
            return np.asarray(sample.convert("L").resize((20, 20)), float)
        return np.asarray(Image.open(self.cameraman).convert("L").reduce(shrink), float)

    def frames(self, shrink: int = 1) -> Array:
        if not self.is_small:
            return read_video(self.video, 384 // shrink, 288 // shrink)
        frames = np.repeat(self.photograph()[None] / 255, 16, axis=0)
        frames[np.arange(16), np.arange(16), 8:12] = 1
        return frames

    def low_rank(self, rank: int, random: np.random.Generator) -> Array:
        rows, columns, rank = (24, 18, 2) if self.is_small else (400, 300, rank)
        return random.random((rows, rank)) @ random.random((rank, columns))


class Nuclear:
    """The weighted nuclear norm. Its prox by the Gram matrix is exact enough here, and quick."""

    def __init__(self, shape: tuple[int, ...], weight: float) -> None:
        self.shape, self.weight = shape, weight

    def prox(self, x: Array, step: float) -> Array:
        matrix, level = x.reshape(self.shape), step * self.weight
        squares, vectors = np.linalg.eigh(matrix.T @ matrix)
        squares, vectors = squares[squares > level**2], vectors[:, squares > level**2]
        return np.asarray(matrix @ vectors * (1 - level / np.sqrt(squares)) @ vectors.T)


@dataclass
class Problem:
    """``smooth(x) + norm(x) + bounds(x)``, where the gradient's Lipschitz constant is one."""

    smooth: rv.Function
    norm: Any
    bounds: rv.Function
    start: Array
    # The norm as a function and a linear map, for a primal–dual method.
    split: tuple[Any, rv.LinearMap]

    def by_gfb(self, **options: Any) -> Any:
        terms = [self.norm, self.bounds]
        return rv.methods.generalized_forward_backward(self.smooth, terms, self.start, **options)

    def by_vu(self, **options: Any) -> Any:
        steps = (1.0, 0.25 / self.split[1].safe_norm() ** 2)
        return rv.methods.condat_vu(
            self.bounds, [self.split], self.start, smooth=self.smooth, steps=steps, **options
        )


def deconvolution(seen: Array, inner_steps: int | None = None) -> Problem:
    """(7.1), for a blur of σ = 1 and a weight of 1."""
    smooth = rv.LeastSquares(rv.Convolution(seen.shape, gaussian(1), "periodic"), seen)
    norm = rv.TotalVariation(seen.shape, tv="aniso", inner_steps=inner_steps)
    return Problem(smooth, norm, rv.Box(0, 255), seen, (rv.L1(), rv.Gradient(seen.shape)))


def _low_rank(smooth: rv.Function, shape: tuple[int, ...], weight: float) -> Problem:
    norm, start = Nuclear(shape, weight), np.zeros(shape)
    return Problem(smooth, norm, rv.Box(0), start, (norm, rv.Identity(start.size)))


def completion(inputs: Inputs) -> Problem:
    """(7.2), with half of the entries seen."""
    random = np.random.default_rng(0)
    matrix = inputs.low_rank(20, random)
    is_seen = random.random(matrix.shape) < 0.5
    seen = is_seen * (matrix + random.normal(0, 0.01 * matrix.std(), matrix.shape))
    return _low_rank(rv.LeastSquares(rv.Mask(is_seen), seen), matrix.shape, 2 * matrix.std())


def pursuit(inputs: Inputs) -> Problem:
    """(7.4), with the rank, the sparsity and the noise of the paper's Figure 8."""
    random = np.random.default_rng(0)
    matrix = inputs.low_rank(10, random)
    matrix += (random.random(matrix.shape) < 0.25) * random.uniform(-2, 2, matrix.shape)
    matrix += random.normal(0, 0.01 * matrix.std(), matrix.shape)
    width = 0.1 * matrix.std()
    return _low_rank(rv.Huber(width).translate(matrix), matrix.shape, width * len(matrix) ** 0.5)

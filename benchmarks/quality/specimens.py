"""Synthetic fluorescence stacks and star fields, in photon counts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import psfmodels
from numpy.typing import NDArray
from scipy import ndimage, signal

Array = NDArray[np.float64]
Shape = tuple[int, ...]


@dataclass
class Stack:
    label: str
    # With the background, as a deconvolution that is not told of it returns the scene.
    truth: Array
    seen: Array
    psf: Array


def points(shape: Shape, random: np.random.Generator, count: int) -> Array:
    scene = np.zeros(shape)
    scene[tuple(random.integers(0, length, count) for length in shape)] = random.uniform(
        1, 3, count
    )
    return scene


def beads(shape: Shape, random: np.random.Generator) -> Array:
    radius = random.uniform(1.0, 3.2)
    offsets = np.indices((9,) * len(shape)) - 4
    ball = np.square(offsets).sum(axis=0) <= radius**2
    centres = points(shape, random, int(np.prod(shape)) // 6000 + 6)
    return np.asarray(signal.fftconvolve(centres, ball, "same").clip(0))


def glows(shape: Shape, random: np.random.Generator) -> Array:
    """Beads with no edge at all, which suit Richardson–Lucy best and total variation least."""
    centres = points(shape, random, int(np.prod(shape)) // 6000 + 6)
    return np.asarray(ndimage.gaussian_filter(centres, random.uniform(0.7, 1.3)))


def filaments(shape: Shape, random: np.random.Generator) -> Array:
    scene = np.zeros(shape)
    flatness = np.array([0.3, 1, 1])[-len(shape) :]
    for _ in range(12):
        turns = np.cumsum(random.normal(0, 0.04, (500, len(shape))), axis=0)
        headings = (random.normal(0, 1, len(shape)) + turns) * flatness
        steps = 0.3 * headings / np.linalg.norm(headings, axis=1, keepdims=True)
        path = np.cumsum(steps, axis=0)
        path += random.uniform(0.15, 0.85, len(shape)) * shape - path.mean(axis=0)
        scene += np.histogramdd(path, shape, [(0, length) for length in shape])[0]
    return np.asarray(ndimage.gaussian_filter(scene, random.uniform(0.5, 1.0)))


def cells(shape: Shape, random: np.random.Generator) -> Array:
    outline = ndimage.gaussian_filter(random.normal(0, 1, shape), 5)
    texture = ndimage.gaussian_filter(random.normal(0, 1, shape), 1.5)
    return np.asarray((outline > outline.std()) * np.exp(0.3 * texture / texture.std()))


def optics(kind: str, random: np.random.Generator) -> Array:
    if kind == "widefield":
        dxy = random.uniform(0.07, 0.11)
        dz = random.uniform(0.15, 0.3)
        psf = psfmodels.make_psf(15, 25, NA=1.3, wvl=0.52, ns=1.515, model="scalar", dxy=dxy, dz=dz)
    else:
        sigma = random.uniform(1.1, 2.0)
        sigmas = [1.3 * sigma, sigma, sigma] if kind == "gaussian" else [sigma, sigma]
        psf = np.ones(())
        for sigma in sigmas:
            psf = np.multiply.outer(psf, signal.windows.gaussian(2 * round(3 * sigma) + 1, sigma))
    return np.asarray(psf / psf.sum())


def stacks(seed: int, shape: Shape = (24, 48, 48)) -> Iterator[Stack]:
    """Each specimen under each blur, dim and bright. The specimen goes on beyond the stack."""
    random = np.random.default_rng(seed)
    for specimen in [beads, filaments, cells, glows]:
        for kind in ["gaussian", "widefield", "flat"]:
            for peak in [40, 800]:
                psf = optics(kind, random)
                size = (128, 128) if kind == "flat" else shape
                scene = specimen(tuple(np.add(size, psf.shape) - 1), random)
                scene *= peak / signal.fftconvolve(scene, psf, "valid").max()
                background = random.choice([0, 0.02, 0.1]) * peak
                scene += background

                seen = random.poisson(signal.fftconvolve(scene, psf, "valid").clip(0)).astype(float)
                frame = (slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, size, strict=True))
                label = f"{specimen.__name__} {kind}, peak {peak}, background {background:g}"
                yield Stack(label, scene[tuple(frame)], seen, psf)

"""Plug-and-play deblurring: non-local means stands in for the prox of a penalty."""

import matplotlib.pyplot as plt
import numpy as np
import resolvent as rv
from skimage import data, restoration, transform

size, noise, strength = 128, 0.01, 0.04
truth = transform.resize(data.camera()[60:316, 130:386], (size, size))
blur = rv.Convolution(truth.shape, np.ones((5, 5)) / 25, "periodic")
seen = blur(truth).reshape(truth.shape) + np.random.default_rng(0).normal(0, noise, truth.shape)


def denoise(picture: np.ndarray) -> np.ndarray:
    return np.asarray(restoration.denoise_nl_means(picture, 5, 5, h=0.8 * strength, sigma=strength))


terms = rv.LeastSquares(blur, seen) + rv.Denoiser(
    denoise, seen.shape, strength=strength, noise=noise
)
found = rv.minimize(terms, seen, tol=1e-2)

pictures = {"truth": truth, "seen": seen, "found": found.x}
for axes, title in zip(plt.subplots(1, 3, figsize=(9, 3))[1], pictures, strict=True):
    axes.imshow(pictures[title], "gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[])
plt.show()

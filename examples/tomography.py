"""Sparse-view CT: total variation and positivity make up for the missing views."""

import matplotlib.pyplot as plt
import numpy as np
import resolvent as rv
from skimage import data, transform

size = 128
truth = transform.resize(data.shepp_logan_phantom(), (size, size))
radon = rv.Radon(truth.shape, np.linspace(0, 180, size // 4, endpoint=False))
sinogram = radon(truth) + np.random.default_rng(0).normal(0, 0.2, radon.output_shape)

u = rv.Variable(truth.shape)
terms = rv.SquaredL2()(radon @ u - sinogram) + rv.TotalVariation(u.shape, 1.0)(u) + rv.Box(0)(u)
found = rv.minimize(terms, tol=1e-4)

pictures = {"truth": truth, "sinogram": sinogram, "found": found[u]}
for axes, title in zip(plt.subplots(1, 3, figsize=(9, 3))[1], pictures, strict=True):
    axes.imshow(pictures[title], "gray", aspect="auto")
    axes.set(title=title, xticks=[], yticks=[])
plt.show()

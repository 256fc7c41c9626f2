"""Super-resolution: undo a blur and a sampling at half the rate."""

import matplotlib.pyplot as plt
import numpy as np
import resolvent as rv
from skimage import data, transform

size = 192
truth = transform.resize(data.camera()[60:316, 130:386], (size, size))
blur = rv.Convolution(truth.shape, np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256, "periodic")
camera = rv.Downsample(truth.shape, 2) @ blur
seen = camera(truth) + np.random.default_rng(0).normal(0, 0.01, camera.output_shape)

terms = rv.LeastSquares(camera, seen) + rv.L21(2, 0.001) @ rv.Gradient(truth.shape, periodic=True)
found = rv.minimize(terms, np.zeros(truth.shape), tol=1e-4)

pictures = {"truth": truth, "seen": seen, "found": found.x}
for axes, title in zip(plt.subplots(1, 3, figsize=(9, 3))[1], pictures, strict=True):
    axes.imshow(pictures[title], "gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[])
plt.show()

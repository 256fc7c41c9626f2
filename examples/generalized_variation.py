"""Total generalized variation: a second unknown takes up the slopes, so shading stays smooth."""

import matplotlib.pyplot as plt
import numpy as np
import resolvent as rv

size = 128
y, x = np.mgrid[0 : 1 : size * 1j, 0 : 1 : size * 1j]
truth = np.where(np.hypot(x - 0.5, y - 0.5) < 0.3, 1 - y, x)
seen = truth + np.random.default_rng(0).normal(0, 0.1, truth.shape)

u, slope = rv.Variable(seen.shape), rv.Variable((2, *seen.shape))
terms = rv.SquaredL2()(u - seen) + rv.L21(2, 0.12)(rv.Gradient(seen.shape) @ u - slope)
terms += rv.L21(3, 0.24)(rv.SymmetrizedGradient(seen.shape) @ slope)
found = rv.minimize(terms, tol=1e-4)

pictures = {"seen": seen, "total variation": rv.denoise(seen, 0.12).x, "found": found[u]}
for axes, title in zip(plt.subplots(1, 3, figsize=(9, 3))[1], pictures, strict=True):
    axes.imshow(pictures[title], "gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[])
plt.show()

"""Robust PCA: split a matrix into a part of low rank and sparse outliers."""

import matplotlib.pyplot as plt
import numpy as np
import resolvent as rv

size, random = 100, np.random.default_rng(0)
waves = np.sin(np.outer(np.linspace(0, 6, size), [1, 2, 3]))
seen = waves @ waves[::-1].T + (random.random((size, size)) < 0.05) * random.normal(0, 5, size)

low_rank, sparse = rv.Variable(seen.shape), rv.Variable(seen.shape)
terms = rv.SquaredL2()(low_rank + sparse - seen)
terms += rv.Nuclear(seen.shape, 1.0)(low_rank) + rv.L1(size**-0.5)(sparse)
found = rv.minimize(terms, tol=1e-4)

pictures = {"seen": seen, "low rank": found[low_rank], "sparse": found[sparse]}
for axes, title in zip(plt.subplots(1, 3, figsize=(9, 3))[1], pictures, strict=True):
    axes.imshow(pictures[title], "RdBu", vmin=-3, vmax=3)
    axes.set(title=title, xticks=[], yticks=[])
plt.show()

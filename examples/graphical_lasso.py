"""The graphical lasso: a sparse inverse covariance shows which variables depend on each other."""

import matplotlib.pyplot as plt
import numpy as np
import resolvent as rv

size, random = 30, np.random.default_rng(0)
truth = np.eye(size) + 0.4 * (np.eye(size, k=1) + np.eye(size, k=-1))
samples = random.multivariate_normal(np.zeros(size), np.linalg.inv(truth), 8 * size)
covariance = np.cov(samples.T)

precision = rv.Variable((size, size))
terms = rv.NegativeLogDet(size)(precision) + rv.Linear(covariance)(precision)
terms += rv.L1(0.2 * (1 - np.eye(size)))(precision)
found = rv.minimize(terms)

pictures = {"truth": truth, "plain inverse": np.linalg.inv(covariance), "found": found[precision]}
for axes, title in zip(plt.subplots(1, 3, figsize=(9, 3))[1], pictures, strict=True):
    axes.imshow(pictures[title], "RdBu", vmin=-0.5, vmax=0.5)
    axes.set(title=title, xticks=[], yticks=[])
plt.show()

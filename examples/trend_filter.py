"""Trend filtering: few second differences are not zero, so the trend is a broken line."""

import matplotlib.pyplot as plt
import numpy as np
import resolvent as rv

size = 2000
times = np.linspace(0, 1, size)
truth = np.interp(times, [0, 0.2, 0.5, 0.7, 1], [0, 2, 1, 3, 0])
seen = truth + np.random.default_rng(0).normal(0, 0.4, size)

trend = rv.Variable(size)
terms = rv.SquaredL2()(trend - seen) + rv.L1(size / 2)(rv.SecondDifferences(size) @ trend)
found = rv.minimize(terms)

plt.figure(figsize=(9, 3))
plt.plot(times, seen, ".", color="lightgrey", label="seen")
plt.plot(times, found[trend], label="found")
plt.legend()
plt.show()

"""The group lasso: features are chosen in whole groups of five."""

import matplotlib.pyplot as plt
import numpy as np
import resolvent as rv

size, random = 40, np.random.default_rng(0)
groups = np.repeat(np.arange(size), 5)
truth = np.isin(groups, [1, size // 2]) * random.normal(0, 2, groups.size)
features = random.standard_normal((2 * size, groups.size))
target = features @ truth + random.normal(0, 0.3, 2 * size)

terms = rv.LeastSquares(features, target) + rv.GroupL21(groups, 10.0)
found = rv.minimize(terms)

plt.figure(figsize=(9, 3))
plt.plot(truth, "o", color="lightgrey", label="truth")
plt.plot(found.x, ".", label="found")
plt.legend()
plt.show()

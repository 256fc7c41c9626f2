"""A portfolio's efficient frontier: each solve starts from the last."""

import matplotlib.pyplot as plt
import numpy as np
import resolvent as rv

size, random = 60, np.random.default_rng(0)
loadings = random.normal(0.05, 0.05, (size, 4))
covariance = loadings @ loadings.T + np.diag(random.uniform(0.01, 0.04, size))
returns = random.normal(0.05, 0.02, size)

risk, found, frontier = rv.Quadratic(covariance, np.zeros(size)), None, []
for aversion in np.geomspace(0.3, 30, 15):
    terms = aversion * risk + rv.Linear(-returns) + rv.Simplex() + rv.Box(high=0.25)
    found = rv.minimize(terms, found)
    frontier.append((np.sqrt(2 * risk(found.x)), returns @ found.x))

plt.figure(figsize=(9, 3), layout="constrained").gca().set(xlabel="risk", ylabel="return")
plt.plot(np.sqrt(covariance.diagonal()), returns, ".", color="grey", label="assets")
plt.plot(*np.transpose(frontier), "o-", label="frontier")
plt.legend()
plt.show()

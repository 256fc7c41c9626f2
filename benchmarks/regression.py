"""The lasso beside scikit-learn, celer and skglm, each at the loosest tolerance that gives our gap.

Usage: scripts/benchmark regression
"""

import warnings
from functools import partial
from typing import Any

import celer
import numpy as np
import resolvent.estimators
import scipy.sparse
import skglm
import sklearn.linear_model

from .measure import median_seconds

GAP = 1e-6
PEERS = {
    "scikit-learn": partial(sklearn.linear_model.Lasso, max_iter=100_000),
    "celer": celer.Lasso,
    "skglm": skglm.Lasso,
}


def relative_gap(design: Any, targets: Any, alpha: float, coefficients: Any) -> float:
    """The duality gap of a lasso with an intercept, computed alike for all solvers."""
    count, residual = len(targets), targets - design @ coefficients
    residual -= residual.mean()
    objective = residual @ residual / (2 * count) + alpha * abs(coefficients).sum()
    dual = residual * min(1, count * alpha / abs(design.T @ residual).max())
    return float(1 - (dual @ targets - dual @ dual / 2) / count / objective)


def correlated(rows: int, columns: int, random: np.random.Generator) -> Any:
    features = random.standard_normal((columns, rows))
    for before, feature in zip(features, features[1:], strict=False):
        feature[:] = 0.6 * before + 0.8 * feature
    return features.T


def planted(design: Any, random: np.random.Generator) -> tuple[Any, float]:
    """Targets from a fiftieth of the features, and the least weight that keeps all at zero."""
    rows, columns = design.shape
    signal = design @ (random.standard_normal(columns) * (random.random(columns) < 0.02))
    targets = signal + signal.std() / 3 * random.standard_normal(rows)
    return targets, abs(design.T @ (targets - targets.mean())).max() / rows


def compare(label: str, design: Any, random: np.random.Generator) -> None:
    targets, largest = planted(design, random)
    for share in [0.1, 0.05]:
        seconds = {}
        for name, solver in {"resolvent": resolvent.estimators.Lasso, **PEERS}.items():
            for tolerance in 10.0 ** -np.arange(5, 14):
                model = solver(alpha=share * largest, tol=tolerance).fit(design, targets)
                if relative_gap(design, targets, share * largest, model.coef_) <= GAP:
                    seconds[name] = median_seconds(partial(model.fit, design, targets))
                    break
        times = ", ".join(f"{name} {value:.3f} s" for name, value in seconds.items())
        ours = seconds.pop("resolvent")
        print(
            f"{label}, {share} of the largest weight: {times}; {min(seconds.values()) / ours:.2f}×",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    random = np.random.default_rng(0)
    compare("dense 2000×10000", correlated(2000, 10_000, random), random)
    shape = (20_000, 50_000)
    sparse = scipy.sparse.random_array(shape, density=0.002, format="csc", rng=random)
    compare("sparse 20000×50000", scipy.sparse.csc_matrix(sparse), random)

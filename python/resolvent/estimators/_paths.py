"""Solutions along a path of weights."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_X_y

from .._arrays import Vector
from .._expressions import Variable
from .._functions import L21, SquaredL2
from .._results import Solution
from .._solvers import minimize
from ._base import CHECKS, Samples, checked_weights


def alpha_grid(
    X: Any, residuals: Vector, l1_ratio: float, alphas: Any, eps: float, positive: bool = False
) -> Vector:
    """Return falling weights: those given, or so many from the least that leaves no coefficient.

    ``residuals`` are those of the model without coefficients, times weights that sum to one.
    """
    if not isinstance(alphas, numbers.Integral):
        given = np.asarray(alphas, float).ravel()
        if given.size == 0 or not (given >= 0).all():
            raise ValueError(f"alphas must be a count, or weights that are >= 0.0, but is {alphas}")
        return np.sort(given)[::-1].copy()
    if l1_ratio == 0:
        raise ValueError("with l1_ratio=0 no alpha leaves no coefficient, so give a list of alphas")

    correlations = X.T @ residuals
    if correlations.ndim == 2:
        correlations = np.linalg.norm(correlations, axis=1)
    greatest = np.max(correlations if positive else abs(correlations)) / l1_ratio
    least = np.finfo(float).resolution
    if greatest <= least:
        return np.full(int(alphas), least)
    return np.geomspace(greatest, eps * greatest, int(alphas))


def enet_path(
    X: Any,
    y: ArrayLike,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    n_alphas: int = 100,
    alphas: Any = None,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    coef_init: ArrayLike | None = None,
    verbose: Any = False,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    sample_weight: ArrayLike | None = None,
    tol: float = 1e-8,
    max_iter: int = 1000,
    random_state: Any = None,
    selection: str = "cyclic",
    **unknown: Any,
) -> tuple[Any, ...]:
    """Solve the elastic net without an intercept for falling weights, as scikit-learn's does.

    Several targets share their features: the L1 norm is then that of the rows' lengths.

    Returns
    -------
    alphas, coefs, dual_gaps
        With a column of coefficients for each weight. The iterations follow if asked for.
    """
    if unknown:
        raise ValueError(f"Unexpected parameters in params: {sorted(unknown)}")
    X, targets = check_X_y(X, y, y_numeric=True, multi_output=True, **CHECKS)
    weights = checked_weights(sample_weight, len(targets))
    shares = np.ones(len(targets)) if weights is None else weights
    count_or_list = n_alphas if alphas is None else alphas
    residuals = (targets.T * shares / shares.sum()).T
    grid = alpha_grid(X, residuals, l1_ratio, count_or_list, eps, positive)

    results: list[Any]
    if targets.ndim == 2:
        if positive:
            raise ValueError("positive=True is for a single target")
        results = _joint_path(X, targets, shares, grid, l1_ratio, tol)
        coefficients = np.array([result.x for result in results], X.dtype).T
    else:
        model = {"l1_ratio": l1_ratio, "nonneg": positive, "without_intercept": True}
        start = None if coef_init is None else np.asarray(coef_init, float)
        results = Samples(X, targets, weights, **model).path(
            grid, start=start, tol=tol, max_iter=max_iter
        )
        coefficients = np.array([result.coefficients for result in results], X.dtype).T
    found = grid, coefficients, np.array([result.gap for result in results], float)
    return (*found, [result.iterations for result in results]) if return_n_iter else found


def _joint_path(
    X: Any, targets: Any, shares: Vector, grid: Vector, l1_ratio: float, tol: float
) -> list[Solution]:
    """Solve for several targets that share their features."""
    unknown = Variable((X.shape[1], targets.shape[1]))
    loss = SquaredL2()(np.sqrt(shares / shares.sum())[:, None] * (X @ unknown - targets))
    penalty = L21(targets.shape[1], l1_ratio)(unknown.T) + SquaredL2(1 - l1_ratio)(unknown)
    results: list[Solution] = []
    for alpha in grid:
        results.append(minimize(loss + alpha * penalty, results[-1] if results else None, tol=tol))
    return results


def lasso_path(X: Any, y: ArrayLike, **options: Any) -> tuple[Any, ...]:
    """`enet_path` with the L1 penalty alone."""
    return enet_path(X, y, l1_ratio=1.0, **options)

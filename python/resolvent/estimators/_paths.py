"""Solutions along a path of weights."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_X_y

from .._arrays import Vector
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

    Returns
    -------
    alphas, coefs, dual_gaps
        With a column of coefficients for each weight. The iterations follow if asked for.
    """
    if unknown:
        raise ValueError(f"Unexpected parameters in params: {sorted(unknown)}")
    if np.ndim(y) != 1:
        raise ValueError("a path takes one target; scikit-learn's joint penalty is another model")
    X, targets = check_X_y(X, y, y_numeric=True, **CHECKS)
    weights = checked_weights(sample_weight, len(targets))
    shares = np.ones(len(targets)) if weights is None else weights
    count_or_list = n_alphas if alphas is None else alphas
    grid = alpha_grid(X, targets * shares / shares.sum(), l1_ratio, count_or_list, eps, positive)

    samples = Samples(
        X, targets, weights, l1_ratio=l1_ratio, nonneg=positive, without_intercept=True
    )
    start = None if coef_init is None else np.asarray(coef_init, float)
    results = samples.path(grid, start=start, tol=tol, max_iter=max_iter)
    coefficients = np.array([result.coefficients for result in results], X.dtype).T
    found = grid, coefficients, np.array([result.gap for result in results], float)
    return (*found, [result.iterations for result in results]) if return_n_iter else found


def lasso_path(X: Any, y: ArrayLike, **options: Any) -> tuple[Any, ...]:
    """`enet_path` with the L1 penalty alone."""
    return enet_path(X, y, l1_ratio=1.0, **options)

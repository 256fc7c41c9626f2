"""Sparse regression and classification."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _native
from ._arrays import Vector
from ._results import DataWarning, Fit
from ._running import SolverOptions, run

ClassWeights = Mapping[Any, float] | str | None


def fit(
    design: Any,
    targets: ArrayLike,
    weight: float | None = None,
    *,
    loss: str = "squared",
    l1_ratio: float = 1.0,
    standardize: bool | None = None,
    nonneg: bool = False,
    intercept: bool = True,
    sample_weight: ArrayLike | None = None,
    class_weight: ClassWeights = None,
    seed: int = 0,
    start: Fit | None = None,
    **solver: Unpack[SolverOptions],
) -> Fit:
    """Minimize ``mean loss + weight * (l1_ratio * ‖w‖₁ + (1 − l1_ratio)/2 * ‖w‖²)``.

    Parameters
    ----------
    design : array_like or sparse matrix
        One row for each sample. A sparse one is never made dense.
    targets : array_like
        For the classifiers, 1 and 0, or 1 and −1. The logistic loss also takes 0, 1, 2 and so on,
        and is then the multinomial one.
    weight : float, optional
        The lasso's ``alpha`` in scikit-learn. The default is chosen by cross-validation.
    loss : {'squared', 'logistic', 'hinge'}
        The loss.
    l1_ratio : float
        The share of the penalty that is L1.
    standardize : bool, optional
        Penalize as if every feature had a deviation of one. That is the default without a weight.
    nonneg, intercept : bool
        Whether to allow no negative coefficients, and whether to fit a free intercept.
    sample_weight : array_like, optional
        Makes the mean a weighted one.
    class_weight : dict or 'balanced', optional
        Weighs each class's samples.
    seed : int
        Deals the samples into folds.
    start, **solver
        As for `denoise`. The default tolerance is 1e-6.

    Returns
    -------
    Fit
    """
    if class_weight is not None:
        if loss == "squared":
            raise ValueError("class_weight needs the logistic or the hinge loss")
        sample_weight = class_weighted(np.asarray(targets), class_weight, sample_weight)
    array, model = native_problem(design, targets, sample_weight)
    model |= {"weight": weight, "loss": loss, "l1_ratio": l1_ratio, "seed": seed, "nonneg": nonneg}
    model["standardize"] = weight is None if standardize is None else standardize
    model["without_intercept"] = not intercept
    if start is not None and np.ndim(start.intercept) == 0:
        model |= {"start": start.coefficients, "start_intercept": start.intercept}

    result = result_of(run(partial(_native.fit, array), solver, **model))
    if not result.is_useful:
        message = "on held-out samples, the model is no better than a constant"
        warnings.warn(message, DataWarning, stacklevel=2)
    return result


def native_problem(
    design: Any, targets: ArrayLike, sample_weight: ArrayLike | None
) -> tuple[Any, dict[str, Any]]:
    """Return a dense design or None, and the rest of the data as the extension's options."""
    array = None if _arrays.is_sparse(design) else _arrays.floats(design, "the design", axes=2)
    options: dict[str, Any] = {"targets": _arrays.doubles(targets, "the targets", axes=1)}
    if array is None:
        by_rows = design.format != "csc"
        options |= {**_arrays.compressed(design.tocsr() if by_rows else design), "by_rows": by_rows}
    if sample_weight is not None:
        options["sample_weight"] = _arrays.doubles(sample_weight, "sample_weight", axes=1)
    return array, options


def result_of(fields: dict[str, Any]) -> Fit:
    """Give more than two classes a row each."""
    result = Fit(**fields)
    if len(result.intercept) == 1:
        result.intercept = float(result.intercept[0])
    else:
        result.coefficients = result.coefficients.reshape(len(result.intercept), -1)
    return result


def class_weighted(labels: Any, weights: ClassWeights, sample_weight: ArrayLike | None) -> Vector:
    """Return the sample weights times those of their classes."""
    classes, numbers = np.unique(labels, return_inverse=True)
    given = np.ones(len(labels)) if sample_weight is None else np.asarray(sample_weight, float)
    if weights == "balanced":
        totals = np.bincount(numbers, given)
        factors = totals.mean() / np.where(totals > 0, totals, np.inf)
    elif isinstance(weights, Mapping):
        for name in weights.keys() - set(classes.tolist()):
            raise ValueError(f"class_weight names {name!r}, but the classes are {classes.tolist()}")
        factors = np.array([weights.get(name, 1.0) for name in classes.tolist()])
    else:
        raise ValueError(f"class_weight must be 'balanced' or a dict, but is {weights!r}")
    return np.asarray(given * factors[numbers], float)

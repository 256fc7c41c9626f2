"""What the linear estimators share."""

import warnings
from typing import Any

import numpy as np
import sklearn.exceptions
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _native, _results
from .._arrays import Vector
from .._regression import native_problem, result_of
from .._results import Fit

CHECKS: dict[str, Any] = {"accept_sparse": ["csr", "csc"], "dtype": [np.float64, np.float32]}


class ConvergenceWarning(_results.ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """A filter for either library's warning catches it."""


class Samples:
    """A design with its targets and a model, ready for any weights."""

    def __init__(self, X: Any, y: ArrayLike, sample_weight: Vector | None, **model: Any) -> None:
        self.array, data = native_problem(X, y, sample_weight)
        self.options = data | model

    def fit(self, weight: float | None, **options: Any) -> Fit:
        """Solve for one weight, or for the one that cross-validation chooses."""
        result = result_of(_native.fit(self.array, self.options | options | {"weight": weight}))
        return _announced([result])[0]

    def path(self, weights: Vector, **options: Any) -> list[Fit]:
        """Solve for each weight, from the last solution."""
        fields = _native.fit_path(self.array, self.options | options | {"weights": weights})
        return _announced([result_of(own) for own in fields])

    def losses(self, weights: Vector, folds: Any, **options: Any) -> Vector:
        """Return the mean held-out loss, with a row for each weight and a column for each fold."""
        samples = np.arange(len(self.options["targets"]), dtype=np.uintp)
        options |= {"weights": weights, "folds": [(samples[a], samples[b]) for a, b in folds]}
        return np.array(_native.cross_validate(self.array, self.options | options))


def _announced(results: list[Fit]) -> list[Fit]:
    for result in results:
        if result.status != "converged":
            ending = f"{result.status} after {result.iterations} iterations"
            message = f"Objective did not converge: {ending}, at a gap of {result.gap}"
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
            break
    return results


def checked_weights(sample_weight: Any, count: int) -> Vector | None:
    """Return one weight for each sample, or None."""
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        return np.full(count, sample_weight, float)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (count,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, for {count} samples")
    if not weights.any():
        raise ValueError("the sample weights are all zero")
    return np.asarray(weights)


class LinearModel(BaseEstimator):
    """Scores ``X @ coef_.T + intercept_``."""

    coef_: Any
    intercept_: Any
    l1_ratio: Any = 1.0

    def __sklearn_tags__(self) -> Any:
        """Take sparse designs."""
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _samples(self, X: Any, y: ArrayLike, sample_weight: Vector | None, **model: Any) -> Samples:
        model["standardize"] = getattr(self, "standardize", False)
        model["nonneg"] = getattr(self, "positive", False)
        model["without_intercept"] = not self.fit_intercept
        return Samples(X, y, sample_weight, tol=self.tol, max_iter=self.max_iter, **model)

    def _start(self, index: int, count: int, features: int) -> dict[str, Any]:
        """Return the options of a warm start, for one of so many models."""
        earlier = getattr(self, "coef_", None) if getattr(self, "warm_start", False) else None
        if earlier is None or np.size(earlier) != count * features:
            return {}
        coefficients = np.reshape(earlier, (count, features))[index].astype(float)
        intercept = np.broadcast_to(getattr(self, "intercept_", 0.0), count)[index]
        return {"start": coefficients, "start_intercept": float(intercept)}

    def _scores(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, **CHECKS) @ self.coef_.T + self.intercept_

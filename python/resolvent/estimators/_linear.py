"""Sparse linear models."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _models
from .._arrays import Vector
from .._results import Fit

_CHECKS = {"accept_sparse": ["csr", "csc"], "dtype": [np.float64, np.float32]}


class _SparseLinear(BaseEstimator):
    _loss = "squared"
    l1_ratio = 1.0
    coef_: Vector
    intercept_: Any

    def __init__(
        self,
        alpha: float | None = 1.0,
        *,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        positive: bool = False,
        standardize: bool = False,
        max_iter: int = 1000,
        tol: float = 1e-8,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _fit_each(self, X: Any, targets: list[Any], sample_weight: ArrayLike | None) -> list[Fit]:
        earlier = getattr(self, "results_", []) if self.warm_start else []
        fits = len(earlier) == len(targets) and len(earlier[0].coefficients) == X.shape[1]
        shares = None if sample_weight is None else np.asarray(sample_weight)
        self.results_: list[Fit] = [
            _models.fit(
                X,
                target,
                self.alpha,
                loss=self._loss,
                l1_ratio=self.l1_ratio,
                standardize=self.standardize,
                nonneg=self.positive,
                intercept=self.fit_intercept,
                sample_weight=shares,
                start=earlier[index] if fits else None,
                tol=self.tol,
                max_iter=self.max_iter,
            )
            for index, target in enumerate(targets)
        ]
        self.n_iter_ = max(1, *(result.iterations for result in self.results_))
        return self.results_

    def _scores(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, **_CHECKS) @ self.coef_.T + self.intercept_


class ElasticNet(RegressorMixin, _SparseLinear):
    """Least squares with L1 and L2 penalties, as scikit-learn's ``ElasticNet``.

    Parameters
    ----------
    alpha : float or None
        The weight of the penalty. None chooses one by cross-validation.
    l1_ratio, fit_intercept, positive, max_iter, warm_start
        As in scikit-learn.
    standardize : bool
        Penalize as if every feature had a deviation of one.
    tol : float
        On the relative duality gap.

    Attributes
    ----------
    coef_, intercept_, alpha_, dual_gap_, n_iter_
        The model, its weight, its gap and its iterations.
    results_ : list of Fit
        The solver's full results.
    """

    def __init__(
        self,
        alpha: float | None = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        positive: bool = False,
        standardize: bool = False,
        max_iter: int = 1000,
        tol: float = 1e-8,
        warm_start: bool = False,
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=l1_ratio,
            fit_intercept=fit_intercept,
            positive=positive,
            standardize=standardize,
            max_iter=max_iter,
            tol=tol,
            warm_start=warm_start,
        )

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model."""
        X, y = validate_data(self, X, y, y_numeric=True, **_CHECKS)
        (result,) = self._fit_each(X, [y], sample_weight)
        self.coef_, self.intercept_ = result.coefficients, result.intercept
        self.alpha_, self.dual_gap_ = result.weight, result.gap
        return self

    def predict(self, X: Any) -> Any:
        """Predict the target."""
        return self._scores(X)


class Lasso(ElasticNet):
    """`ElasticNet` with the L1 penalty alone."""

    def __init__(
        self,
        alpha: float | None = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        standardize: bool = False,
        max_iter: int = 1000,
        tol: float = 1e-8,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start


class _SparseClassifier(ClassifierMixin, _SparseLinear):
    def __init__(
        self,
        alpha: float | None = 0.01,
        *,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        positive: bool = False,
        standardize: bool = False,
        max_iter: int = 1000,
        tol: float = 1e-8,
        warm_start: bool = False,
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=l1_ratio,
            fit_intercept=fit_intercept,
            positive=positive,
            standardize=standardize,
            max_iter=max_iter,
            tol=tol,
            warm_start=warm_start,
        )

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model; for more than two classes, one for each against the rest."""
        X, y = validate_data(self, X, y, **_CHECKS)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        count = len(self.classes_)
        results = self._fit_each(
            X, [labels == k for k in (range(count) if count > 2 else [1])], sample_weight
        )
        self.coef_ = np.array([result.coefficients for result in results])
        self.intercept_ = np.array([result.intercept for result in results])
        self.alpha_ = np.array([result.weight for result in results])
        self.dual_gap_ = np.array([result.gap for result in results])
        return self

    def decision_function(self, X: Any) -> Any:
        """Return each class's score, or for two classes that of the second."""
        scores = self._scores(X)
        return scores.ravel() if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        """Predict the class."""
        scores = self.decision_function(X)
        return np.asarray(
            self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]
        )


class SparseLogisticRegression(_SparseClassifier):
    """The mean logistic loss with the penalty and the parameters of `ElasticNet`."""

    _loss = "logistic"

    def predict_log_proba(self, X: Any) -> Any:
        """Return the logarithm of each class's probability."""
        scores = self.decision_function(X)
        logs = -np.logaddexp(0, np.column_stack([scores, -scores]) if scores.ndim == 1 else -scores)
        return logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)

    def predict_proba(self, X: Any) -> Any:
        """Return each class's probability."""
        return np.exp(self.predict_log_proba(X))


class SparseSVC(_SparseClassifier):
    """The mean hinge loss with the penalty and the parameters of `ElasticNet`."""

    _loss = "hinge"

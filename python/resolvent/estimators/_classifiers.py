"""Sparse linear classifiers."""

import numbers
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from .._arrays import Vector
from .._regression import ClassWeights, class_weighted
from .._results import Fit
from ._base import CHECKS, LinearModel, checked_weights

# A fold's model need only predict well.
_FOLD_TOLERANCE = 1e-5


class _Classifier(ClassifierMixin, LinearModel):
    _loss = "logistic"
    # Whether more than two classes share one loss. Otherwise each is set against the rest.
    _is_joint = True

    def _checked(self, X: Any, y: ArrayLike, sample_weight: Any) -> tuple[Any, Any, Vector]:
        """Return the design, the classes' numbers, and the weights."""
        X, y = validate_data(self, X, y, **CHECKS)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        weights = checked_weights(sample_weight, len(labels))
        if self.class_weight is not None:
            weights = class_weighted(y, self.class_weight, weights)
        return X, labels, np.ones(len(labels)) if weights is None else weights

    def _fit(self, X: Any, labels: Any, weights: Vector, alpha: Any, l1_ratio: float) -> None:
        count = len(self.classes_)
        targets = [labels] if self._is_joint or count <= 2 else [labels == k for k in range(count)]
        results = [
            self._samples(X, target, weights, loss=self._loss, l1_ratio=l1_ratio).fit(
                alpha, **self._start(index, len(targets), X.shape[1])
            )
            for index, target in enumerate(targets)
        ]
        self._keep(results, X.dtype)

    def _keep(self, results: list[Fit], dtype: Any) -> None:
        self.results_ = results
        self.coef_ = np.vstack([result.coefficients for result in results], dtype=dtype)
        self.intercept_ = np.hstack([result.intercept for result in results], dtype=dtype)
        self.alpha_ = np.array([result.weight for result in results])
        self.dual_gap_ = np.array([result.gap for result in results])
        self.n_iter_ = max(1, *(result.iterations for result in results))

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


class _Probabilities(_Classifier):
    def predict_log_proba(self, X: Any) -> Any:
        """Return the logarithm of each class's probability."""
        logs = self.decision_function(X)
        if logs.ndim == 1:
            logs = np.column_stack([np.zeros_like(logs), logs])
        elif not self._is_joint:
            logs = -np.logaddexp(0, -logs)
        return logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)

    def predict_proba(self, X: Any) -> Any:
        """Return each class's probability."""
        return np.exp(self.predict_log_proba(X))


def _alpha(C: float, weights: Vector) -> float:
    """From scikit-learn's weight of the summed loss to ours of the penalty beside the mean."""
    if not C > 0:
        raise ValueError(f"C must be positive, but is {C}")
    return float(1 / (C * weights.sum()))


def _l1_ratio(penalty: str | None, given: Any) -> Any:
    if penalty not in ["l1", "l2", "elasticnet", None]:
        raise ValueError(f"penalty must be 'l1', 'l2', 'elasticnet' or None, but is {penalty!r}")
    return {"l1": 1.0, "l2": 0.0}.get(penalty or "l2", given)


class _Sparse(_Classifier):
    _is_joint = False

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
        C: float | None = None,
        class_weight: ClassWeights = None,
        random_state: Any = None,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.C = C
        self.class_weight = class_weight
        self.random_state = random_state

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model; for more than two classes, one for each against the rest."""
        X, labels, weights = self._checked(X, y, sample_weight)
        alpha = self.alpha if self.C is None else _alpha(self.C, weights)
        self._fit(X, labels, weights, alpha, self.l1_ratio)
        return self


class SparseLogisticRegression(_Probabilities, _Sparse):
    """The mean logistic loss with the penalty and the parameters of `ElasticNet`.

    scikit-learn's ``C`` may stand in for ``alpha``, and ``class_weight`` is as there.
    """


class SparseSVC(_Sparse):
    """The mean hinge loss, with the parameters of `SparseLogisticRegression`."""

    _loss = "hinge"


class LogisticRegression(_Probabilities):
    """scikit-learn's ``LogisticRegression``: multinomial for more than two classes.

    Parameters
    ----------
    penalty, C, l1_ratio, fit_intercept, class_weight, max_iter, warm_start
        As there. The default is the L2 penalty, and ``l1_ratio=1`` gives a sparse model.
    tol : float
        On the relative duality gap.
    dual, solver, intercept_scaling, verbose, n_jobs, random_state
        Accepted, and without effect. The intercept is never penalized.
    """

    def __init__(
        self,
        penalty: str | None = "elasticnet",
        *,
        C: float = 1.0,
        l1_ratio: float = 0.0,
        warm_start: bool = False,
        fit_intercept: bool = True,
        class_weight: ClassWeights = None,
        max_iter: int = 1000,
        tol: float = 1e-8,
        dual: bool = False,
        solver: str | None = None,
        intercept_scaling: float = 1,
        verbose: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.penalty = penalty
        self.C = C
        self.l1_ratio = l1_ratio
        self.warm_start = warm_start
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.max_iter = max_iter
        self.tol = tol
        self.dual = dual
        self.solver = solver
        self.intercept_scaling = intercept_scaling
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model."""
        X, labels, weights = self._checked(X, y, sample_weight)
        alpha = 0.0 if self.penalty is None else _alpha(self.C, weights)
        self._fit(X, labels, weights, alpha, _l1_ratio(self.penalty, self.l1_ratio))
        return self


class LogisticRegressionCV(_Probabilities):
    """`LogisticRegression` with the ``C`` that cross-validation chooses.

    Parameters
    ----------
    Cs : int or list of float
        Those to try, or so many from 1e-4 to 1e4.
    l1_ratios : list of float
        Those to try.
    cv : int, splitter or iterable
        The folds: by default five, stratified.
    scoring : str or callable, optional
        What is compared. The default is the held-out loss.

    Attributes
    ----------
    C_, l1_ratio_, Cs_
        The choice, and the values tried.
    scores_ : ndarray
        For each fold, ratio and C. Higher is better.
    """

    def __init__(
        self,
        *,
        Cs: Any = 10,
        l1_ratios: Any = (0.0,),
        cv: Any = None,
        scoring: Any = None,
        penalty: str = "elasticnet",
        fit_intercept: bool = True,
        class_weight: ClassWeights = None,
        max_iter: int = 1000,
        tol: float = 1e-8,
        dual: bool = False,
        solver: str | None = None,
        intercept_scaling: float = 1,
        verbose: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.Cs = Cs
        self.l1_ratios = l1_ratios
        self.cv = cv
        self.scoring = scoring
        self.penalty = penalty
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.max_iter = max_iter
        self.tol = tol
        self.dual = dual
        self.solver = solver
        self.intercept_scaling = intercept_scaling
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, groups: Any = None
    ) -> Self:
        """Choose C, and fit the model. ``groups`` go to the splitter."""
        X, labels, weights = self._checked(X, y, sample_weight)
        is_count = isinstance(self.Cs, numbers.Integral)
        self.Cs_ = np.logspace(-4, 4, self.Cs) if is_count else np.sort(np.asarray(self.Cs, float))
        ratios = np.atleast_1d(_l1_ratio(self.penalty, self.l1_ratios)).tolist()
        folds = list(check_cv(self.cv, labels, classifier=True).split(X, labels, groups))
        self.scores_ = np.array(
            [
                [self._fold_scores(X, labels, weights, own, ratio) for ratio in ratios]
                for own in folds
            ]
        )

        means = np.nanmean(self.scores_, axis=0)
        row, column = np.unravel_index(means.argmax(), means.shape)
        self.l1_ratio_ = ratios[row]
        self.C_ = float(self.Cs_[column])
        self._fit(X, labels, weights, _alpha(self.C_, weights), self.l1_ratio_)
        return self

    def _fold_scores(self, X: Any, labels: Any, weights: Vector, fold: Any, ratio: float) -> Any:
        training, held_out = fold
        alphas = np.array([_alpha(C, weights[training]) for C in self.Cs_])
        options = {"l1_ratio": ratio, "tol": max(self.tol, _FOLD_TOLERANCE), "loss": self._loss}
        if self.scoring is None:
            return -self._samples(X, labels, weights).losses(alphas, [fold], **options)[:, 0]

        scorer = check_scoring(self, self.scoring)
        samples = self._samples(X[training], labels[training], weights[training])
        weighing = {} if (weights == 1).all() else {"sample_weight": weights[held_out]}
        model = LogisticRegression()
        model.classes_ = self.classes_[np.unique(labels[training])]
        scores = []
        for result in samples.path(alphas, **options):
            model._keep([result], X.dtype)
            scores.append(scorer(model, X[held_out], self.classes_[labels[held_out]], **weighing))
        return scores

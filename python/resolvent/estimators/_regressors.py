"""Sparse least squares."""

from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.model_selection import check_cv
from sklearn.utils.validation import validate_data

from ._base import CHECKS, LinearModel, checked_weights
from ._paths import alpha_grid, enet_path, lasso_path

# A fold's model need only predict well.
_FOLD_TOLERANCE = 1e-6


class _Regressor(RegressorMixin, LinearModel):
    path = staticmethod(enet_path)

    def _fit_each(self, X: Any, y: Any, weights: Any, alpha: float | None, l1_ratio: float) -> None:
        targets = y.reshape(len(y), -1).T
        is_warm = bool(self._start(0, len(targets), X.shape[1]))
        self.results_ = [
            self._samples(X, target, weights, l1_ratio=l1_ratio).fit(
                alpha, **self._start(index, len(targets), X.shape[1])
            )
            for index, target in enumerate(targets)
        ]

        def gathered(name: str, dtype: Any) -> Any:
            values = np.array([getattr(result, name) for result in self.results_], dtype)
            return values[0] if len(values) == 1 else values

        self.coef_ = gathered("coefficients", X.dtype)
        self.intercept_ = gathered("intercept", X.dtype)
        self.alpha_ = gathered("weight", float)
        self.dual_gap_ = gathered("gap", float)
        self.n_iter_ = np.maximum(gathered("iterations", int), 0 if is_warm else 1).tolist()

    def predict(self, X: Any) -> Any:
        """Predict the target, or each of several."""
        return self._scores(X)


class ElasticNet(MultiOutputMixin, _Regressor):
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
    precompute, copy_X, random_state, selection
        Accepted as in scikit-learn. They cannot change the solution, and have no effect.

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
        precompute: Any = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.precompute = precompute
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, check_input: bool = True
    ) -> Self:
        """Fit the model, or one for each column of y."""
        X, y = validate_data(self, X, y, y_numeric=True, multi_output=True, **CHECKS)
        self._fit_each(X, y, checked_weights(sample_weight, X.shape[0]), self.alpha, self.l1_ratio)
        return self

    @property
    def sparse_coef_(self) -> Any:
        """The coefficients as a sparse matrix."""
        return scipy.sparse.csr_matrix(self.coef_)


class Lasso(ElasticNet):
    """`ElasticNet` with the L1 penalty alone."""

    l1_ratio = 1.0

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
        precompute: Any = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.precompute = precompute
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection


class ElasticNetCV(_Regressor):
    """`ElasticNet` with the weight that cross-validation chooses, as scikit-learn's.

    Parameters
    ----------
    l1_ratio : float or list of float
        Of several, the best is chosen.
    eps, n_alphas, alphas
        The weights to try: a list, or so many from the greatest useful one down to ``eps`` of it.
    cv : int, splitter or iterable
        The folds, five by default.
    fit_intercept, positive, max_iter, tol
        As for `ElasticNet`.
    precompute, verbose, n_jobs, copy_X, random_state, selection
        Accepted, and without effect.

    Attributes
    ----------
    alpha_, l1_ratio_, alphas_, mse_path_
        The choice, the weights tried, and each one's mean squared error in each fold.
    coef_, intercept_, dual_gap_, n_iter_
        Those of the last fit, to all samples.
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        n_alphas: int = 100,
        alphas: Any = None,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        max_iter: int = 1000,
        tol: float = 1e-8,
        precompute: Any = "auto",
        verbose: Any = 0,
        n_jobs: int | None = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.n_alphas = n_alphas
        self.alphas = alphas
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.max_iter = max_iter
        self.tol = tol
        self.precompute = precompute
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, groups: Any = None
    ) -> Self:
        """Choose the weight, and fit the model. ``groups`` go to the splitter."""
        X, targets = validate_data(self, X, y, y_numeric=True, **CHECKS)
        weights = checked_weights(sample_weight, len(targets))
        shares = np.ones(len(targets)) if weights is None else weights
        residuals = targets - self.fit_intercept * np.average(targets, weights=shares)
        folds = list(check_cv(self.cv).split(X, targets, groups))

        ratios = np.atleast_1d(self.l1_ratio).tolist()
        alphas = self.n_alphas if self.alphas is None else self.alphas
        weighted = residuals * shares / shares.sum()
        grids = [alpha_grid(X, weighted, own, alphas, self.eps, self.positive) for own in ratios]
        samples = self._samples(X, targets, weights)
        errors = 2 * np.array(
            [
                samples.losses(grid, folds, l1_ratio=ratio, tol=max(self.tol, _FOLD_TOLERANCE))
                for grid, ratio in zip(grids, ratios, strict=True)
            ]
        )

        means = np.nanmean(errors, axis=2)
        row, column = np.unravel_index(means.argmin(), means.shape)
        self.l1_ratio_ = ratios[row]
        self.alphas_ = np.array(grids) if len(ratios) > 1 and np.ndim(alphas) == 0 else grids[0]
        self.mse_path_ = np.squeeze(errors)
        self._fit_each(X, targets, weights, float(grids[row][column]), self.l1_ratio_)
        return self


class LassoCV(ElasticNetCV):
    """`ElasticNetCV` with the L1 penalty alone."""

    l1_ratio = 1.0
    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        n_alphas: int = 100,
        alphas: Any = None,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        max_iter: int = 1000,
        tol: float = 1e-8,
        precompute: Any = "auto",
        verbose: Any = 0,
        n_jobs: int | None = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.eps = eps
        self.n_alphas = n_alphas
        self.alphas = alphas
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.max_iter = max_iter
        self.tol = tol
        self.precompute = precompute
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection

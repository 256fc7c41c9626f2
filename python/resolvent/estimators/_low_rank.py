"""Low-rank models as transformers."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _models
from .._arrays import Vector
from .._results import LowRankResult


class _LowRank(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _checked(self, X: Any, *, fitting: bool) -> NDArray[Any]:
        if not fitting:
            check_is_fitted(self)
        least = 2 if fitting else 1
        sizes = {"ensure_min_samples": least, "ensure_min_features": least}
        return np.asarray(
            validate_data(
                self,
                X,
                reset=fitting,
                dtype=[np.float64, np.float32],
                ensure_all_finite="allow-nan",
                **sizes,
            )
        )

    def _keep(self, result: LowRankResult) -> None:
        self.components_, self.singular_values_ = result.right_vectors.T, result.singular_values
        self.dual_gap_, self.n_iter_ = result.gap, max(1, result.iterations)

    def _project(self, rows: NDArray[Any], weight: float, width: float) -> Vector:
        """Return the low-rank part of new rows.

        At a solution each row's scores c minimize its Huber loss plus ``weight/2 Σ c²/σ``, so the
        same is asked of a new row. Reweighted least squares finds them.
        """
        basis, ridge = self.components_, np.diag(weight / self.singular_values_)
        low_rank = np.zeros(rows.shape)
        for low, row in zip(low_rank, rows, strict=True):
            is_seen, row = ~np.isnan(row), np.nan_to_num(row)
            shares = is_seen.astype(float)
            for _ in range(500 if np.isfinite(width) else 1):
                weighted, before = basis * shares, low.copy()
                low[:] = np.linalg.solve(weighted @ basis.T + ridge, weighted @ row) @ basis
                shares = is_seen / np.maximum(1, abs(row - low) / width)
                if abs(low - before).max() <= 1e-6 * width:
                    break
        return low_rank


class RobustPCA(_LowRank):
    """Replaces each row by its low-rank part, without outliers and with its gaps filled.

    Parameters
    ----------
    sparse_weight, rank_weight, max_iter, tol
        As for `resolvent.separate`.

    Attributes
    ----------
    components_, singular_values_ : ndarray
        The principal axes, as rows, and their sizes.
    low_rank_, sparse_ : ndarray
        The two parts of the training data.
    sparse_weight_, rank_weight_, dual_gap_, n_iter_
        The weights used, the gap and the iterations.
    """

    def __init__(
        self,
        sparse_weight: float | None = None,
        rank_weight: float | None = None,
        *,
        max_iter: int = 20000,
        tol: float = 1e-4,
    ) -> None:
        self.sparse_weight = sparse_weight
        self.rank_weight = rank_weight
        self.max_iter = max_iter
        self.tol = tol

    def fit(self, X: Any, y: Any = None) -> Self:
        """Split X, and keep the axes of its low-rank part."""
        result = _models.separate(
            self._checked(X, fitting=True),
            self.sparse_weight,
            self.rank_weight,
            tol=self.tol,
            max_iter=self.max_iter,
        )
        self._keep(result)
        self.low_rank_, self.sparse_ = result.low_rank, result.sparse
        self.sparse_weight_, self.rank_weight_ = result.sparse_weight, result.rank_weight
        return self

    def transform(self, X: Any) -> NDArray[Any]:
        """Return the low-rank part of each row."""
        X = self._checked(X, fitting=False)
        return self._project(X, self.rank_weight_, self.sparse_weight_).astype(X.dtype)


class MatrixCompletion(_LowRank):
    """Fills the NaN in each row from a low-rank model.

    Parameters
    ----------
    weight, standardize, max_iter, tol
        As for `resolvent.complete`.

    Attributes
    ----------
    components_, singular_values_ : ndarray
        The model's axes, as rows, and their sizes.
    weight_, held_out_error_, dual_gap_, n_iter_
        The weight used, its error if it was chosen, the gap and the iterations.
    """

    def __init__(
        self,
        weight: float | None = None,
        *,
        standardize: bool = False,
        max_iter: int = 20000,
        tol: float = 1e-4,
    ) -> None:
        self.weight = weight
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol

    def fit(self, X: Any, y: Any = None) -> Self:
        """Complete X, and keep the model's axes."""
        result = _models.complete(
            self._checked(X, fitting=True),
            self.weight,
            standardize=self.standardize,
            # New rows have no offsets of their own.
            center="columns" if self.standardize or self.weight is None else "none",
            refit=0,
            tol=self.tol,
            max_iter=self.max_iter,
        )
        self._keep(result)
        self.weight_, self.held_out_error_ = result.weight, result.held_out_error
        self.offsets_, self.scales_ = np.array(result.column_units).T
        self.offsets_[result.empty_columns] = np.nan
        return self

    def transform(self, X: Any) -> NDArray[Any]:
        """Return X with its gaps filled. A row or a column without any data stays NaN."""
        X = self._checked(X, fitting=False)
        standard = (X - self.offsets_) / np.where(self.scales_ > 0, self.scales_, np.nan)
        filled = self.offsets_ + self.scales_ * self._project(standard, self.weight_, np.inf)
        is_gap = np.isnan(X) & ~np.isnan(X).all(axis=1, keepdims=True)
        return np.asarray(np.where(is_gap, filled, X), X.dtype)

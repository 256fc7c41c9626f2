"""The low-rank and regression models. Each chooses its parameters and returns a duality gap."""

import warnings
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _native
from ._results import Completion, Fit, Separation
from ._running import SolverOptions, run, state_of


def separate(
    data: ArrayLike,
    sparse_weight: float | None = None,
    rank_weight: float | None = None,
    *,
    nonneg: bool = False,
    exact: bool = False,
    method: str = "auto",
    precision: str | None = None,
    start: Separation | None = None,
    **solver: Unpack[SolverOptions],
) -> Separation:
    """Minimize ``½‖M − L − S‖² + sparse_weight * ‖S‖₁ + rank_weight * ‖L‖∗``.

    Parameters
    ----------
    data : array_like
        A matrix, or frames along the first axis. NaN and masked cells are missing.
    sparse_weight, rank_weight : float, optional
        The defaults come from the shape and the estimated noise.
    nonneg : bool
        Require ``L ≥ 0``.
    exact : bool
        Require ``L + S = M``, and drop the squared term.
    method : {'auto', 'gfb', 'condat-vu'}
        The default is the fastest and the leanest.
    precision, start, **solver
        As for `denoise`.

    Returns
    -------
    Separation
    """
    array = _arrays.floats(data, "the data")
    if array.ndim < 2 or array.size == 0:
        raise ValueError(f"the data must be a matrix or frames, but has shape {array.shape}")
    model = {
        "sparse_weight": sparse_weight,
        "rank_weight": rank_weight,
        "nonneg": nonneg,
        "exact": exact,
    }
    how = {"method": method, "precision": precision, "start": state_of(start)}
    fields = run(partial(_native.separate, array.reshape(len(array), -1)), solver, **model, **how)
    parts = {name: fields[name].reshape(array.shape) for name in ["low_rank", "sparse"]}
    return Separation(**{**fields, **parts})


def complete(
    data: Any,
    weight: float | None = None,
    *,
    nonneg: bool = False,
    smooth: bool = False,
    standardize: bool = False,
    method: str = "auto",
    precision: str | None = None,
    start: Completion | None = None,
    **solver: Unpack[SolverOptions],
) -> Completion:
    """Minimize ``½‖observed(X − data)‖² + weight * ‖X‖∗``.

    Parameters
    ----------
    data : array_like or sparse matrix
        NaN and masked cells are missing. Of a SciPy sparse matrix only the stored entries are
        observed; it is never made dense, so use `Completion.predict`.
    weight : float, optional
        The default is the one that best predicts held-out cells.
    nonneg : bool
        Require ``X ≥ 0``.
    smooth : bool
        Return X in the observed cells too, instead of the data.
    standardize : bool
        Give every column the same spread first, for columns in different units.
    method, precision, start, **solver
        As for `separate`.

    Returns
    -------
    Completion
    """
    model: dict[str, Any] = {"weight": weight, "nonneg": nonneg, "standardize": standardize}
    array = None if _arrays.is_sparse(data) else _arrays.floats(data, "the data", axes=2)
    if array is None:
        cells = data.tocoo()
        rows, columns = (_arrays.indices(side, "the indices") for side in [cells.row, cells.col])
        model |= {
            "shape": cells.shape,
            "rows": rows,
            "columns": columns,
            "values": _arrays.vector(cells.data, "the data"),
        }
    how = {"method": method, "precision": precision, "start": state_of(start)}
    result = Completion(**run(partial(_native.complete, array), solver, **model, **how))
    if array is not None and result.x is not None:
        result.x = np.where(smooth | np.isnan(array), result.x, array).astype(
            array.dtype, copy=False
        )
    if result.empty_rows or result.empty_columns:
        counts = f"{len(result.empty_rows)} rows and {len(result.empty_columns)} columns"
        warnings.warn(f"{counts} are all missing, so they are left as NaN", stacklevel=2)
    return result


def fit(
    design: Any,
    targets: ArrayLike,
    weight: float | None = None,
    *,
    loss: str = "squared",
    l1_ratio: float = 1.0,
    standardize: bool = False,
    nonneg: bool = False,
    intercept: bool = True,
    sample_weight: ArrayLike | None = None,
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
        For the classifiers, 1 and 0, or 1 and −1.
    weight : float, optional
        The lasso's ``alpha`` in scikit-learn. The default is chosen by cross-validation.
    loss : {'squared', 'logistic', 'hinge'}
        The loss.
    l1_ratio : float
        The share of the penalty that is L1.
    standardize : bool
        Penalize as if every feature had a deviation of one.
    nonneg, intercept : bool
        Whether to allow no negative coefficients, and whether to fit a free intercept.
    sample_weight : array_like, optional
        Makes the mean a weighted one.
    seed : int
        Deals the samples into folds.
    start, **solver
        As for `denoise`. The default tolerance is 1e-6.

    Returns
    -------
    Fit
    """
    model: dict[str, Any] = {"weight": weight, "loss": loss, "l1_ratio": l1_ratio, "seed": seed}
    model |= {"standardize": standardize, "nonneg": nonneg, "without_intercept": not intercept}
    array = None if _arrays.is_sparse(design) else _arrays.floats(design, "the design", axes=2)
    if array is None:
        by_rows = design.format != "csc"
        model |= {**_arrays.compressed(design.tocsr() if by_rows else design), "by_rows": by_rows}
    if sample_weight is not None:
        model["sample_weight"] = _arrays.doubles(sample_weight, "sample_weight", axes=1)
    if start is not None:
        model |= {"start": start.coefficients, "start_intercept": start.intercept}
    return Fit(
        **run(
            partial(_native.fit, array),
            solver,
            targets=_arrays.doubles(targets, "the targets", axes=1),
            **model,
        )
    )

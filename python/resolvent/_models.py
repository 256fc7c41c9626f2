"""The low-rank models. Each chooses its parameters and returns a duality gap."""

import warnings
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _native
from ._results import Completion, DataWarning, Separation
from ._running import SolverOptions, run, state_of

# A model is no better than the means if it keeps this share of their error.
_NO_GAIN = 0.99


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
        The default takes the least time and memory.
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
    standardize: bool | None = None,
    center: str | None = None,
    clip: bool = False,
    refit: float | None = None,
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
        The default is the one that best predicts held-out cells. Then ``standardize``, ``center``,
        ``clip`` and ``refit`` are chosen too; the result's ``options`` tell how.
    nonneg : bool
        Require ``X ≥ 0``.
    smooth : bool
        Return X in the observed cells too, instead of the data.
    standardize : bool, optional
        Give every column the same spread first, for columns in different units.
    center : {'none', 'columns', 'both'}, optional
        The offsets to fit beside X: each column's mean, or one for each row and each column.
    clip : bool
        Keep the result within the observed range.
    refit : float, optional
        For a tall table, fill the gaps by regression on the rest of their rows, with this ridge.
        Zero means never. The duality gap is for X alone.
    method, precision, start, **solver
        As for `separate`.

    Returns
    -------
    Completion
    """
    model: dict[str, Any] = {"weight": weight, "nonneg": nonneg, "standardize": standardize}
    model |= {"center": center, "clip": clip, "refit": 0 if smooth and refit is None else refit}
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
    if (result.held_out_error or 0) > _NO_GAIN * (result.error_of_means or np.inf):
        message = "on held-out cells, the model is no better than each column's mean"
        warnings.warn(message, DataWarning, stacklevel=2)
    if result._baselines is None and (result.empty_rows or result.empty_columns):
        counts = f"{len(result.empty_rows)} rows and {len(result.empty_columns)} columns"
        warnings.warn(f"{counts} are all missing, so they are left as NaN", stacklevel=2)
    return result

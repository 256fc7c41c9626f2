"""What the solvers return."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Vector
from ._expressions import Expression
from ._posed import Posed
from ._terms import Sum
from ._unknowns import Unknowns


class ConvergenceWarning(UserWarning):
    """A solve stopped before it met its tolerance."""


class DataWarning(UserWarning):
    """There is a reason to doubt a result, although its model may be solved."""


@dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """How a solve ended.

    Attributes
    ----------
    status : str
        converged, max_iterations, time_limit, interrupted, stalled or diverged. For `minimize`
        also infeasible or unbounded.
    criterion : str
        What was compared with the tolerance, such as ``relative_gap``. It is ``zero_optimum`` if
        the objective is zero to rounding, so that the relative gap says nothing.
    objective, gap, relative_gap : float or None
        The optimum lies from ``objective - gap`` to ``objective``. None where unknown.
    trace : dict of arrays
        One value for each iteration, or NaN where it was not computed.
    rate, linear_from : float, int or None
        Estimates: the steady factor by which the residual fell at the end, and since when.
    """

    status: str
    method: str
    criterion: str
    tolerance: float
    iterations: int
    seconds: float
    residual: float
    objective: float | None
    gap: float | None
    relative_gap: float | None
    trace: dict[str, Vector]
    rate: float | None
    linear_from: int | None
    _state: Any = field(default=None)

    def __repr__(self) -> str:
        """List the plain fields, and the arrays by their shapes."""
        lines = []
        for name in (entry.name for entry in fields(self)):
            value = getattr(self, name, None)
            if isinstance(value, np.ndarray):
                lines.append(f"{name}=<{value.dtype} array of shape {value.shape}>")
            elif isinstance(value, float | int | str):
                lines.append(
                    f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value!r}"
                )
        return f"{type(self).__name__}(" + "".join(f"\n    {line}," for line in lines) + "\n)"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the solver's own state, so a copy cannot serve as a warm start."""
        return {**self.__dict__, "_state": None}

    def iterations_left(self, residual: float) -> int | None:
        """Estimate the further iterations until the residual is down to this, if the rate holds."""
        if self.rate is None:
            return None
        return (
            0
            if residual >= self.residual
            else int(np.ceil(np.log(residual / self.residual) / np.log(self.rate)))
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the convergence on matplotlib axes, which are new unless given, and return them."""
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError("plot() needs matplotlib; install it with pip") from error
            ax = pyplot.subplots()[1]
        styles = {"residual": "-", "stationarity": ".-", "estimated_gap": ":", "relative_gap": "o-"}
        for name, style in styles.items():
            values = self.trace.get(name, np.empty(0))
            shown = np.isfinite(values) & (values > 0)
            if shown.any():
                ax.semilogy(
                    self.trace["iteration"][shown],
                    values[shown],
                    style,
                    label=name.replace("_", " "),
                )
        ax.axhline(self.tolerance, color="grey", linewidth=0.8, label="tolerance")
        ax.set(xlabel="iteration", title=f"{self.method}: {self.status}")
        ax.legend()
        return ax


@dataclass(eq=False, kw_only=True)
class Part:
    """One channel at one time, which a restoration solved by itself.

    Attributes
    ----------
    psf : ndarray
        The blur of the model that was solved.
    missing, saturated : int
        How many samples were left out of the fit, and how many only bounded it from below.
    """

    time: int
    channel: int
    weight: float
    estimated_noise: float | None
    psf: Vector = field(repr=False)
    missing: int
    saturated: int
    status: str
    iterations: int
    objective: float
    gap: float


@dataclass(repr=False, eq=False, kw_only=True)
class Restoration(Result):
    """The result of `denoise` or `deblur`; ``x`` has the data's shape.

    Attributes
    ----------
    weight, estimated_noise, psf
        Those of the first part.
    regularizer : str
        As given or chosen.
    parts : list of Part
        By time, and within that by channel. Their objectives, gaps and iterations add up.
    options : dict
        What was chosen for you, as keywords that repeat the solve.
    warnings : list of str
        The text of each `DataWarning`.
    """

    x: NDArray[Any]
    weight: float
    estimated_noise: float | None
    precision: str
    psf: Vector | None = None
    parts: Sequence[Part] = ()
    options: dict[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    regularizer: str = "tv"
    _posed: Posed | None = None

    def terms(self) -> Sum:
        """Return the model that was solved, in the data's units.

        Its unknown is the scene: ``x``, and under the open boundary whatever the blur reaches
        around it. Along a blur of length ``k``, ``x`` starts at ``(k − 1) // 2``. With ``'tgv'``
        or saturated counts, the scene is flat, and further unknowns follow it.

        Examples
        --------
        >>> import resolvent as rv
        >>> result = rv.denoise([0.0, 1.0], weight=0.2, tol=1e-8)
        >>> round(result.terms()(result.x), 6)
        0.16
        """
        if self._posed is None:
            raise ValueError("this result does not hold its data")
        return self._posed.terms()


@dataclass(repr=False, eq=False, kw_only=True)
class LowRankResult(Result):
    """A result with a matrix ``left_vectors * singular_values @ right_vectors.T``."""

    rank: int
    singular_values: Vector
    left_vectors: Vector
    right_vectors: Vector
    precision: str


@dataclass(repr=False, eq=False, kw_only=True)
class Separation(LowRankResult):
    """The result of `separate`; both parts have the data's shape."""

    low_rank: NDArray[Any]
    sparse: NDArray[Any]
    sparse_weight: float
    rank_weight: float
    estimated_noise: float | None


@dataclass(repr=False, eq=False, kw_only=True)
class Completion(LowRankResult):
    """The result of `complete`.

    Attributes
    ----------
    x : ndarray or None
        The filled matrix, with NaN in the empty rows and columns. None for sparse input.
    column_units : list of (float, float)
        What was taken off each column, and what it was then divided by.
    row_offsets : ndarray
        What was taken off each row after that.
    held_out_error, error_of_means : float or None
        If the weight was chosen: the root mean square error on held-out cells, and that of the
        columns' means. If the columns were scaled, both are in their deviations.
    options : dict
        The keywords that repeat the solve.
    range : (float, float) or None
        That to which the result is clipped.
    gap_risk : float
        The chance that the gap is too small: zero unless both sides are over 4000 long.
    """

    x: NDArray[Any] | None
    weight: float
    held_out_error: float | None
    gap_risk: float
    empty_rows: list[int]
    empty_columns: list[int]
    column_units: list[tuple[float, float]]
    row_offsets: Vector | None = None
    error_of_means: float | None = None
    options: dict[str, Any] = field(default_factory=dict)
    range: tuple[float, float] | None = None
    _refitted: Vector | None = None
    # Of each row in an empty column, and of each column in an empty row.
    _baselines: tuple[Vector, Vector] | None = None

    def predict(self, rows: ArrayLike, columns: ArrayLike) -> Vector:
        """Return the model's values in these cells.

        An empty row or column has NaN or, for sparse data with no weight given, the other side's
        offset.
        """
        rows, columns = np.asarray(rows), np.asarray(columns)
        if self._refitted is not None:
            values = self._refitted[rows, columns]
        else:
            offsets, scales = np.moveaxis(np.array(self.column_units)[columns], -1, 0)
            products = self.left_vectors[rows] * self.singular_values * self.right_vectors[columns]
            of_rows = 0 if self.row_offsets is None else self.row_offsets[rows]
            values = offsets + scales * (of_rows + products.sum(axis=-1))
            values = values if self.range is None else values.clip(*self.range)

        rows, columns = rows % len(self.left_vectors), columns % len(self.right_vectors)
        fills: Any = [np.nan] * 2
        if self._baselines is not None:
            fills = self._baselines[0][rows], self._baselines[1][columns]
        values = np.where(np.isin(columns, self.empty_columns), fills[0], values)
        return np.asarray(np.where(np.isin(rows, self.empty_rows), fills[1], values))


@dataclass(repr=False, eq=False, kw_only=True)
class Fit(Result):
    """The result of `fit`.

    Attributes
    ----------
    coefficients, intercept
        For more than two classes, a row and a value for each.
    cross_validation : list of (float, float)
        Each weight tried, with its held-out loss.
    held_out_score, trivial_score : float or None
        If the weight was chosen: R² or the accuracy, and that of a constant.
    is_useful : bool
        False if the model did no better than that constant.
    """

    coefficients: Vector
    intercept: Any
    weight: float
    cross_validation: list[tuple[float, float]]
    is_standardized: bool = False
    held_out_score: float | None = None
    trivial_score: float | None = None
    is_useful: bool = True


@dataclass(repr=False, eq=False, kw_only=True)
class Solution(Result):
    """The result of `minimize`, with why its method was chosen and a dual for each term.

    ``found[u]`` is the value of an unknown, or of any expression of the unknowns.

    Attributes
    ----------
    x : ndarray
        Several unknowns lie in it one after another, flat, in the order of their first use.
    violation : float
        The worst relative violation of the optimality conditions. It is what met the tolerance if
        the criterion is ``stationarity``. If the gap did, it may be far larger.
    ray : list of ndarray, ndarray or None
        For an infeasible problem, a ``y`` for each term ``f @ A``: the ``A.T @ y`` sum to zero, but
        the ``y · z`` sum to less for all ``z`` in the terms' domains. For an unbounded problem, a
        direction along which the objective falls for ever.
    """

    x: NDArray[Any]
    reason: str
    duals: list[NDArray[Any]]
    primal_residual: float
    dual_residual: float
    violation: float = float("nan")
    ray: Any = None
    precision: str = "f64"
    _unknowns: Unknowns | None = None

    def __getitem__(self, expression: Expression) -> NDArray[Any]:
        """Return the value of an expression, in its shape."""
        if self._unknowns is None or not isinstance(expression, Expression):
            raise TypeError(f"{expression!r} is no expression of this problem's unknowns; see x")
        return self._unknowns.value_of(expression, self._unknowns.joined(self.x, "x"))


@dataclass(repr=False, eq=False, kw_only=True)
class FixedPoint(Result):
    """The result of `fixed_point`, whose trace always has the diagnostics.

    Attributes
    ----------
    average : ndarray
        The ergodic average of the iterates.
    """

    x: Vector
    average: Vector


@dataclass(repr=False, eq=False, kw_only=True)
class MethodResult(Result):
    """The result of one of `resolvent.methods`, with each function's point and subgradient."""

    x: Vector
    points: list[Vector]
    duals: list[Vector]


@dataclass(repr=False, eq=False, kw_only=True)
class ResolventResult(MethodResult):
    """The metric resolvent's result, with the constant of Xue's Theorem 5.3(ii) if that holds."""

    rate_constant: float | None


@dataclass(repr=False, eq=False, kw_only=True)
class ThetaResult(MethodResult):
    """The result of the θ method. Ren's Theorem 4.6 holds if ``condition`` is at most one."""

    inner_iterations: int
    condition: float

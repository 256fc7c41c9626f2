"""The options that every solver takes, and what happens around a solve."""

import math
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, TypedDict

from ._results import ConvergenceWarning, Result

# From the extension's flat vector to the user's x.
Shaping = Callable[[Any], Any]


class SolverOptions(TypedDict, total=False):
    """Keywords that every solver takes.

    Attributes
    ----------
    tol : float
        The tolerance on the relative gap or, without one, on the solver's own criterion.
    max_iter, time_limit, threads
        Limits on the iterations, the seconds and the threads.
    callback : callable
        Gets each row of the trace as attributes. Returning True stops the run. In `minimize`,
        `fixed_point` and `resolvent.methods` it also gets the present ``x``.
    progress : bool
        Show a line of progress on standard error.
    relaxation : float or sequence of float
        The relaxation of the fixed-point iteration, or one for each step, of which the last stays.
    error_budget : (share, exponent)
        An inexact step may be off by this share of the last residual, and of the first residual
        over ``k ** exponent``. A share of zero asks for exact steps.
    diagnostics : bool
        Add to the trace the ergodic residual, the termination criteria and the papers' bounds,
        where the method has them. The last iterate stands in for the solution in the bounds.
    check_conditions : bool
        With False, accept parameters outside the method's convergence condition.
    """

    tol: float | None
    max_iter: int | None
    time_limit: float | None
    threads: int | None
    callback: Callable[[Any], bool | None] | None
    progress: bool
    relaxation: float | Sequence[float] | None
    error_budget: tuple[float, float] | None
    diagnostics: bool
    check_conditions: bool


class _Observer:
    def __init__(
        self, callback: Callable[[Any], Any] | None, shows: bool, shaped: Shaping | None
    ) -> None:
        self.callback, self.shows, self.shaped = callback, shows, shaped
        self.measure, self.shown_at = "", -math.inf
        self.latest: dict[str, Any] = {}

    def watch(self, x: Any) -> None:
        self.latest["x"] = x if self.shaped is None else self.shaped(x)

    def __call__(self, columns: list[tuple[str, float]]) -> bool:
        row = dict(columns)
        if self.shows:
            known = [
                n
                for n in ["relative_gap", "estimated_gap", "stationarity"]
                if math.isfinite(row[n])
            ]
            self.measure = (
                f", {known[0].replace('_', ' ')} {row[known[0]]:.1e}" if known else self.measure
            )
            if row["seconds"] - self.shown_at > 0.1:
                self.shown_at = row["seconds"]
                line = f"iteration {row['iteration']:.0f}, residual {row['residual']:.1e}"
                print(f"\r{line + self.measure:70}", end="", file=sys.stderr, flush=True)
        state = SimpleNamespace(**{**row, **self.latest, "iteration": int(row["iteration"])})
        return self.callback is not None and bool(self.callback(state))


def run(
    solve: Callable[[dict[str, Any]], dict[str, Any]],
    solver: Mapping[str, Any],
    shaped: Shaping | None = None,
    /,
    **options: Any,
) -> dict[str, Any]:
    """Call the extension with the solver's and the model's options, and warn if it stops short."""
    for name in solver.keys() - SolverOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    callback, shows = solver.get("callback"), solver.get("progress", False)
    observer = _Observer(callback, shows, shaped) if shows or callback is not None else None
    hooks = {"observer": observer, "watch": observer.watch if observer and callback else None}
    fields = solve({**solver, **options, **hooks})
    ending = f"{fields['status']} after {fields['iterations']} iterations"
    if fields["criterion"] == "zero_optimum":
        ending += ", at an objective that is zero to rounding"
    elif fields["relative_gap"] is not None:
        ending += f", at a relative gap of {fields['relative_gap']:.1e}"
    if shows:
        print(f"\r{ending:70}", file=sys.stderr)
    if fields["status"] in ("infeasible", "unbounded"):
        message = f"the problem is {fields['status']}; the result's ray shows why"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    elif fields["status"] != "converged":
        message = f"the solve stopped short of its tolerance {fields['tolerance']:g}: {ending}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return fields


def state_of(start: Result | None) -> Any:
    """Return what the extension needs of a warm start."""
    if start is not None and getattr(start, "_state", None) is None:
        raise TypeError("start must be a result of the same function, and not an unpickled one")
    return None if start is None else start._state

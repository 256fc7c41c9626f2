"""A sum of terms, and a map of your own."""

from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _native
from ._arrays import Vector
from ._linear import LinearMap
from ._results import FixedPoint, Solution
from ._running import SolverOptions, run
from ._terms import Function, Sum, as_function, as_sum


def _size(problem: Sum) -> int:
    for function, inner in problem.terms:
        if inner is not None:
            return inner.shape[1]
        if isinstance(function, Function) and function._native.size is not None:
            return function._native.size
        # PyProximal's least squares keeps its operator or its data.
        if getattr(function, "Op", None) is not None:
            return int(function.Op.shape[1])
        if isinstance(getattr(function, "b", None), np.ndarray):
            return int(function.b.size)
    raise ValueError("no term fixes the length of x; give x0")


def _pairs(problem: Sum, size: int) -> list[tuple[Function, LinearMap | None]]:
    return [
        (as_function(f, size if inner is None else inner.shape[0]), inner)
        for f, inner in problem.terms
    ]


def explain(terms: Any, x0: ArrayLike | None = None) -> str:
    """Say which method `minimize` would take and why, with hints for a faster route.

    Examples
    --------
    >>> import resolvent as rv
    >>> rv.explain(rv.SquaredL2().translate([3.0]) + rv.L1(0.5))[:28]
    'The method is interior-point'
    """
    problem = as_sum(terms)
    start = np.zeros(_size(problem) if x0 is None else np.size(x0))
    native = [(f._native, a._native if a else None) for f, a in _pairs(problem, start.size)]
    return _native.explain(native, {"x0": start})


def minimize(
    terms: Any,
    x0: ArrayLike | Solution | None = None,
    *,
    method: str = "auto",
    step_size: float | None = None,
    acceleration: str | None = None,
    precision: str | None = None,
    **solver: Unpack[SolverOptions],
) -> Solution:
    """Minimize a sum of terms ``f(A @ x)``. The result is in float64.

    Parameters
    ----------
    terms : Sum or list
        Such as ``LeastSquares(A, b) + L1(0.1) @ D``. Any object with a ``prox`` may be a term, and
        in a list the pair ``(f, A)`` stands for ``f @ A``.
    x0 : array_like or Solution, optional
        Where to start. The solution has its shape, and is flat without it. A solution of terms of
        the same sizes brings its duals too.
    method : str
        'auto' chooses from the structure. A wrong name lists all others.
    step_size : float, optional
        A hand-picked step, which is checked against the method's condition.
    acceleration : {'none', 'anderson', 'halpern'}, optional
        The default is Anderson's method where that measures faster.
    precision : {'f32', 'f64'}, optional
        That of a splitting method's iteration; the proof is in float64. The default is float32
        for a large problem, for as long as that makes progress.
    **solver
        See `SolverOptions`. The default tolerance is 1e-6.

    Returns
    -------
    Solution

    Examples
    --------
    >>> import resolvent as rv
    >>> rv.minimize(rv.SquaredL2().translate([3.0]) + rv.L1(0.5)).x.round(2)
    array([2.5])
    """
    problem = as_sum(terms)
    earlier = x0 if isinstance(x0, Solution) else None
    x0 = x0.x if isinstance(x0, Solution) else x0
    start = np.zeros(_size(problem)) if x0 is None else _arrays.doubles(x0, "x0")
    pairs = _pairs(problem, start.size)
    native = [(function._native, inner._native if inner else None) for function, inner in pairs]
    how: dict[str, Any] = {"method": method, "step_size": step_size, "acceleration": acceleration}
    how["precision"] = precision
    if earlier is not None and earlier.ray is None and len(earlier.duals) == len(pairs):
        how["duals"] = [_arrays.vector(dual, "a dual") for dual in earlier.duals]
    solution = Solution(**run(partial(_native.minimize, native), solver, x0=start.ravel(), **how))
    solution.x = solution.x.reshape(start.shape)
    if solution.status == "unbounded":
        solution.ray = solution.ray.reshape(start.shape)
    if not all(function.has_value for function, _ in pairs):
        solution.objective = None
    return solution


def fixed_point(
    operator: Callable[[Vector], ArrayLike],
    x0: ArrayLike,
    *,
    averagedness: float = 1.0,
    acceleration: str | None = None,
    **solver: Unpack[SolverOptions],
) -> FixedPoint:
    """Find ``x = operator(x)`` by the relaxed Krasnosel'skiĭ–Mann iteration.

    Parameters
    ----------
    operator : callable
        A nonexpansive map on arrays of the shape of ``x0``.
    x0 : array_like
        Where to start.
    averagedness : float
        The α in (0, 1] for which the map is α-averaged. The relaxation must be below 1/α. Its
        default is 1, or ½ for a map that is only nonexpansive.
    acceleration : {'none', 'anderson', 'halpern'}, optional
        The default is none.
    **solver
        See `SolverOptions`. The tolerance, 1e-6 by default, is on the relative residual.

    Returns
    -------
    FixedPoint

    Examples
    --------
    >>> fixed_point(np.cos, [0.0], acceleration="anderson").x.round(4)
    array([0.7391])
    """
    start = _arrays.doubles(x0, "x0")
    if not 0 < averagedness <= 1:
        raise ValueError(f"averagedness must be above 0 and at most 1, but is {averagedness}")
    if not np.isfinite(start).all():
        raise ValueError("x0 must be finite")
    flat = _arrays.returning_vector(lambda x: operator(x.reshape(start.shape)), "the operator")
    how = {"averagedness": averagedness, "acceleration": acceleration}
    result = FixedPoint(**run(partial(_native.fixed_point, flat), solver, x0=start.ravel(), **how))
    result.x, result.average = result.x.reshape(start.shape), result.average.reshape(start.shape)
    return result

"""A sum of terms, and a map of your own."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native
from ._arrays import Vector
from ._expressions import Variable
from ._results import FixedPoint, Solution
from ._running import SolverOptions, run
from ._terms import Formula, Function, Sum, as_function, as_sum
from ._unknowns import Unknowns

Start = ArrayLike | Solution | Mapping[Variable, ArrayLike] | None


@dataclass
class _Statement:
    """A problem as the extension takes it: real terms of one flat vector."""

    terms: list[tuple[_native.Function, _native.Linear | None]]
    constant: float
    start: Vector
    has_value: bool
    # For each term.
    is_complex: list[bool]
    # From that vector to what the user calls x.
    shown: Callable[[Vector], NDArray[Any]]
    unknowns: Unknowns | None


def _shape(problem: Sum) -> tuple[int, ...]:
    """Return the natural shape of x."""
    shapes = []
    for function, inner in problem.terms:
        if inner is not None:
            shapes.append(inner.input_shape)
        elif isinstance(function, Function):
            size = function._native.size
            if function._shape is not None:
                shapes.append(function._shape)
            elif size is not None:
                shapes.append((size // 2 if function._is_complex else size,))
        # PyProximal's least squares keeps its operator or its data.
        elif getattr(function, "Op", None) is not None:
            shapes.append((int(function.Op.shape[1]),))
        elif isinstance(getattr(function, "b", None), np.ndarray):
            shapes.append((function.b.size,))
    if not shapes:
        raise ValueError("no term fixes the length of x; give x0")
    return max((own for own in shapes if math.prod(own) == math.prod(shapes[0])), key=len)


def _is_complex(problem: Sum) -> bool:
    return any(
        getattr(function, "_is_complex", False) or (inner is not None and inner.is_complex)
        for function, inner in problem.terms
    )


def _state(terms: Any, x0: Start) -> _Statement:
    problem = as_sum(terms)
    given: Any = x0.x if isinstance(x0, Solution) else x0
    if not isinstance(problem, Formula) and (_is_complex(problem) or np.iscomplexobj(given)):
        shape = _shape(problem) if given is None else np.shape(given)
        problem = problem(Variable(shape, complex=True, name="x"))

    unknowns = None
    shown: Callable[[Vector], NDArray[Any]]
    if isinstance(problem, Formula):
        unknowns = problem._unknowns
        if isinstance(x0, Solution) and x0._unknowns is not None:
            shared = [own for own in x0._unknowns.variables if own in unknowns]
            given = {own: x0[own] for own in shared} or given
        start = unknowns.joined({} if given is None else given, "x0")
        shown = unknowns.shown
        is_complex = [term.argument.is_complex for term in problem._written]
    else:
        start = np.zeros(math.prod(_shape(problem))) if given is None else given
        shown = partial(_in_shape, np.shape(start))
        start = _arrays.vector(start, "x0")
        is_complex = [False] * len(problem.terms)

    pairs = [
        (as_function(function, start.size if inner is None else inner.shape[0]), inner)
        for function, inner in problem.terms
    ]
    return _Statement(
        terms=[(function._native, inner._native if inner else None) for function, inner in pairs],
        constant=problem._constant,
        start=start,
        has_value=all(function.has_value for function, _ in pairs),
        is_complex=is_complex,
        shown=shown,
        unknowns=unknowns,
    )


def _in_shape(shape: tuple[int, ...], vector: Vector) -> Vector:
    return vector.reshape(shape)


def explain(terms: Any, x0: Start = None) -> str:
    """Say which method `minimize` would take and why, with hints for a faster route.

    Examples
    --------
    >>> import resolvent as rv
    >>> rv.explain(rv.SquaredL2().translate([3.0]) + rv.L1(0.5))[:28]
    'The method is interior-point'
    """
    statement = _state(terms, x0)
    return _native.explain(statement.terms, {"x0": statement.start})


def minimize(
    terms: Any,
    x0: Start = None,
    *,
    method: str = "auto",
    step_size: float | None = None,
    acceleration: str | None = None,
    precision: str | None = None,
    atol: float | None = None,
    **solver: Unpack[SolverOptions],
) -> Solution:
    """Minimize a sum of terms ``f(A @ x)``. The result is in float64, or complex128.

    Parameters
    ----------
    terms : Sum or list
        Such as ``LeastSquares(A, b) + L1(0.1) @ D``. Any object with a ``prox`` may be a term, and
        in a list the pair ``(f, A)`` stands for ``f @ A``. Or terms of unknowns, such as
        ``L1()(u) + SquaredL2()(u + v - y) + (v >= 0)``, among which a scalar expression is a term
        too. A number may be added to either. If a map or the data is complex, so is x.
    x0 : array_like, dict or Solution, optional
        Where to start: x, whose shape the solution keeps, or a value for some of the unknowns.
        After a change of weights or data, pass the last solution. It brings its duals and, if the
        maps are the same objects, its plan and factorization.
    method : str
        'auto' chooses from the structure. A wrong name lists all others.
    step_size : float, optional
        A hand-picked step, which is checked against the method's condition.
    acceleration : {'none', 'anderson', 'halpern'}, optional
        The default is Anderson's method where that measures faster.
    precision : {'f32', 'f64'}, optional
        That of a splitting method's iteration; the proof is in float64. The default is float32
        for a large problem, for as long as that makes progress.
    atol : float, optional
        The run also ends once the gap is at most this, in the objective's units. That suits an
        optimum at or near zero.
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
    statement = _state(terms, x0)
    how: dict[str, Any] = {"method": method, "step_size": step_size, "acceleration": acceleration}
    how |= {
        "precision": precision,
        "atol": atol,
        "x0": statement.start,
        "constant": statement.constant,
    }
    if isinstance(x0, Solution) and x0.ray is None and len(x0.duals) == len(statement.terms):
        how["start"] = x0._state
        how["duals"] = [_arrays.packed(own, "a dual", np.iscomplexobj(own)) for own in x0.duals]

    solve = partial(_native.minimize, statement.terms)
    solution = Solution(**run(solve, solver, statement.shown, **how), _unknowns=statement.unknowns)
    solution.x = statement.shown(solution.x)
    solution.duals = list(map(_arrays.unpacked, solution.duals, statement.is_complex))
    if solution.status == "unbounded":
        solution.ray = statement.shown(solution.ray)
    if solution.status == "infeasible":
        solution.ray = list(map(_arrays.unpacked, solution.ray, statement.is_complex))
    if not statement.has_value:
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

"""Methods with all their parameters, and those whose problem is no plain sum.

All others go by name through `resolvent.minimize`. Each takes the `SolverOptions`, with a tolerance
on the relative residual, and returns a `MethodResult`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Vector, doubles, returning_vector, vector
from ._functions import Point, Zero
from ._linear import as_map
from ._results import MethodResult, ResolventResult, ThetaResult
from ._running import SolverOptions, run
from ._terms import as_function


def _function(function: Any) -> _native.Function:
    return as_function(function)._native


def _map(matrix: Any) -> _native.Linear:
    return as_map(matrix)._native_for(False)


def _metrics(metrics: tuple[ArrayLike, ArrayLike] | None) -> tuple[Vector, ...] | None:
    return None if metrics is None else tuple(doubles(each, "a metric") for each in metrics)


def generalized_forward_backward(
    smooth: Any,
    terms: Sequence[Any],
    x0: ArrayLike,
    *,
    step_size: float | Sequence[float] | None = None,
    weights: Sequence[float] | None = None,
    **solver: Unpack[SolverOptions],
) -> MethodResult:
    """Minimize ``smooth(x) + Σ terms[i](x)``. Of several step sizes, the last stays."""
    options = {"x0": vector(x0, "x0"), "step_size": step_size, "weights": weights}
    functions = [_function(term) for term in terms]
    solve = partial(_native.generalized_forward_backward, _function(smooth), functions)
    return MethodResult(**run(solve, solver, **options))


def condat_vu(
    plain: Any,
    terms: Sequence[tuple[Any, Any]],
    x0: ArrayLike,
    *,
    smooth: Any = None,
    steps: tuple[float, float] | None = None,
    dual_first: bool = False,
    preconditioned: bool = False,
    **solver: Unpack[SolverOptions],
) -> MethodResult:
    """Minimize ``plain(x) + smooth(x) + Σ g(a @ x)`` over the pairs ``(g, a)`` of ``terms``.

    Without ``smooth`` this is PDHG. The ``steps`` are the primal and the dual one.
    """
    smooth = Zero() if smooth is None else smooth
    pairs = [(_function(g), _map(a)) for g, a in terms]
    solve = partial(_native.condat_vu, _function(plain), _function(smooth), pairs)
    options = {"steps": steps, "dual_first": dual_first, "preconditioned": preconditioned}
    return MethodResult(**run(solve, solver, x0=vector(x0, "x0"), **options))


def theta_method(
    f: Any,
    g: Any,
    a: Any,
    x0: ArrayLike,
    *,
    theta: float | None = None,
    steps: tuple[float, float] | None = None,
    inner_steps: int | None = None,
    metrics: tuple[ArrayLike, ArrayLike] | None = None,
    **solver: Unpack[SolverOptions],
) -> ThetaResult:
    """Minimize ``f(x) + g(a @ x)`` by Ren's (98). Fixed ``inner_steps`` ignore the error budget.

    The ``metrics`` are his P and Q, as matrices or diagonals. The ``steps`` divide them.
    """
    options = {"x0": vector(x0, "x0"), "theta": theta, "steps": steps, "inner_steps": inner_steps}
    solve = partial(_native.theta_method, _function(f), _function(g), _map(a))
    return ThetaResult(**run(solve, solver, metrics=_metrics(metrics), **options))


def admm(
    f: Any,
    g: Any,
    a: Any,
    b: Any,
    c: ArrayLike,
    *,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    penalty: float | None = None,
    proximal: float | None = None,
    linearized: bool = False,
    dual_share: float = 1.0,
    **solver: Unpack[SolverOptions],
) -> MethodResult:
    """Minimize ``f(x) + g(u)`` subject to ``a @ x + b @ u = c``; the points are x and u.

    Both blocks may get a ``proximal`` term or be ``linearized``, and a ``dual_share`` below one
    gives the inexact Uzawa method.
    """
    a, b = as_map(a), as_map(b)
    x0, u0 = (np.zeros(a.shape[1]), np.zeros(b.shape[1])) if start is None else start
    options = {
        "x0": vector(x0, "the start"),
        "u0": vector(u0, "the start"),
        "penalty": penalty,
        "proximal": proximal,
        "linearized": linearized,
        "dual_share": dual_share,
    }
    solve = partial(_native.admm, _function(f), _function(g), _map(a), _map(b))
    return MethodResult(**run(solve, solver, c=vector(c, "c"), **options))


def linearized_bregman(
    h: Any, a: Any, c: ArrayLike, *, step_size: float | None = None, **solver: Unpack[SolverOptions]
) -> MethodResult:
    """Minimize ``h(x) + ½‖x‖²`` subject to ``a @ x = c``."""
    solve = partial(_native.linearized_bregman, _function(h), _map(a))
    return MethodResult(**run(solve, solver, c=vector(c, "c"), step_size=step_size))


def sharing(
    blocks: Sequence[Any],
    shared: Any,
    size: int,
    *,
    step_size: float | None = None,
    **solver: Unpack[SolverOptions],
) -> MethodResult:
    """Minimize ``Σ blocks[i](x[i]) + shared(Σ x[i])`` in parallel; the last dual is the price."""
    start = np.zeros(len(blocks) * size)
    solve = partial(_native.sharing, [_function(block) for block in blocks], _function(shared))
    result = MethodResult(**run(solve, solver, x0=start, step_size=step_size))
    result.x = result.x.reshape(len(blocks), size)
    return result


def exchange(blocks: Sequence[Any], size: int, **solver: Unpack[SolverOptions]) -> MethodResult:
    """Minimize ``Σ blocks[i](x[i])`` subject to ``Σ x[i] = 0``."""
    return sharing(blocks, Point(0.0), size, **solver)


def generalized_douglas_rachford(
    f: Any, g: Any, p: ArrayLike, q: ArrayLike, **solver: Unpack[SolverOptions]
) -> MethodResult:
    """Minimize ``f(x) + g(x)`` by Ren's (77), in two metrics given as matrices or diagonals."""
    p, q = doubles(p, "p"), doubles(q, "q")
    solve = partial(_native.generalized_douglas_rachford, _function(f), _function(g), p, q)
    return MethodResult(**run(solve, solver, x0=np.zeros(len(p))))


def implicit(
    f: Any,
    g: Any,
    a: Any,
    memory: Any,
    *,
    lower_block: Any = None,
    metrics: tuple[ArrayLike, ArrayLike] | None = None,
    gamma: tuple[float, float] | None = None,
    steps: tuple[float, float] | None = None,
    **solver: Unpack[SolverOptions],
) -> MethodResult:
    """Minimize ``f(x) + g(a @ x)`` by Ren's implicit scheme (67), with ``memory`` as his M.

    The ``metrics`` are his P and Q, and ``gamma`` holds the weights of x and y in his Γ.
    """
    lower = None if lower_block is None else _map(lower_block)
    solve = partial(_native.implicit, _function(f), _function(g), _map(a), _map(memory), lower)
    return MethodResult(**run(solve, solver, steps=steps, metrics=_metrics(metrics), gamma=gamma))


def metric_resolvent(
    metric: Any,
    solve: Callable[[Vector], ArrayLike],
    x0: ArrayLike,
    *,
    correction: Any = None,
    **solver: Unpack[SolverOptions],
) -> ResolventResult:
    """Solve ``0 ∈ A x`` by Xue's corrected resolvent, where ``solve`` is ``(A + metric)⁻¹``."""
    resolvent = returning_vector(solve, "solve")
    corrector = None if correction is None else _map(correction)
    method = partial(_native.metric_resolvent, _map(metric), resolvent, corrector)
    return ResolventResult(**run(method, solver, x0=vector(x0, "x0")))

"""The methods whose problem is no plain sum, or that take matrices of your own.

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
from ._running import SolverOptions, run
from .functions import Point
from .linear import as_map
from .results import MethodResult
from .terms import as_function


def _method(name: str, functions: Sequence[Any], maps: Sequence[Any]) -> Any:
    natives = [as_map(matrix)._native for matrix in maps if matrix is not None]
    return partial(_native.run_method, name, [as_function(f)._native for f in functions], natives)


def admm(
    f: Any,
    g: Any,
    a: Any,
    b: Any,
    c: ArrayLike,
    *,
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
    options = {
        "penalty": penalty,
        "proximal": proximal,
        "linearized": linearized,
        "dual_share": dual_share,
    }
    return MethodResult(**run(_method("admm", [f, g], [a, b]), solver, c=vector(c, "c"), **options))


def linearized_bregman(
    h: Any, a: Any, c: ArrayLike, *, step_size: float | None = None, **solver: Unpack[SolverOptions]
) -> MethodResult:
    """Minimize ``h(x) + ½‖x‖²`` subject to ``a @ x = c``."""
    return MethodResult(
        **run(
            _method("linearized-bregman", [h], [a]), solver, c=vector(c, "c"), step_size=step_size
        )
    )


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
    result = MethodResult(
        **run(_method("sharing", [*blocks, shared], []), solver, x0=start, step_size=step_size)
    )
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
    return MethodResult(
        **run(
            _method("generalized-douglas-rachford", [f, g], []),
            solver,
            p=p,
            q=q,
            x0=np.zeros(len(p)),
        )
    )


def implicit(
    f: Any,
    g: Any,
    a: Any,
    memory: Any,
    *,
    lower_block: Any = None,
    steps: tuple[float, float] | None = None,
    **solver: Unpack[SolverOptions],
) -> MethodResult:
    """Minimize ``f(x) + g(a @ x)`` by Ren's implicit scheme (67), with ``memory`` as his M."""
    return MethodResult(
        **run(_method("implicit", [f, g], [a, memory, lower_block]), solver, steps=steps)
    )


def metric_resolvent(
    metric: Any,
    solve: Callable[[Vector], ArrayLike],
    x0: ArrayLike,
    *,
    correction: Any = None,
    **solver: Unpack[SolverOptions],
) -> MethodResult:
    """Solve ``0 ∈ A x`` by Xue's corrected resolvent, where ``solve`` is ``(A + metric)⁻¹``."""
    options = {"solve": returning_vector(solve, "solve"), "x0": vector(x0, "x0")}
    return MethodResult(
        **run(_method("metric-resolvent", [], [metric, correction]), solver, **options)
    )

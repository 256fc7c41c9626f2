"""Resolvent as a solver for CVXPY: ``problem.solve(solver=Resolvent())``."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse
from cvxpy import settings
from cvxpy.constraints import PSD, SOC, ExpCone, PowCone3D
from cvxpy.reductions.solution import Solution as Answer
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from . import _functions as functions
from ._linear import as_map
from ._results import ConvergenceWarning, Solution
from ._solvers import minimize
from ._terms import Function, Sum

__all__ = ["Resolvent"]

_STATUSES = {
    "converged": settings.OPTIMAL,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
}
# CVXPY's users compare values to fixed places, as its interior-point solvers allow.
_TOLERANCE = 1e-8
# ADMM pays for each digit. SCS stops at 1e-5.
_SEMIDEFINITE_TOLERANCE = 1e-6
# A run that ends short is nearly optimal within this, as Clarabel's and SCS's are.
_INACCURATE_TOLERANCE = 1e-4


class Resolvent(ConicSolver):
    """Solves LPs, QPs and programs on second-order, semidefinite, exponential and power cones.

    Keywords of ``problem.solve`` go to `resolvent.minimize`; ``tol`` is 1e-8 by default, and 1e-6
    for a semidefinite program. Its result is ``problem.solver_stats.extra_stats``.
    An infeasible problem's duals hold the ray, unless CVXPY is old enough to drop them, as 1.6 is.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x = cp.Variable(2)
    >>> problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.norm(x) <= 2])
    >>> print(f"{problem.solve(solver=Resolvent()):.5f}")
    2.82843
    """

    SUPPORTED_CONSTRAINTS = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, PSD, ExpCone, PowCone3D]
    EXP_CONE_ORDER = [0, 1, 2]

    def name(self) -> str:
        """Name the solver."""
        return "RESOLVENT"

    def import_solver(self) -> None:
        """Do nothing, since it is imported."""

    def supports_quad_obj(self) -> bool:
        """Take a quadratic objective as it is."""
        return True

    def cite(self, data: Any) -> str:
        """Give no citation."""
        return ""

    def apply(self, problem: Any) -> tuple[dict[str, Any], Any]:
        """Pass on the objective's constant too, so that a gap is relative to all of it."""
        data, inverse_data = super().apply(problem)
        return {**data, settings.OFFSET: inverse_data[settings.OFFSET]}, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> tuple[Solution, Any]:
        """Minimize ``½ xᵀPx + cᵀx`` with ``b − A x`` in the cones."""
        slopes = data[settings.C]
        terms: Sum = functions.Linear(slopes)
        if settings.P in data and data[settings.P].nnz > 0:
            terms = functions.Quadratic(data[settings.P], slopes)
        order = _cone_by_cone(data[settings.PARAM_PROB].constraints)
        if order.size > 0:
            matrix = data[settings.A].tocsr(copy=True)
            matrix.data *= -1
            if data[self.DIMS].psd:
                matrix = matrix[order]
            terms += _constraint(matrix, data[settings.B][order], data[self.DIMS])

        cache = {} if solver_cache is None else solver_cache
        start = cache.get(self.name()) if warm_start else None
        if start is None or start.status != "converged" or start.x.size != slopes.size:
            start = np.zeros(slopes.size)

        tolerance = _SEMIDEFINITE_TOLERANCE if data[self.DIMS].psd else _TOLERANCE
        options: dict[str, Any] = {"tol": tolerance, "progress": verbose, **solver_opts}
        options.pop("use_quad_obj", None)
        with warnings.catch_warnings():
            # CVXPY reports the status.
            warnings.simplefilter("ignore", ConvergenceWarning)
            solution = minimize(terms + float(data[settings.OFFSET]), start, **options)
        cache[self.name()] = solution
        return solution, order

    def invert(self, solved: tuple[Solution, Any], inverse_data: Any) -> Answer:
        """Give the result in CVXPY's terms."""
        solution, order = solved
        status = _status_of(solution)
        statistics = {
            settings.SOLVE_TIME: solution.seconds,
            settings.NUM_ITERS: solution.iterations,
            settings.EXTRA_STATS: solution,
        }

        duals = {}
        by_term = solution.ray if status == settings.INFEASIBLE else solution.duals
        if len(by_term) > 1 and status != settings.UNBOUNDED:
            equations, others = np.split(
                -by_term[1][np.argsort(order)], [inverse_data[self.DIMS].zero]
            )
            duals = get_dual_values(equations, extract_dual_value, inverse_data[self.EQ_CONSTR])
            duals |= get_dual_values(others, _dual_of, inverse_data[self.NEQ_CONSTR])

        if status not in settings.SOLUTION_PRESENT:
            value = np.inf if status == settings.INFEASIBLE else -np.inf
            return Answer(status, value, {}, duals, statistics)
        point = {inverse_data[self.VAR_ID]: solution.x}
        return Answer(status, solution.objective, point, duals, statistics)


def _status_of(solution: Solution) -> Any:
    if solution.status in _STATUSES:
        return _STATUSES[solution.status]
    error = solution.violation if solution.relative_gap is None else solution.relative_gap
    return settings.OPTIMAL_INACCURATE if error <= _INACCURATE_TOLERANCE else settings.USER_LIMIT


def _dual_of(values: Any, offset: int, constraint: Any) -> tuple[Any, int]:
    dual, end = extract_dual_value(values, offset, constraint)
    return dual.reshape(constraint.shape, order="F") if _is_batch(constraint) else dual, end


def _is_batch(constraint: Any) -> bool:
    return isinstance(constraint, PSD) and constraint.expr.ndim > 2


def _cone_by_cone(constraints: list[Any]) -> Any:
    """Return the order of the rows in which no batch of matrices is interleaved."""
    rows, start = [np.arange(0)], 0
    for constraint in constraints:
        own = start + np.arange(constraint.size)
        rows.append(
            own.reshape(-1, constraint.num_cones()).T.ravel() if _is_batch(constraint) else own
        )
        start += constraint.size
    return np.concatenate(rows)


def _constraint(matrix: Any, offsets: Any, cones: Any) -> Sum:
    """Return the term for ``matrix @ x + offsets`` in the cones."""
    # An infinite bound holds for every point or for none, and so does a row of zeros.
    is_infinite = np.isinf(offsets)
    if is_infinite.any():
        if is_infinite[cones.zero + cones.nonneg :].any():
            raise ValueError("a cone's constraint has an infinite constant")
        holds = (np.arange(offsets.size) >= cones.zero) & (offsets > 0)
        matrix = scipy.sparse.diags(1.0 - is_infinite) @ matrix
        offsets = np.where(is_infinite, np.where(holds, 0.0, -1.0), offsets)

    # As a shift, a far bound would swallow the digits of its row.
    inequalities = slice(cones.zero, cones.zero + cones.nonneg)
    bounds, offsets = -offsets[inequalities], offsets.copy()
    offsets[inequalities] = 0

    second_order = functions.SecondOrderCone()
    powers = {exponent: functions.PowerCone(exponent) for exponent in set(cones.p3d)}
    parts: list[tuple[Function, int]] = [
        (functions.Point(0.0), cones.zero),
        (functions.Box(bounds if bounds.size else 0.0), cones.nonneg),
        *((second_order, length) for length in cones.soc),
        *((functions.PSDCone(side), side * side) for side in cones.psd),
        (functions.ExponentialCone(), 3 * cones.exp),
        *((powers[exponent], 3) for exponent in cones.p3d),
    ]

    # CVXPY constrains the symmetric part of a matrix.
    mirrored = np.arange(offsets.size)
    start = cones.zero + cones.nonneg + sum(cones.soc)
    for side in cones.psd:
        block = mirrored[start : start + side * side]
        block[:] = block.reshape(side, side).T.ravel()
        start += side * side
    if cones.psd:
        matrix = (matrix + matrix[mirrored]) / 2
        offsets = (offsets + offsets[mirrored]) / 2

    cone = functions.SeparableSum([part for part in parts if part[1] > 0])
    return Sum([(cone.translate(-offsets), as_map(matrix))])

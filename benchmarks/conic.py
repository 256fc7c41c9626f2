"""Resolvent as CVXPY's solver, beside Clarabel and, on semidefinite programs, SCS.

Usage: scripts/benchmark conic [FOLDER ...]

It solves generated LPs, QPs and cone programs, or else the `.mat` files of the `programs` benchmark
and the SDPLIB files (`.dat-s`) in each folder. CVXPY's own reduction is not timed.
"""

import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sparse
from resolvent.cvxpy import Resolvent

from .programs import read

Models = Iterator[tuple[str, Any]]


def generated() -> Models:
    random = np.random.default_rng(0)
    x = cp.Variable(1200)
    band = sparse.random(600, 1200, 0.005, random_state=1) + sparse.eye(600, 1200)
    rows = [band @ x == band @ random.random(1200), x >= 0]
    yield "LP, sparse", cp.Problem(cp.Minimize(random.random(1200) @ x), rows)

    flows, costs = cp.Variable((60, 60), nonneg=True), random.random((60, 60))
    rows = [cp.sum(flows, 0) == 1, cp.sum(flows, 1) == 1]
    yield "LP, transport", cp.Problem(cp.Minimize(cp.sum(cp.multiply(costs, flows))), rows)

    features, w = random.standard_normal((500, 50)), cp.Variable(50)
    data = features @ random.standard_normal(50) + random.standard_t(2, 500)
    misfit, labels = features @ w - data, np.sign(data)
    margins = cp.multiply(labels, features @ w)
    yield "QP, lasso", cp.Problem(cp.Minimize(cp.sum_squares(misfit) + 50 * cp.norm1(w)))
    yield "QP, SVM", cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - margins)) + cp.sum_squares(w)))

    states, inputs = cp.Variable((8, 201)), cp.Variable((2, 200))
    step = np.eye(8) - 0.05 * random.random((8, 8))
    moves = states[:, 1:] == step @ states[:, :-1] + random.standard_normal((8, 2)) @ inputs
    cost, rows = cp.sum_squares(states) + cp.sum_squares(inputs), [moves, states[:, 0] == 1]
    yield "QP, control", cp.Problem(cp.Minimize(cost), [*rows, cp.abs(inputs) <= 0.5])
    yield "SOCP, control", cp.Problem(cp.Minimize(cost), [*rows, cp.norm(inputs, axis=0) <= 0.5])

    yield "SOCP, root lasso", cp.Problem(cp.Minimize(cp.norm(misfit) + cp.norm1(w)))
    picture = cp.Variable((40, 40))
    noisy = np.kron(random.random((4, 4)), np.ones((10, 10))) + random.normal(0, 0.1, (40, 40))
    cost = cp.sum_squares(picture - noisy) + 0.2 * cp.tv(picture)
    yield "SOCP, total variation", cp.Problem(cp.Minimize(cost))
    shares, factors = cp.Variable(500, nonneg=True), features[:, :20].T / 20
    risk = cp.norm(cp.hstack([factors @ shares, 0.1 * shares]))
    rows = [cp.sum(shares) == 1, risk <= 0.05]
    yield "SOCP, portfolio", cp.Problem(cp.Maximize(random.random(500) @ shares), rows)

    cost = cp.sum(cp.logistic(-margins)) + cp.norm1(w)
    yield "Exponential, logistic", cp.Problem(cp.Minimize(cost))
    rows = [cp.sum(shares) == 1, factors @ shares == factors @ random.dirichlet(np.ones(500))]
    yield "Exponential, entropy", cp.Problem(cp.Maximize(cp.sum(cp.entr(shares))), rows)
    bounds = cp.Variable(500)
    cones = [cp.PowCone3D(bounds, np.ones(500), misfit, 2 / 3)]
    yield "Power, 1.5-norm fit", cp.Problem(cp.Minimize(cp.sum(bounds)), cones)


def quadratic_program(path: Path) -> Any:
    program = read(path)
    x, matrix = cp.Variable(program.slopes.size), program.matrix.tocsr()
    equal = program.low == program.high
    upper, lower = np.isfinite(program.high) & ~equal, np.isfinite(program.low) & ~equal
    rows = [matrix[equal] @ x == program.high[equal]] if equal.any() else []
    rows += [matrix[upper] @ x <= program.high[upper]] if upper.any() else []
    rows += [matrix[lower] @ x >= program.low[lower]] if lower.any() else []
    cost = program.slopes @ x + program.constant
    if program.hessian.nnz:
        cost += cp.quad_form(x, program.hessian, assume_PSD=True) / 2
    return cp.Problem(cp.Minimize(cost), rows)


def semidefinite_program(path: Path) -> Any:
    """Read `min cᵀx` with `Σ xᵢ Fᵢ − F₀ ⪰ 0`, in the sparse SDPA format."""
    lines = [line for line in path.read_text().splitlines() if line.strip()[:1] not in '"*']
    numbers = [[float(word) for word in re.findall(r"[-+.\deE]+", line)] for line in lines]
    count, sides, cells = int(numbers[0][0]), numbers[2], np.array(numbers[4:])
    x, rows = cp.Variable(count), []
    for block, signed_side in enumerate(sides, 1):
        side, own = abs(int(signed_side)), cells[cells[:, 1] == block]
        own = np.vstack([own, own[own[:, 2] != own[:, 3]][:, [0, 1, 3, 2, 4]]])
        term, _, row, column = own[:, :4].astype(int).T
        places = (row - 1) * side + column - 1
        stack = sparse.csc_matrix((own[:, 4], (places, term)), (side * side, count + 1))
        flat = stack[:, 1:] @ x - stack[:, 0].toarray().ravel()
        is_diagonal = signed_side < 0 or side == 1
        matrix = cp.reshape(flat, (side, side), "C")
        rows.append(flat[:: side + 1] >= 0 if is_diagonal else matrix >> 0)
    return cp.Problem(cp.Minimize(np.array(numbers[3]) @ x), rows)


def stored(folder: Path) -> Models:
    readers: dict[str, Callable[[Path], Any]] = {
        ".mat": quadratic_program,
        ".dat-s": semidefinite_program,
    }
    for path in sorted(folder.iterdir()):
        if path.suffix in readers:
            yield path.stem, readers[path.suffix](path)


def timed(model: Any, solver: Any) -> tuple[str, float, float]:
    """Return the status, the objective and the least processor time of three solves."""
    data, chain, inverse = model.get_problem_data(solver, solver_opts={})
    seconds = np.inf
    for _ in range(3):
        start = time.process_time()
        solved = chain.solve_via_data(model, data, solver_opts={})
        seconds = min(seconds, time.process_time() - start)
        if seconds > 1:
            break
    answer = chain.invert(solved, inverse)
    return answer.status, np.nan if answer.opt_val is None else answer.opt_val, seconds


def compare(models: Models) -> None:
    totals, ratios, counts = np.zeros(2), [], np.zeros(2, int)
    for name, model in models:
        is_semidefinite = any(isinstance(own, cp.PSD) for own in model.constraints)
        results = [
            timed(model, Resolvent()),
            timed(model, cp.SCS if is_semidefinite else cp.CLARABEL),
        ]
        are_decided = [status in ["optimal", "infeasible", "unbounded"] for status, *_ in results]
        counts += are_decided
        if all(are_decided):
            totals += [seconds for *_, seconds in results]
            ratios.append(results[0][2] / results[1][2])
        shown = (
            f"{status:20} {value:15.8g} {1e3 * time:8.1f} ms" for status, value, time in results
        )
        print(f"{name:22}", *shown, f"{results[0][2] / results[1][2]:5.2f}×", flush=True)
    print(
        f"Decided: ours {counts[0]}, the peer's {counts[1]}. Where both decide, our time over its "
        f"is {totals[0] / totals[1]:.2f} in all, and {np.median(ratios):.2f} at the median."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for models in [stored(Path(folder)) for folder in sys.argv[1:]] or [generated()]:
        compare(models)

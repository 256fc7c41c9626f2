"""`minimize` on linear and quadratic programs, beside SCS and OSQP.

Usage: scripts/benchmark programs [FOLDER]

The folder holds `.mat` files of `min ½xᵀPx + qᵀx + r` with `l ≤ Ax ≤ u`, and `optima.json`, where
null means infeasible. Without one, it generates sparse programs of growing size.
"""

import json
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import osqp
import resolvent as rv
import scipy.io
import scipy.sparse as sparse
import scs

from .measure import peak_megabytes

ACCURACY, PEER_TOLERANCE, PEER_SECONDS, INFINITE = 1e-4, 1e-6, 30.0, 1e19


@dataclass
class Program:
    hessian: Any
    slopes: Any
    constant: float
    matrix: Any
    low: Any
    high: Any

    def value(self, x: Any) -> float:
        return float(x @ (self.hessian @ x) / 2 + self.slopes @ x + self.constant)

    def violation(self, x: Any) -> float:
        image = self.matrix @ x
        misses = np.maximum(self.low - image, image - self.high)
        return float(np.max(misses / (1 + abs(self.matrix) @ abs(x))))

    def in_units(self, columns: Any, rows: Any) -> "Program":
        right = sparse.diags(columns)
        return replace(
            self,
            hessian=right @ self.hessian @ right,
            slopes=columns * self.slopes,
            matrix=sparse.diags(rows) @ self.matrix @ right,
            low=rows * self.low,
            high=rows * self.high,
        )


def read(path: Path) -> Program:
    parts = scipy.io.loadmat(path)
    slopes, constant, low, high = (parts[name].astype(float).ravel() for name in "qrlu")
    low[low <= -INFINITE], high[high >= INFINITE] = -np.inf, np.inf
    hessian, matrix = (sparse.csc_matrix(parts[name], dtype=float) for name in "PA")
    return Program(hessian, slopes, constant[0], matrix, low, high)


def by_resolvent(program: Program) -> tuple[str, Any]:
    objective = rv.Quadratic(program.hessian, program.slopes)
    solution = rv.minimize(objective + rv.Box(program.low, program.high) @ program.matrix)
    return solution.status, solution.x


def by_scs(program: Program) -> tuple[str, Any]:
    matrix, equal = program.matrix.tocsr(), program.low == program.high
    upper, lower = np.isfinite(program.high) & ~equal, np.isfinite(program.low) & ~equal
    data = {
        "P": sparse.triu(program.hessian, format="csc"),
        "A": sparse.vstack([matrix[equal], matrix[upper], -matrix[lower]], format="csc"),
        "b": np.concatenate([program.high[equal], program.high[upper], -program.low[lower]]),
        "c": program.slopes,
    }
    cones = {"z": int(equal.sum()), "l": int(upper.sum() + lower.sum())}
    limits = {"eps_abs": PEER_TOLERANCE, "eps_rel": PEER_TOLERANCE, "time_limit_secs": PEER_SECONDS}
    result = scs.solve(data, cones, verbose=False, **limits)
    return result["info"]["status"], result["x"]


def by_osqp(program: Program) -> tuple[str, Any]:
    solver = osqp.OSQP()
    limits = {"eps_abs": PEER_TOLERANCE, "eps_rel": PEER_TOLERANCE, "time_limit": PEER_SECONDS}
    hessian, matrix = sparse.triu(program.hessian, format="csc"), program.matrix.tocsc()
    solver.setup(
        hessian,
        program.slopes,
        matrix,
        program.low,
        program.high,
        verbose=False,
        max_iter=100_000,
        **limits,
    )
    result = solver.solve(raise_error=False)
    return result.info.status.removeprefix("primal "), result.x


SOLVERS: dict[str, Callable[[Program], tuple[str, Any]]] = {
    "Resolvent": by_resolvent,
    "SCS": by_scs,
    "OSQP": by_osqp,
}


def verdict(program: Program, optimum: float | None, status: str, x: Any) -> str:
    if status == "infeasible":
        return "diagnosed" if optimum is None else "false"
    if status not in ["converged", "solved"]:
        return "false" if status == "unbounded" else "stopped"
    if optimum is None:
        return "false"
    error = abs(program.value(x) - optimum) / max(1, abs(optimum))
    return "solved" if max(error, program.violation(x)) <= ACCURACY else "false"


def collection(folder: Path) -> None:
    optima = json.loads((folder / "optima.json").read_text())
    for decades in [0, 1.5]:
        for solver, solve in SOLVERS.items():
            random, seconds, failures = np.random.default_rng(0), 0.0, []
            verdicts: Counter[str] = Counter()
            for name, optimum in optima.items():
                program = read(folder / f"{name}.mat")
                rows, columns = (
                    10 ** random.uniform(-decades, decades, n) for n in program.matrix.shape
                )
                scaled = program.in_units(columns, rows)
                start = time.process_time()
                status, x = solve(scaled)
                seconds += 0 if optimum is None else time.process_time() - start
                outcome = verdict(program, optimum, status, columns * x)
                verdicts[outcome] += 1
                failures += [name] if outcome in ["false", "stopped"] else []
            print(f"units 1e±{decades} {solver:9} {seconds:6.2f} s", dict(verdicts), *failures)


def generated(size: int, reach: int, is_linear: bool) -> Program:
    """A feasible, bounded program whose rows join five unknowns within `reach` of each other."""
    random, count = np.random.default_rng(size), size // 2
    rows = np.repeat(np.arange(count), 5)
    columns = (2 * rows + random.integers(reach, size=rows.size)) % size
    matrix = sparse.csc_matrix((random.standard_normal(rows.size), (rows, columns)), (count, size))
    image, slack = matrix @ random.random(size), np.where(random.random(count) < 0.5, 0, 0.3)
    return Program(
        hessian=sparse.diags(random.random(size) * (not is_linear), format="csc"),
        slopes=random.standard_normal(size),
        constant=0.0,
        matrix=sparse.vstack([matrix, sparse.eye(size)], format="csc"),
        low=np.concatenate([image - slack, np.zeros(size)]),
        high=np.concatenate([image + slack, np.ones(size)]),
    )


def growth() -> None:
    def report(solve: Callable[[Program], tuple[str, Any]], program: Program) -> None:
        status, x = solve(program)
        print(f"{status[:12]:12} {program.value(x):14.7g}", end="")

    for is_linear in [False, True]:
        for size, reach in [
            (2_000, 30),
            (20_000, 30),
            (200_000, 30),
            (2_000, 2_000),
            (20_000, 20_000),
        ]:
            program = generated(size, reach, is_linear)
            print("LP" if is_linear else "QP", f"{size} unknowns, reach {reach}")
            for solver, solve in SOLVERS.items():
                print(f"  {solver:10}", end="")
                megabytes, seconds = peak_megabytes(partial(report, solve, program))
                print(f"{seconds:8.2f} s {megabytes:7.0f} MB", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 1:
        collection(Path(sys.argv[1]))
    else:
        growth()

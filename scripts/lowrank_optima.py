"""Solve small low-rank problems with CVXPY and Clarabel, for the tests to compare with.

Usage: python scripts/lowrank_optima.py > crates/resolvent/tests/data/lowrank.json
"""

import itertools
import json

import cvxpy as cp
import numpy as np


def main() -> None:
    random = np.random.default_rng(2)
    cases = []
    for shape, model, nonneg, missing in itertools.product(
        [(12, 7), (16, 22)], ["separate", "exact", "complete"], [False, True], [0.0, 0.3]
    ):
        data = random.normal(0.7, 1, (shape[0], 2)) @ random.normal(0.7, 1, (2, shape[1]))
        data += 0.1 * random.standard_normal(shape) + 6 * (random.random(shape) < 0.08)
        data, seen = np.round(64 * data) / 64, random.random(shape) >= missing
        sparse_weight, rank_weight = 0.3, 1.2
        low_rank = cp.Variable(shape)
        residual = (data - low_rank)[seen]
        loss = {
            "separate": cp.sum(cp.huber(residual, sparse_weight)) / 2,
            "exact": sparse_weight * cp.norm1(residual),
            "complete": cp.sum_squares(residual) / 2,
        }[model]
        objective = cp.Minimize(loss + rank_weight * cp.normNuc(low_rank))
        problem = cp.Problem(objective, [low_rank >= 0] if nonneg else [])
        problem.solve(solver=cp.CLARABEL)
        if problem.status != cp.OPTIMAL:
            raise RuntimeError(f"Clarabel ended as {problem.status}")
        cases.append(
            {
                "model": model,
                "nonneg": nonneg,
                "weights": [sparse_weight, rank_weight],
                "optimum": problem.value,
                "data": np.ma.masked_array(data, ~seen).tolist(),
            }
        )

    print("[\n" + ",\n".join(json.dumps(case, separators=(",", ":")) for case in cases) + "\n]")


if __name__ == "__main__":
    main()

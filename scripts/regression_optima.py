"""Solve small fits with CVXPY and Clarabel, for the tests to compare with.

Usage: python scripts/regression_optima.py > crates/resolvent/tests/data/regression.json
"""

import itertools
import json

import cvxpy as cp
import numpy as np


def main() -> None:
    random = np.random.default_rng(3)
    cases = []
    for shape, loss, l1_ratio, variant in itertools.product(
        [(30, 8), (15, 24)],
        ["squared", "logistic", "hinge"],
        [1.0, 0.4, 0.0],
        ["plain", "nonneg", "weighted", "standardized", "no intercept"],
    ):
        design = (random.integers(-3, 7, shape) * (random.random(shape) < 0.6)).astype(float)
        design[:, 1] += 4 * design[:, 0]
        scores = design[:, :4] @ [1, 0.2, -1, 0.5] + 2 * random.standard_normal(shape[0])
        targets = scores.round(1) if loss == "squared" else np.sign(scores - scores.mean())
        shares = random.integers(0, 4, shape[0]) if variant == "weighted" else np.ones(shape[0])
        weight = 0.3 if loss == "squared" else 0.03
        w, intercept = cp.Variable(shape[1], nonneg=variant == "nonneg"), cp.Variable()
        z = design @ w + (0 if variant == "no intercept" else intercept)
        losses = {
            "squared": cp.square(targets - z) / 2,
            "logistic": cp.logistic(-cp.multiply(targets, z)),
            "hinge": cp.pos(1 - cp.multiply(targets, z)),
        }[loss]
        scaled = cp.multiply(design.std(axis=0), w) if variant == "standardized" else w
        penalty = l1_ratio * cp.norm1(scaled) + (1 - l1_ratio) / 2 * cp.sum_squares(scaled)
        problem = cp.Problem(cp.Minimize(shares @ losses / shares.sum() + weight * penalty))
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-9)
        if problem.status != cp.OPTIMAL:
            raise RuntimeError(f"Clarabel ended as {problem.status}")
        cases.append(
            {
                "loss": loss,
                "l1_ratio": l1_ratio,
                "variant": variant,
                "weight": weight,
                "optimum": problem.value,
                "shares": shares.astype(int).tolist(),
                "targets": targets.tolist(),
                "design": design.astype(int).ravel().tolist(),
            }
        )

    print("[\n" + ",\n".join(json.dumps(case, separators=(",", ":")) for case in cases) + "\n]")


if __name__ == "__main__":
    main()

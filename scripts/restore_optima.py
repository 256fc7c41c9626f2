"""Solve small restoration problems with CVXPY and Clarabel, for the tests to compare with.

Usage: python scripts/restore_optima.py > crates/resolvent/tests/data/restore.json
"""

import itertools
import json
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Shape = tuple[int, ...]


def blur_matrix(shape: Shape, psf: NDArray[np.float64], periodic: bool) -> tuple[Any, Shape]:
    """The convolution from the scene to the frame, and the scene's shape."""
    size = np.array(psf.shape)
    scene = shape if periodic else tuple(np.array(shape) + size - 1)
    start = 0 if periodic else size - 1 - size // 2
    matrix = sp.lil_array((np.prod(shape), np.prod(scene)))
    for row, point in enumerate(np.ndindex(shape)):
        for tap in np.ndindex(psf.shape):
            source = np.array(point) + start - (np.array(tap) - size // 2)
            column = np.ravel_multi_index(source, scene, mode="wrap" if periodic else "raise")
            matrix[row, column] += psf[tap] / psf.sum()
    return matrix.tocsr(), scene


def difference_matrix(scene: Shape, axis: int, periodic: bool) -> Any:
    index = np.arange(np.prod(scene)).reshape(scene)
    following = np.take(
        index, np.arange(scene[axis]) + 1, axis, mode="wrap" if periodic else "clip"
    )
    identity = sp.eye_array(index.size, format="csr")
    return identity[following.ravel()] - identity


def optimum(case: dict[str, Any]) -> float:
    shape, periodic = tuple(case["shape"]), case["boundary"] == "periodic"
    data = np.reshape(case["data"], (-1, case["channels"]))
    blur, scene = blur_matrix(shape, np.reshape(case["psf"], case["psf_shape"]), periodic)
    x = cp.Variable((blur.shape[1], case["channels"]))
    edges = cp.hstack(
        [difference_matrix(scene, axis, periodic) @ x / h for axis, h in enumerate(case["spacing"])]
    )
    variation = cp.sum(cp.norm(edges, axis=1) if case["tv"] == "iso" else cp.abs(edges))
    constraints = []
    if case["loss"] == "l2":
        loss = cp.sum_squares(blur @ x - data) / 2
    elif case["loss"] == "l1":
        loss = cp.sum(cp.abs(blur @ x - data))
    else:
        loss = cp.sum(cp.kl_div(data, blur @ x))
        constraints.append(x >= 0)
    if case["bounds"]:
        constraints += [x >= case["bounds"][0], x <= case["bounds"][1]]
    problem = cp.Problem(cp.Minimize(loss + case["weight"] * variation), constraints)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-8, tol_feas=1e-8)
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"Clarabel ended as {problem.status} on {case}")
    return float(problem.value)


def main() -> None:
    random = np.random.default_rng(1)
    geometries = [
        ((23,), (4,), 1, [1.0]),
        ((9, 11), (3, 4), 1, [1.0, 1.0]),
        ((6, 5), (2, 3), 3, [1.0, 1.0]),
        ((5, 4, 5), (3, 2, 2), 1, [2.5, 1.0, 0.5]),
    ]

    cases = []
    for geometry, loss, tv, blur, bounded in itertools.product(
        geometries,
        ["l2", "l1", "poisson"],
        ["iso", "aniso"],
        ["none", "open", "periodic"],
        [False, True],
    ):
        shape, psf_shape, channels, spacing = geometry
        psf_shape = (1,) * len(shape) if blur == "none" else psf_shape
        step = np.indices(shape).sum(axis=0) > sum(shape) / 2 - 1
        level = np.where(step, 14.0, 1.0)[..., None] * np.ones(channels)
        case = {
            "shape": shape,
            "channels": channels,
            "spacing": spacing,
            "loss": loss,
            "tv": tv,
            "boundary": "periodic" if blur == "periodic" else "open",
            "bounds": [2.0, 12.5] if bounded else None,
            "weight": round((1.0 if loss == "l2" else 0.25) * random.uniform(0.3, 1.5), 2),
            "psf_shape": psf_shape,
            "psf": random.integers(1, 9, np.prod(psf_shape)).tolist(),
            "data": random.poisson(level).ravel().tolist(),
        }
        cases.append({**case, "optimum": optimum(case)})

    print("[\n" + ",\n".join(json.dumps(case, separators=(",", ":")) for case in cases) + "\n]")


if __name__ == "__main__":
    main()

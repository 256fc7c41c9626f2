"""What inexact inner work saves, for the truncated SVD and for the prox of the total variation."""

import time
from typing import Any

import numpy as np
import resolvent as rv

from . import data
from .data import Array, Inputs
from .page import Page

GAP = 1e-4
PATIENCE = 20.0
EXACT = (0.0, 2.0)
# The low-rank default. Naming it turns off the eased threshold, as in the other rows.
BUDGET = (8.0, 1.1)
# No error exceeds this, so every inner loop ends after its first step.
BOUNDLESS = (1e100, 2.0)


def _row(label: str, name: str, is_met: bool, iterations: int, seconds: float) -> list[Any]:
    return [label, name, iterations, f"{seconds:.2f}" if is_met else f"not within {seconds:.0f}"]


def _deconvolve(
    seen: Array, lower_bound: float, inner_steps: int | None, **options: Any
) -> tuple[bool, int, float]:
    problem, watching = data.deconvolution(seen, inner_steps), 0.0

    def is_close(row: Any) -> bool:
        nonlocal watching
        start, x = time.perf_counter(), row.x.clip(0, 255)
        objective = problem.smooth(x) + problem.norm(x)
        watching += time.perf_counter() - start
        return bool(objective - lower_bound <= GAP * objective)

    result = problem.by_gfb(tol=0, time_limit=PATIENCE, callback=is_close, **options)
    return result.status == "interrupted", result.iterations, result.seconds - watching


def run(inputs: Inputs, page: Page) -> None:
    frames, random, rows = inputs.frames(2), np.random.default_rng(0), []
    matrix = inputs.low_rank(20, random)
    matrix[random.random(matrix.shape) < 0.7] = np.nan
    for name, budget in {"exact": EXACT, "a share of 8": BUDGET, "1 sweep": BOUNDLESS}.items():
        options: dict[str, Any] = {"tol": GAP, "error_budget": budget, "time_limit": PATIENCE}
        results = {
            "SVD, video": rv.separate(frames, *data.video_weights(frames), **options),
            "SVD, completion": rv.complete(matrix, float(np.nanstd(matrix)), **options),
        }
        for label, result in results.items():
            rows.append(
                _row(label, name, result.status == "converged", result.iterations, result.seconds)
            )
    rows.sort(key=lambda row: row[0])

    seen = data.degraded(inputs.photograph(2), 1, "l2")
    problem = data.deconvolution(seen)
    terms = problem.smooth + problem.split[0] @ problem.split[1] + problem.bounds
    best = rv.minimize(terms, seen, method="pdhg", tol=GAP / 100)
    assert best.objective is not None
    assert best.gap is not None
    bound = best.objective - best.gap
    rows.append(_row("TV", "exact", *_deconvolve(seen, bound, None, error_budget=EXACT)))
    for share in [0.5, 2, 8]:
        rows.append(
            _row(
                "TV",
                f"a share of {share}",
                *_deconvolve(seen, bound, None, error_budget=(share, 1.1)),
            )
        )
    for steps in [1, 5, 20]:
        rows.append(
            _row("TV", f"{steps} step{'s' * (steps > 1)}", *_deconvolve(seen, bound, steps))
        )
    page.table("inexactness", ["Inner work", "Accuracy", "Iterations", "Seconds"], rows)

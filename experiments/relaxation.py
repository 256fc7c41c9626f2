"""Relaxation schedules and varying steps for GFB (Liang, Fadili and Peyré, §7.4 and §7.5)."""

from typing import Any

import numpy as np

from . import data
from .data import Inputs
from .page import Page, panels

MOST_STEPS = 1000
COUNTS = np.arange(1, MOST_STEPS + 1)


def _schedules(limit: float) -> dict[str, Any]:
    """For the limit 1/α."""
    return {
        **{f"1/({share}α)": limit / share for share in [4, 3, 2, 1.2, 1.05]},
        "1": 1.0,
        "random": list(np.random.default_rng(0).uniform(0, limit, MOST_STEPS)),
        "rising": list(limit * (1 / 1.05 - (1 / 1.05 - 0.5) / np.sqrt(COUNTS))),
    }


def run(inputs: Inputs, page: Page) -> None:
    problem, (figure, axes) = data.pursuit(inputs), panels(1, 3, 4)

    def count(panel: Any, label: str, tol: float = 1e-6, **options: Any) -> str:
        result = problem.by_gfb(tol=tol, max_iter=MOST_STEPS, **options)
        if panel:
            panel.semilogy(result.trace["iteration"], result.trace["residual"], label=label)
        return str(result.iterations) if result.status == "converged" else f"over {MOST_STEPS}"

    rows: list[list[Any]] = []
    for step, panel in zip([1.0, 1.5], axes, strict=False):
        schedules = _schedules(2 - step / 2).items()
        rows.append(
            [
                step,
                *(
                    count(panel, name, step_size=step, relaxation=values)
                    for name, values in schedules
                ),
            ]
        )
        panel.set(title=f"Relaxations at γ = {step}", xlabel="iteration", ylabel="residual")
    page.table("relaxation", ["Step γ", *_schedules(1)], rows)

    steps = {
        "1.5": 1.5 + 0 * COUNTS,
        "1.5 + 0.4/1.1ᵏ": 1.5 + 0.4 / 1.1**COUNTS,
        "1.5 + 0.4/k²": 1.5 + 0.4 / COUNTS**2,
    }
    rows = []
    for tolerance, panel in [("1e-6", None), ("1e-9", axes[2])]:
        rows.append([f"Iterations to {tolerance}"])
        for name, values in steps.items():
            options = {"step_size": list(values), "relaxation": [1.0, *(2 - values[1:] / 2) / 1.05]}
            rows[-1].append(count(panel, name, float(tolerance), **options))
    page.table("steps", ["Step γₖ", *steps], rows)
    axes[2].set(title="Varying steps", xlabel="iteration")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside left center")
    axes[2].legend()
    page.figure("relaxation", figure)

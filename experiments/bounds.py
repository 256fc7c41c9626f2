"""Observed rates beside the bounds of Liang, Fadili and Peyré."""

from typing import Any

import numpy as np
import resolvent as rv

from . import data
from .data import Inputs
from .page import Page, panels

# The pointwise bound needs errors that fall faster than 1/k².
BUDGET = (0.5, 2.1)


def huber(_: Inputs, page: Page) -> None:
    widths, rows = np.array([1.0, 1.25]), []
    figure, axes = panels(1, 2)
    for step, paper in [(0.5, "0.60, 0.72"), (1.0, "0.20, 0.60")]:
        run = rv.fixed_point(
            lambda x, step=step: x - step * np.clip(x / widths, -1, 1),  # type: ignore[misc]
            [10.0, 10.0],
            averagedness=step / 2,
            tol=1e-12,
        )
        predicted = np.sqrt(1 - step * (2 - step) / widths.max() ** 2)
        rows.append([step, f"{run.rate:.2f}, {predicted:.2f}", paper])
        count, residual = run.trace["iteration"], run.trace["residual"]
        (line,) = axes[0].loglog(count, residual, label=f"γ = {step}")
        axes[0].loglog(count, run.trace["estimated_bound"], "--", color=line.get_color())
        entry = np.flatnonzero(residual < 0.99 * step)[0]
        axes[1].semilogy(count, residual, color=line.get_color())
        axes[1].semilogy(
            count[entry:],
            residual[entry] * predicted ** (count[entry:] - count[entry]),
            "--",
            color=line.get_color(),
        )

    axes[0].set(title="Residual, and the global bound", xlabel="iteration", ylim=(1e-3, None))
    axes[1].set(title="Residual, and the predicted local rate", xlabel="iteration")
    axes[0].legend()
    page.figure("huber", figure)
    page.table("huber", ["Step γ", "Our rates: observed, predicted", "The paper's"], rows)


def _under_bounds(axes: Any, trace: Any, names: list[str], step: float = 1.0) -> list[str]:
    """Draws a pointwise and an ergodic measure, and returns the most that each has of its bound."""
    shares = []
    for name, bound in zip(names, ["estimated_bound", "estimated_ergodic_bound"], strict=True):
        (line,) = axes.loglog(trace["iteration"], trace[name], label=name.replace("_", " "))
        axes.loglog(trace["iteration"], trace[bound] / step, "--", color=line.get_color())
        shares.append(f"{np.max(step * trace[name] / trace[bound]):.2g}")
    return shares


def three_problems(inputs: Inputs, page: Page) -> None:
    problems = {
        "Deconvolution": data.deconvolution(data.degraded(inputs.photograph(4), 1, "l2")),
        "Completion": data.completion(inputs),
        "Pursuit": data.pursuit(inputs),
    }
    options = {"tol": 1e-8, "max_iter": 3000, "diagnostics": True, "error_budget": BUDGET}
    rows, (figure, grid) = [], panels(3, 4)

    for (name, problem), axes in zip(problems.items(), grid, strict=True):
        runs = {
            "GFB": problem.by_gfb(step_size=1.5, relaxation=1.0, **options),
            "Vũ": problem.by_vu(**options),
        }
        for (method, run), (left, right) in zip(runs.items(), axes.reshape(2, 2), strict=True):
            trace, count = run.trace, run.trace["iteration"]
            shares = _under_bounds(left, trace, ["residual", "ergodic_residual"])
            right.semilogy(count, trace["residual"], label="residual")
            right.semilogy(count, trace["criterion"], color="C2", label="criterion")
            if run.rate:
                tail = count[run.linear_from - 1 :]
                right.semilogy(
                    tail, run.residual * run.rate ** (tail - tail[-1]), "k:", label="linear rate"
                )
            left.set(title=f"{name}, {method}", xlabel="iteration")
            right.set(xlabel="iteration")
            right.legend()
            regime = f"{run.rate:.4f} from iteration {run.linear_from}" if run.rate else "not seen"
            fall = trace["criterion"][-1] / trace["criterion"][0]
            rows.append([name, method, run.iterations, *shares, f"{fall:.0e}", regime])

    grid[0, 0].legend()
    page.figure("bounds", figure)
    header = ["Problem", "Method", "Iterations", "Pointwise", "Ergodic", "Criterion", "Linear rate"]
    page.table("bounds", header, rows)


def video(inputs: Inputs, page: Page) -> None:
    frames = inputs.frames()
    run = rv.separate(
        frames,
        *data.video_weights(frames),
        nonneg=True,
        method="gfb",
        relaxation=1.0,
        max_iter=40,
        diagnostics=True,
        error_budget=BUDGET,
    )
    figure, axes = panels(1, 4)
    shares = _under_bounds(axes[0], run.trace, ["criterion", "ergodic_criterion"])
    axes[0].set(xlabel="iteration")
    axes[0].legend()
    parts = {"Frame": frames, "Background": run.low_rank, "Foreground": abs(run.sparse)}
    for (title, part), panel in zip(parts.items(), axes[1:], strict=True):
        panel.imshow(part[len(part) // 2], cmap="gray", vmin=0, vmax=1)
        panel.set(title=title, xticks=[], yticks=[])
    page.figure("video", figure)
    header = ["Iterations", "Relative gap", "Theorem 2.4", "Theorem 2.5"]
    page.table("video", header, [[run.iterations, f"{run.relative_gap:.1e}", *shares]])

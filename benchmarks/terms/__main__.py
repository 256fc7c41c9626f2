"""`minimize` to a proved gap of 1e-4, beside the ready-made models and PyProximal.

Usage: scripts/benchmark terms [--peers] [--steps] [--side 1616] [WORDS OF A ROW'S NAME]
"""

import argparse
import math
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
import resolvent as rv

from benchmarks.measure import in_turns, peak_megabytes

from . import problems
from .problems import ROWS, Row

TOLERANCE = 1e-4
# The peer's step is tuned at this side. At full size it gets so many times our time.
TUNING_SIDE, PATIENCE = 64, 30


class _Ended(Exception):
    pass


def peer_to_goal(row: Row, step: float, goal: float, most_seconds: float) -> tuple[float, float]:
    """The peer's iterations and seconds to an objective, without those of the watching."""
    count, due, start = 0, 1, time.perf_counter()

    def watch(x: Any) -> None:
        nonlocal count, due, start
        count += 1
        if count >= due:
            due, paused = count + 1 + count // 20, time.perf_counter()
            if row.terms(x) <= goal:
                raise _Ended(count, paused - start)
            if paused - start > most_seconds:
                raise _Ended(math.inf, math.inf)
            start += time.perf_counter() - paused

    try:
        row.peer(step, 10**6, watch)
    except _Ended as ended:
        return ended.args[0], ended.args[1]
    return math.inf, math.inf


def goal_of(row: Row) -> float:
    """Slightly above the true error, which favours the peer."""
    return float(rv.minimize(row.terms, tol=TOLERANCE / 5).objective or 0) * (1 + TOLERANCE)


def tuned_step(name: str) -> float:
    row = ROWS[name](TUNING_SIDE)
    goal, best, limit = goal_of(row), (math.inf, 1.0), 0.5
    for step in [1, 3, 10, 0.3, 0.1, 0.03, 0.01, 1e-3] if row.has_step else []:
        count, seconds = peer_to_goal(row, step, goal, limit)
        best, limit = min(best, (count, step)), min(limit, 1.5 * seconds)
    return best[1]


def rows(names: list[str], side: int, has_peers: bool) -> None:
    seen = problems.blurred(side, "reflect")
    unit = peak_megabytes(partial(rv.deblur, seen, problems.KERNEL, problems.WEIGHT))[1]
    print(f"A unit, `deblur` with the open boundary, is {unit:.2f} s.")
    for name in names:
        row = ROWS[name](side)
        solve = partial(rv.minimize, row.terms, tol=TOLERANCE)
        found: list[rv.Solution] = []
        megabytes, seconds = peak_megabytes(lambda: found.append(solve()))  # noqa: B023
        beside = f"{seconds / unit:.2f} units"
        if row.ready_made is not None and side <= 512:
            seconds, theirs = in_turns([solve, partial(row.ready_made, tol=TOLERANCE)], [[], []])
            beside = f"{seconds / theirs:.2f}× the model"

        line = f"{name:26}{found[0].method:16}{found[0].iterations:5} steps, gap "
        line += f"{found[0].relative_gap or math.nan:.0e} "
        line += f"{seconds:6.2f} s {megabytes:5.0f} MB  {beside}"
        if has_peers:
            _, theirs = peer_to_goal(row, tuned_step(name), goal_of(row), PATIENCE * seconds)
            line += (
                f"  PyProximal {min(theirs / seconds, PATIENCE):.0f}×"
                + " or more" * math.isinf(theirs)
            )
        print(line, flush=True)


def steps(side: int, count: int = 100) -> None:
    """The cost of one step of PDHG on denoising, with the same fixed steps on both sides."""
    seen = problems.photograph(side)
    loss, parts = rv.SquaredL2().translate(seen), [(rv.L21(2, 0.08), rv.Gradient(seen.shape))]
    options: dict[str, Any] = {"tol": 0, "max_iter": count}
    ours = partial(rv.methods.condat_vu, loss, parts, seen, steps=(0.1, 1.2), **options)
    gradient = pylops.Gradient(seen.shape, kind="forward")
    theirs = partial(
        pp.optimization.primaldual.PrimalDual,
        pp.L2(b=seen.ravel()),
        pp.L21(2, 0.08),
        gradient,
        seen.ravel(),
        0.1,
        1.2,
        niter=count,
    )
    variables = np.ones((2, 3 * seen.size))

    def passes() -> None:
        for _ in range(count):
            variables[0] += variables[1]

    one, two, peer, sweep = in_turns(
        [partial(ours, threads=1), partial(ours, threads=2), theirs, passes], [[], [], [], []]
    )
    print(f"A step is {one / sweep:.1f} passes on one core, and {one / two:.2f}× as fast on two.")
    print(f"PyProximal's takes {peer / two:.1f}× as long, in float64.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--steps", action="store_true")
    parser.add_argument("--side", type=int, default=512)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.steps:
        steps(arguments.side)
    else:
        rows(
            [name for name in ROWS if any(word in name for word in arguments.words)],
            arguments.side,
            arguments.peers,
        )

"""How long each side takes to a true error."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from benchmarks.measure import LONG_SECONDS, peak_megabytes

ERROR = 1e-4
MOST_ITERATIONS = 20_000
# A peer that is timed only once shows its memory in so many iterations.
FEW_ITERATIONS = 3


@dataclass
class Peer:
    """`run(iterations, *parameters)` gives its answer. A `watchable` one also takes `watch`."""

    name: str
    run: Callable[..., Any]
    # The best found. `--tune` searches on from them.
    parameters: tuple[float, ...] = ()
    watchable: bool = True


@dataclass
class Job:
    name: str
    # The benchmark's own code, in float64.
    objective: Callable[[Any], float]
    # Our call, which takes the solver's options, and the field of its result that is the answer.
    solve: Callable[..., Any]
    field: str
    peers: list[Peer]
    reference_tolerance: float = 3e-6

    def answer(self, **options: Any) -> Any:
        return getattr(self.solve(**options), self.field)

    def goal(self) -> float:
        """An objective that is proved to be within the error of the optimum."""
        best = self.solve(tol=self.reference_tolerance, max_iter=10 * MOST_ITERATIONS)
        own = self.objective(getattr(best, self.field))
        if best.relative_gap > 0.1 * ERROR or abs(own / best.objective - 1) > 0.05 * ERROR:
            raise RuntimeError(f"{self.name}: no reference; the objective is {own} for {best}")
        return float((best.objective - best.gap) * (1 + ERROR))


@dataclass
class Timing:
    name: str
    iterations: float
    work: Callable[[], Any]
    # The runs so far.
    seconds: list[float]
    megabytes: float
    precision: str


def least_iterations(is_enough: Callable[[int], bool]) -> int:
    """To within about three percent."""
    low, high = 0, 1
    while not is_enough(high):
        low, high = high, 2 * high
        if high > 2 * MOST_ITERATIONS:
            raise RuntimeError("the error is out of reach")
    while high - low > max(1, high // 32):
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


class _Reached(Exception):
    pass


def _watch(
    job: Job, peer: Peer, goal: float, parameters: tuple[float, ...], most: float
) -> tuple[float, float]:
    """The iterations to the goal, and their seconds without those of the watching."""
    count, due, start = 0, 1, time.perf_counter()

    def watch(x: Any) -> None:
        nonlocal count, due, start
        count += 1
        if count >= due:
            due, paused = count + 1 + count // 50, time.perf_counter()
            is_reached = job.objective(x) <= goal
            start += time.perf_counter() - paused
            if is_reached:
                raise _Reached

    try:
        peer.run(int(min(most, MOST_ITERATIONS)), *parameters, watch=watch)
    except _Reached:
        return count, time.perf_counter() - start
    return math.inf, math.inf


def tune(job: Job, peer: Peer, goal: float) -> None:
    """Moves one parameter at a time, for as long as that saves iterations."""
    tried = {peer.parameters: _watch(job, peer, goal, peer.parameters, math.inf)[0]}
    for factor in [2, 1 / 2, 2**0.5, 2**-0.5]:
        for index in range(len(peer.parameters)):
            while True:
                best, moved = tried[peer.parameters], list(peer.parameters)
                moved[index] = float(f"{moved[index] * factor:.3g}")
                if (key := tuple(moved)) not in tried:
                    tried[key] = _watch(job, peer, goal, key, best)[0]
                if tried[key] >= best:
                    break
                peer.parameters = key
    print(f"{job.name}, {peer.name}: {peer.parameters} takes {tried[peer.parameters]}", flush=True)


def _time(name: str, count: float, work: Callable[[], Any], earlier: list[float]) -> Timing:
    answers = []
    megabytes, seconds = peak_megabytes(lambda: answers.append(work()))
    precision = getattr(answers[0], "precision", f"f{8 * getattr(answers.pop(), 'itemsize', 8)}")
    return Timing(name, count, work, [*earlier, seconds], megabytes, precision)


def time_ours(job: Job, goal: float) -> Timing:
    count = least_iterations(lambda count: job.objective(job.answer(max_iter=count)) <= goal)
    return _time("Resolvent", count, lambda: job.solve(max_iter=count), [])


def time_peer(job: Job, peer: Peer, goal: float) -> Timing:
    count: float
    if peer.watchable:
        count, *earlier = _watch(job, peer, goal, peer.parameters, math.inf)
    else:
        count, earlier = least_iterations(lambda count: job.objective(peer.run(count)) <= goal), []
    if count == math.inf:
        raise RuntimeError(f"{job.name}: {peer.name} does not reach the error")
    if sum(earlier) > LONG_SECONDS:
        short = _time(peer.name, count, lambda: peer.run(FEW_ITERATIONS, *peer.parameters), [])
        return replace(short, seconds=earlier)
    return _time(peer.name, count, lambda: peer.run(count, *peer.parameters), earlier)

"""Time and peak memory of a call, on Linux."""

import ctypes
import re
import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

# Work that has taken so long in all is not repeated.
LONG_SECONDS = 45

_LIBC, _M_ARENA_MAX = ctypes.CDLL(None), -8
# Other threads' heaps cannot be trimmed, and would hide their next peak.
_LIBC.mallopt(_M_ARENA_MAX, 1)


def _megabytes(name: str) -> float:
    return int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-6


def peak_megabytes(work: Callable[[], Any]) -> tuple[float, float]:
    """The memory that one call adds at its peak, and its seconds."""
    _LIBC.malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before, seconds = _megabytes("VmRSS"), _seconds(work)
    return _megabytes("VmHWM") - before, seconds


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(works: Sequence[Callable[[], Any]], times: Sequence[list[float]]) -> list[float]:
    """Median seconds, with the `times` so far. Taking turns, all meet the machine's slow spells."""
    for _ in range(9):
        for work, own in zip(works, times, strict=True):
            if sum(own) > LONG_SECONDS or (len(own) >= 3 and sum(own) > 10):
                continue
            # The idle threads of a BLAS spin for a while, and would take a core from the next work.
            time.sleep(0.2)
            end = time.perf_counter() + 0.15
            while time.perf_counter() < end:
                own.append(_seconds(work))
    return [statistics.median(own) for own in times]


def median_seconds(work: Callable[[], Any]) -> float:
    return in_turns([work], [[]])[0]

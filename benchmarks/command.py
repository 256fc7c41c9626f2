"""Time and peak memory of one run of the command."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PROGRAM = os.environ.get("RESOLVENT", str(Path(sys.executable).with_name("resolvent")))

# A child of a large process would inherit its peak, so a small one stands between.
WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass
class Run:
    report: dict[str, Any]
    seconds: float
    megabytes: float


def run(*line: Any) -> Run:
    words = [sys.executable, "-c", WATCHER, *map(str, line), "--json"]
    report, measured = subprocess.check_output(words).splitlines()
    seconds, kilobytes = map(float, measured.split())
    return Run(json.loads(report), seconds, 1024e-6 * kilobytes)

"""Limiting and watching a process."""

import os
import resource
import time
from pathlib import Path


def capped(size):
    """The options of a run with so many bytes of address space."""
    return {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_AS, (int(size), int(size))),
        "env": os.environ | {"OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "2"},
    }


def wait_until_solving(pid):
    """With a small input, only an endless solve takes a second of processor time."""
    while True:
        fields = Path(f"/proc/{pid}/stat").read_text().split()
        assert fields[2] != "Z", "the process has ended"
        if int(fields[13]) >= os.sysconf("SC_CLK_TCK"):
            return
        time.sleep(0.05)

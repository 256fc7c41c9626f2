"""Runs the built command in a scratch folder."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


class Command:
    program = os.environ.get("RESOLVENT", str(Path(sys.executable).with_name("resolvent")))

    def run(self, *arguments, **options):
        line = [self.program, *map(str, arguments)]
        return subprocess.run(line, capture_output=True, text=True, check=False, **options)

    def solve(self, *arguments, code=0):
        done = self.run(*arguments, "--json")
        assert done.returncode == code, done.stderr
        return json.loads(done.stdout)

    def refuse(self, *arguments, **options):
        """The message of a run that must fail as bad input and leave no file behind."""
        before = sorted(Path().rglob("*"))
        done = self.run(*arguments, **options)
        assert (done.returncode, done.stdout) == (2, ""), done.stderr
        assert sorted(Path().rglob("*")) == before
        return done.stderr


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Command()


@pytest.fixture
def photo():
    """A noisy 24×30 colour picture with an edge, in 8 bits."""
    edge = np.where(np.arange(30) > 12, 190, 60)[None, :, None]
    return (edge + np.random.default_rng(0).normal(0, 9, (24, 30, 3))).astype(np.uint8)

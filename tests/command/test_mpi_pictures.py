"""`resolvent-mpi` on many files and on tiles, and under a scheduler's signal."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import test_mpi
from processes import wait_until_solving
from skimage import data
from test_endings import ENDLESS, names
from test_mpi import line, run
from test_tiles import psnr

pytestmark = test_mpi.pytestmark


def test_tiles_are_dealt_out(command):
    np.save("a.npy", data.camera()[:200, :300])
    arguments = ["deblur", "a.npy", "--psf", "gaussian:1", "--weight", 0.5]
    command.solve(*arguments, "-o", "whole.npy")
    assert json.loads(run(3, *arguments, "-o", "tiled.npy", "--json").stdout)["tiles"] >= 3
    assert psnr(np.load("tiled.npy"), np.load("whole.npy")) > 55
    assert names() == ["a.npy", "tiled.npy", "whole.npy"]


def test_files_are_dealt_out(command, photo):
    inputs = [f"{index}.npy" for index in range(3)]
    for index, name in enumerate(inputs):
        np.save(name, photo[..., index])
    command.solve("denoise", *inputs, "-o", "plain")
    run(2, "denoise", *inputs, "-o", "shared")
    for name in inputs:
        assert np.allclose(np.load(f"shared/{name}"), np.load(f"plain/{name}"), atol=0.5)


def test_ranks_that_are_told_to_terminate_write_their_result(command):
    np.save("in.npy", np.random.default_rng(0).random((1000, 100)))
    with subprocess.Popen(line(2, "separate", "in.npy", "--sparse", "s.npy", *ENDLESS)) as job:
        ranks = []
        while len(ranks) < 2 and job.poll() is None:
            time.sleep(0.1)
            ranks = Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split()
        wait_until_solving(ranks[0])
        for rank in ranks:
            os.kill(int(rank), signal.SIGTERM)
        assert job.wait(60) == 3
    assert names() == ["in.npy", "s.npy"]

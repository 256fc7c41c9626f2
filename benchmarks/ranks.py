"""Memory on each rank, and the traffic between them, for `separate` and `fit`.

Usage: cargo build --release -p resolvent-mpi
       scripts/benchmark ranks target/release/resolvent-mpi VIDEO
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from experiments.data import read_video, video_weights
from experiments.page import DOCS, Page

# Stands between mpirun and a rank, to learn its peak.
WATCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], close_fds=False);"
    "print('peak', resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
)


def measure(label: str, ranks: int, line: list[Any]) -> list[Any]:
    launcher = ["mpirun", "--oversubscribe", "--mca", "btl", "self,vader", "-n", str(ranks)]
    launcher += ["--allow-run-as-root"] * (os.geteuid() == 0)
    done = subprocess.run(
        [*launcher, sys.executable, "-c", WATCHER, *map(str, line), "--json", "--threads", "1"],
        env={**os.environ, "RESOLVENT_MPI_TRAFFIC": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    report, peak = json.loads(done.stdout), max(map(int, re.findall(r"peak (\d+)", done.stderr)))
    sums, size = (
        int(count) / report["iterations"]
        for count in re.findall(r"(\d+) sums of (\d+)", done.stderr)[0]
    )
    traffic = [f"{sums:.0f}", f"{size / 1e3:.0f}"] if ranks > 1 else ["", ""]
    return [
        label,
        ranks,
        report["iterations"],
        f"{report['seconds']:.2f}",
        f"{peak * 1024e-6:.0f}",
        *traffic,
    ]


def main(program: str, video: str) -> None:
    frames, random = read_video(Path(video), 384, 288), np.random.default_rng(0)
    np.save("in.npy", frames)
    sparse, rank = video_weights(frames)
    separate = [program, "separate", "in.npy", "--low-rank", "l.npy", "--sparse", "s.npy"]
    separate += ["--sparse-weight", str(sparse), "--rank-weight", str(rank)]
    truth, shards = random.standard_normal(5000) * (random.random(5000) < 0.04), []
    for shard in range(6):
        indices = np.arange(0, 5000, 250) + random.integers(0, 250, (100_000, 20))
        labels = truth[indices].sum(axis=1) + random.logistic(size=len(indices)) > 0
        rows = zip(labels.tolist(), indices.tolist(), strict=True)
        shards.append(f"{shard}.svm")
        Path(shards[-1]).write_text(
            "".join(f"{label:d} {':1 '.join(map(str, row))}:1\n" for label, row in rows)
        )
    fit = [program, "fit", *shards, "--loss", "logistic", "--weight", "2e-4", "-o", "model.json"]
    table = [measure(line[1], ranks, line) for line in [separate, fit] for ranks in [1, 2, 3]]
    header = ["Command", "Ranks", "Iterations", "Seconds", "MB on a rank", "Sums", "kB summed"]
    Page("clusters.md", DOCS).table("ranks", header, table)


if __name__ == "__main__":
    paths = [os.path.abspath(path) for path in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main(*paths)

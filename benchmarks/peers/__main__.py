"""Times Resolvent beside its peers, and writes the tables and the chart of docs/performance.md."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.measure import in_turns
from experiments.data import read_video
from experiments.page import DOCS, Page

from . import images, matrices
from .contest import Job, time_ours, time_peer, tune


def jobs(video: Path, shrink: int) -> Iterator[Job]:
    yield from images.jobs()
    frames = read_video(video, 384 // shrink, 288 // shrink)
    yield matrices.video(frames)
    yield matrices.exact_video(frames)
    yield matrices.completion()
    yield matrices.lasso()
    yield matrices.inpainting()
    yield from images.held_out_jobs()


def chart(ratios: dict[str, float]) -> Figure:
    figure = Figure(figsize=(10, 0.3 * len(ratios) + 0.8), layout="constrained")
    axes = figure.subplots()
    names = [name.replace("`", "") for name in ratios]
    bars = axes.barh(names, [ratio - 1 for ratio in ratios.values()], left=1, color="#0072b2")
    axes.bar_label(bars, [f"{ratio:.1f}×" for ratio in ratios.values()], padding=3)
    axes.set(xscale="log", xlabel="times as fast as the peer", xlim=(1, 2 * max(ratios.values())))
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.invert_yaxis()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark peers", description=__doc__)
    parser.add_argument("video", type=Path, help="vtest.avi, from the examples of OpenCV")
    parser.add_argument(
        "--only", default="", help="run the jobs with this in their name, and only print"
    )
    parser.add_argument("--tune", action="store_true", help="search the peers' parameters first")
    parser.add_argument("--shrink", type=int, default=1, help="divide the video's sides by this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    speeds, details, ratios = [], [], {}
    for job in (
        job for job in jobs(arguments.video, arguments.shrink) if arguments.only in job.name
    ):
        goal = job.goal()
        for candidate in job.peers:
            if arguments.tune and candidate.parameters:
                tune(job, candidate, goal)
        ours, *peers = sides = [
            time_ours(job, goal),
            *(time_peer(job, peer, goal) for peer in job.peers),
        ]
        certified, seconds, *theirs = in_turns(
            [job.solve, *(side.work for side in sides)], [[], *(side.seconds for side in sides)]
        )
        peer, ratio = peers[theirs.index(min(theirs))], min(theirs) / seconds
        ratios[f"{job.name} ({peer.name.split(' (')[0]})"] = ratio
        speeds.append(
            [
                job.name,
                peer.name,
                f"{min(theirs):.3g}",
                f"{seconds:.3g}",
                f"**{ratio:.1f}×**",
                f"{certified:.3g} ({certified / seconds:.1f}×)",
            ]
        )
        details.append(
            [
                job.name,
                f"{peer.iterations} / {ours.iterations}",
                f"{peer.precision} / {ours.precision}",
                f"{peer.megabytes:.0f} / {ours.megabytes:.0f}",
            ]
        )
        print(*speeds[-1], *details[-1][1:], sep=" | ", flush=True)

    if not arguments.only and arguments.shrink == 1:
        page = Page("performance.md", DOCS)
        page.table(
            "peers",
            ["Job", "Peer", "Peer, s", "Ours, s", "Ratio", "To the proof, s"],
            speeds,
        )
        page.table(
            "details", ["Peer / ours", "Iterations", "Precision", "Peak memory, MB"], details
        )
        page.figure("peers", chart(ratios))


if __name__ == "__main__":
    main()

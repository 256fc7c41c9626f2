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


def jobs(video: Path) -> Iterator[Job]:
    yield from images.jobs()
    yield matrices.video(read_video(video, 384, 288))
    yield matrices.exact_video(read_video(video, 192, 144))
    yield matrices.completion()
    yield matrices.lasso()
    yield matrices.inpainting()
    yield from images.held_out_jobs()


def chart(ratios: dict[str, tuple[float, float]]) -> Figure:
    figure = Figure(figsize=(10, 0.33 * len(ratios) + 1), layout="constrained")
    axes, names = figure.subplots(), [name.replace("`", "") for name in ratios]
    found, targets = zip(*ratios.values(), strict=True)
    colours = ["#0072b2" if ratio >= target else "#e69f00" for ratio, target in ratios.values()]
    axes.barh(names, [ratio - 1 for ratio in found], left=1, color=colours)
    for row, (ratio, target) in enumerate(ratios.values()):
        axes.text(1.05 * max(ratio, target), row, f"{ratio:.1f}×", va="center")
    axes.plot(targets, names, "k|", markersize=14, label="our target; orange bars miss it")
    axes.set(xscale="log", xlabel="times as fast as the peer", xlim=(1, 2 * max(*found, *targets)))
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.invert_yaxis()
    figure.legend(loc="outside upper right")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark peers", description=__doc__)
    parser.add_argument("video", type=Path, help="vtest.avi, from the examples of OpenCV")
    parser.add_argument(
        "--only", default="", help="run the jobs with this in their name, and only print"
    )
    parser.add_argument("--tune", action="store_true", help="search the peers' parameters first")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    speeds, details, ratios = [], [], {}
    for job in (job for job in jobs(arguments.video) if arguments.only in job.name):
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
        ratios[job.name] = (ratio, job.target)
        verdict = f"{job.target:g}×{'' if ratio >= job.target else ', missed'}"
        speeds.append(
            [
                job.name,
                peer.name,
                f"{min(theirs):.3g}",
                f"{seconds:.3g}",
                f"**{ratio:.1f}×**",
                verdict,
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

    if not arguments.only:
        page = Page("performance.md", DOCS)
        page.table(
            "peers",
            ["Job", "Peer", "Peer, s", "Ours, s", "Ratio", "Target", "Certified, s"],
            speeds,
        )
        page.table(
            "details", ["Peer / ours", "Iterations", "Precision", "Peak memory, MB"], details
        )
        page.figure("peers", chart(ratios))


if __name__ == "__main__":
    main()

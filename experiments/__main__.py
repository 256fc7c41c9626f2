"""Reruns the experiments, and writes the figures and the tables of docs/experiments.md."""

import argparse
import warnings
from pathlib import Path

import resolvent as rv

from . import bounds, inexactness, relaxation, ren
from .data import Inputs
from .page import DOCS, Page

EXPERIMENTS = {
    "huber": bounds.huber,
    "bounds": bounds.three_problems,
    "video": bounds.video,
    "relaxation": relaxation.run,
    "ren": ren.run,
    "inexactness": inexactness.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("--cameraman", type=Path, help="the classic 256×256 test image")
    parser.add_argument("--video", type=Path, help="vtest.avi, from the examples of OpenCV")
    parser.add_argument(
        "--small", type=Path, metavar="FOLDER", help="run on tiny inputs, into this folder"
    )
    parser.add_argument("--only", choices=EXPERIMENTS, nargs="+", default=EXPERIMENTS)
    arguments = parser.parse_args()
    if not arguments.small and not all(
        path and path.is_file() for path in [arguments.cameraman, arguments.video]
    ):
        parser.error("give the files --cameraman and --video, or --small")
    inputs = Inputs(arguments.cameraman, arguments.video, is_small=bool(arguments.small))
    page = Page("experiments.md", arguments.small or DOCS)
    # Many runs are cut short on purpose.
    warnings.simplefilter("ignore", rv.ConvergenceWarning)
    for name in arguments.only:
        EXPERIMENTS[name](inputs, page)


main()

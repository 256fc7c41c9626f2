"""The manual's commands run as they are written, and its references leave nothing out."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import resolvent as rv

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e-?\d+)?")


def calls(page):
    """Each call of the command, with the lines that the page shows as its output."""
    found = []
    blocks = re.findall(r"^```(sh|console)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    for kind, block in blocks:
        block = block.replace("\\\n", "")
        steps = re.split(r"^\$ ", block, flags=re.M) if kind == "console" else block.splitlines()
        for line, *shown in map(str.splitlines, filter(None, steps)):
            if line.startswith(("resolvent ", "mpirun -n ")):
                found.append((line, shown))
    return found


def words_of(line):
    words = shlex.split(line, comments=True)
    if words[0] == "resolvent":
        return [sys.executable, "-m", *words]
    if not os.environ.get("RESOLVENT_TEST_MPI"):
        pytest.skip("MPI is not built")
    program = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug/resolvent-mpi"
    return ["mpirun", "--allow-run-as-root", "--oversubscribe", *words[1:3], program, *words[4:]]


@pytest.mark.parametrize("page", filter(calls, PAGES), ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_runs_from_top_to_bottom(page, tmp_path):
    (tmp_path / "samples").symlink_to(ROOT / "samples")
    for line, shown in calls(page):
        done = subprocess.run(words_of(line), cwd=tmp_path, capture_output=True, text=True)
        if "video needs the ffmpeg program" in done.stderr:
            pytest.skip("ffmpeg is not installed")
        assert done.returncode == 0, f"{line}\n{done.stderr}"
        if shown:
            # The figures of a run differ between processors.
            assert NUMBER.sub("#", done.stdout).split() == NUMBER.sub("#", "\n".join(shown)).split()


def test_the_references_list_every_name_command_and_example(command):
    names = re.findall(r"auto\w+:: (?:resolvent\.)?(\w+)", (ROOT / "docs/api.rst").read_text())
    assert set(rv.__all__) <= set(names)

    listing = command.run("--help").stdout.split("Commands:")[1].split("\n\n")[0]
    described = re.findall(r"resolvent (\w+) --help", (ROOT / "docs/commands.rst").read_text())
    assert set(re.findall(r"^  (\w+)", listing, re.M)) - {"help"} <= set(described)

    sources = re.findall(r"\.\./examples/(\w+\.py)", (ROOT / "docs/gallery.md").read_text("utf-8"))
    assert set(sources) == {path.name for path in (ROOT / "examples").glob("*.py")}


def test_bash_completes_an_option(command):
    script = command.run("completions", "bash").stdout
    typed = "COMP_WORDS=(resolvent deblur --bound); COMP_CWORD=2"
    trial = f'{script}\n{typed}; _resolvent resolvent --bound deblur; echo "${{COMPREPLY[@]}}"'
    offered = subprocess.run(["bash"], input=trial, capture_output=True, text=True).stdout
    assert sorted(offered.split()) == ["--boundary", "--bounds"]


def test_a_man_page_describes_its_command(command):
    page = command.run("man-page", "deblur").stdout
    assert ".TH resolvent-deblur 1" in page
    assert r"\-\-psf" in page

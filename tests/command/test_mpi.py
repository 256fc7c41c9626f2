"""`resolvent-mpi` under mpirun, on this machine alone, beside the plain command."""

import json
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT

BUILT = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "debug"
DIABETES = (ROOT / "samples/diabetes.csv").read_text().splitlines()
PARTS = ["--low-rank", "l.npy", "--sparse", "s.npy", "--mask", "m.npy"]
LOOPBACK = "--mca btl self,tcp --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo"

pytestmark = pytest.mark.skipif(os.environ.get("RESOLVENT_TEST_MPI") != "1", reason="no MPI")


def line(ranks, *arguments, program="resolvent-mpi"):
    launcher = f"mpirun --oversubscribe --mca mpi_yield_when_idle 1 {LOOPBACK} -n {ranks}".split()
    return [
        *launcher,
        *["--allow-run-as-root"] * (os.geteuid() == 0),
        str(BUILT / program),
        *map(str, arguments),
    ]


def run(ranks, *arguments, code=0, **options):
    done = subprocess.run(
        line(ranks, *arguments, **options), capture_output=True, text=True, timeout=120
    )
    assert done.returncode == code, done.stderr
    return done


def agree(command, ranks, *arguments, outputs=()):
    """Runs both commands, and returns their results and outputs."""
    plain = command.solve(*arguments)
    before = [np.load(name) for name in outputs]
    shared = json.loads(run(ranks, *arguments, "--json").stdout)
    assert -plain["gap"] <= shared["objective"] - plain["objective"] <= shared["gap"]
    return plain, shared, list(zip(before, map(np.load, outputs), strict=True))


@pytest.fixture
def frames(command, photo):
    frames = photo[None, :23] + np.random.default_rng(0).normal(0, 2, (14, 23, 30, 3))
    frames[np.arange(14), np.arange(14) + 4, 5:9] = 0
    np.save("in.npy", frames.astype(np.float32))
    return frames


@pytest.mark.parametrize(
    ("ranks", "arrange", "options"),
    [
        (1, lambda f: f[..., 0], []),
        (2, lambda f: f.astype(np.float32), ["--nonneg", "--report", "r.html", "--trace", "t.csv"]),
        (3, lambda f: f.astype(">u2"), ["--frames", "2..13", "--grey", "--resize", "20x10"]),
        (3, lambda f: np.asfortranarray(f[..., 0]), ["--exact"]),
        (3, lambda f: f.reshape(14, -1)[:, :700], ["--method", "gfb", "--sparse-weight", 5]),
        (2, lambda f: f.reshape(14, -1)[:, :701].T, []),
    ],
)
def test_a_separation_agrees_with_the_plain_one(command, frames, ranks, arrange, options):
    np.save("in.npy", arrange(frames))
    *_, parts = agree(command, ranks, "separate", "in.npy", *PARTS, *options, outputs=PARTS[1::2])
    for plain, shared in parts:
        assert (plain.shape, plain.dtype) == (shared.shape, shared.dtype)
        assert abs(plain - shared).mean() < 1e-3 * abs(plain).max()
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_fit_to_tables_agrees_with_that_to_the_whole(command, ranks):
    rows = [f"{row},{'abc'[index // 150]}" for index, row in enumerate(DIABETES[1:])]
    Path("all.csv").write_text("\n".join([f"{DIABETES[0]},site", *rows]))
    for name, part in {"a": rows[:30], "b": rows[30:320], "c": rows[320:]}.items():
        table = [row.split(",") for row in [f"{DIABETES[0]},site", *part]]
        Path(f"{name}.csv").write_text(
            "\n".join(",".join(row[:: -1 if name == "b" else 1]) for row in table)
        )
    options = ["--target", "progression", "--standardize", "-o", "model.json"]
    whole = command.solve("fit", "all.csv", *options)
    _, shared, _ = agree(command, ranks, "fit", "a.csv", "b.csv", "c.csv", *options)
    assert shared["weight"] == pytest.approx(whole["weight"])
    assert shared["coefficients"] == pytest.approx(whole["coefficients"], rel=1e-2, abs=1e-2)
    assert json.loads(Path("model.json").read_text())["intercept"] == shared["intercept"]


def test_libsvm_shards_may_each_lack_a_class_and_some_features(command):
    Path("a.svm").write_text("no 1:1 3:-1\nno 1:2\nno 3:0.5 1:0.2\n")
    Path("b.svm").write_text("yes 2:1 900:1\nyes 1:0.5 2:2\n")
    _, shared, _ = agree(
        command, 2, "fit", "a.svm", "b.svm", "--loss", "logistic", "--weight", 0.01, "-o", "m.json"
    )
    assert shared["classes"] == ["no", "yes"]


def test_a_limit_stops_all_ranks_and_writes_the_best_result(frames):
    done = run(3, "separate", "in.npy", *PARTS, "--max-iter", 2, "--json", code=3)
    assert json.loads(done.stdout)["iterations"] == 2
    assert np.load("l.npy").shape == frames.shape


def test_bad_input_on_one_rank_ends_the_job_and_writes_nothing(frames):
    frames[3, 20, 4, 1] = np.inf
    np.save("in.npy", frames)
    Path("l.npy").write_text("earlier")
    Path("a.csv").write_text("x,y\n1,2\n2,3\n")
    Path("b.csv").write_text("x,y\n1,2\n,3\n")
    Path("c.csv").write_text("z,y\n1,2\n2,3\n")
    before, fit = sorted(Path().iterdir()), ["--target", "y", "--weight", 1, "-o", "m.json"]
    for ranks, arguments, cause in [
        (3, ["separate", "in.npy", *PARTS], "rank 2: the matrix holds inf"),
        (2, ["separate", "a.csv", *PARTS], "only share a .npy"),
        (2, ["fit", "a.csv", "b.csv", *fit], "rank 1: cannot read b.csv: line 3"),
        (2, ["fit", "a.csv", "c.csv", *fit], "c.csv does not match a.csv"),
        (3, ["fit", "a.csv", "c.csv", *fit], "3 ranks, but only 2 files"),
    ]:
        assert cause in run(ranks, *arguments, code=2).stderr
        assert sorted(Path().iterdir()) == before
    assert Path("l.npy").read_text() == "earlier"


def test_a_rank_that_dies_ends_the_job_and_writes_nothing(command):
    np.save("in.npy", np.random.default_rng(0).random((3000, 200)))
    endless = line(2, "separate", "in.npy", *PARTS, "--exact", "--method", "condat-vu", "--tol", 0)
    with subprocess.Popen(endless, stderr=subprocess.DEVNULL) as job:
        time.sleep(2)
        ranks = subprocess.check_output(["pgrep", "-P", str(job.pid)]).split()
        os.kill(int(ranks[-1]), signal.SIGKILL)
        assert job.wait(60) not in (0, 3)
    assert [path.name for path in Path().iterdir()] == ["in.npy"]


def test_the_example_finds_its_closed_forms():
    printed = run(3, program="examples/blocks").stdout
    assert re.findall(r"= (\S+), expected \1\n", printed) == ["2.500000", "-2.500000", "-2.142857"]

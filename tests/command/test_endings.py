"""Pipes, full disks, signals and the lack of memory lose nothing."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from processes import capped, wait_until_solving

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="no ffmpeg")
ENDLESS = ["--exact", "--method", "condat-vu", "--tol", "0", "--max-iter", "1000000000"]


def names():
    return sorted(path.name for path in Path().iterdir())


def piped(command, name, *arguments):
    with subprocess.Popen(["cat", name], stdout=subprocess.PIPE) as source:
        done = command.run(*arguments, "--json", stdin=source.stdout)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_every_input_may_be_a_pipe(command, photo):
    Path("a.csv").write_text("x,y\n1234567.5,1\n2,3\n4,4\n5,9\n")
    Path("a.svm").write_text("1234567.5 1:1\n2 1:3 2:1\n4 2:4\n")
    Path("a.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 5\n1 2 3\n2 1 4\n"
    )
    Image.fromarray(photo).save("a.png")
    Image.fromarray(photo).save("a.tif")
    np.save("a.npy", photo[..., 0])
    np.savetxt("psf.txt", [[1, 2, 1]])
    for name, arguments in [
        ("a.csv", ["fit", "?", "--target", "y", "--weight", 1, "-o", "m.json"]),
        ("a.svm", ["fit", "?", "--weight", 1, "-o", "m.json"]),
        ("a.mtx", ["complete", "?", "--weight", 1, "-o", "b.npy"]),
        ("a.png", ["denoise", "?", "-o", "b.png"]),
        ("a.tif", ["denoise", "?", "-o", "b.png"]),
        ("a.npy", ["separate", "?", "--low-rank", "b.npy"]),
        ("psf.txt", ["deblur", "a.png", "--psf", "?", "-o", "b.png"]),
    ]:
        plain = command.solve(*[name if own == "?" else own for own in arguments])
        found = piped(command, name, *["/dev/stdin" if own == "?" else own for own in arguments])
        assert found["objective"] == plain["objective"], name


@pytest.mark.parametrize("later", ["", '"'])
def test_an_unclosed_quote_is_named_with_its_line(command, later):
    rows = ["x,note,y", *(f"{row},fine,{row % 7}" for row in range(1000))]
    rows[300] = '1,"open,2'
    rows[800] = f"1,{later}quoted{later},2"
    Path("a.csv").write_text("\n".join(rows))
    assert "line 301" in command.refuse("fit", "a.csv", "--target", "y", "-o", "m.json")


@pytest.mark.parametrize(
    "name", [pytest.param("out.mp4", marks=needs_ffmpeg), "out.npy", "out.tif"]
)
def test_a_full_disk_keeps_the_old_file(command, name):
    np.save("a.npy", np.random.default_rng(0).integers(0, 255, (60, 48, 64), np.uint8))
    Path(name).write_text("earlier")
    done = command.run(
        *["separate", "a.npy", "--sparse", name, "--sparse-weight", 1, "--max-iter", 2],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000)),
    )
    assert (done.returncode, Path(name).read_text()) == (1, "earlier"), done.stderr
    assert names() == ["a.npy", name]


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("name", [pytest.param("out.mkv", marks=needs_ffmpeg), "out.npy"])
def test_a_signal_to_the_whole_group_still_gives_the_outputs(command, sent, name):
    np.save("a.npy", np.random.default_rng(0).integers(0, 255, (40, 64, 64), np.uint8))
    line = [command.program, "separate", "a.npy", "--sparse", name, *ENDLESS, "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, start_new_session=True) as job:
        wait_until_solving(job.pid)
        os.killpg(job.pid, sent)
        assert json.loads(job.communicate(timeout=60)[0])["status"] == "interrupted"
    assert (job.returncode, names()) == (3, ["a.npy", name])


@needs_ffmpeg
def test_ctrl_c_does_not_reach_the_ffmpeg_that_writes(command):
    np.save("a.npy", np.random.default_rng(0).integers(0, 255, (9, 32, 32), np.uint8))
    # This ffmpeg interrupts the command's group as it starts to write for the second time.
    Path("bin").mkdir()
    Path("bin/ffmpeg").write_text(
        '#!/bin/bash\nif [[ "$*" == *pipe:0* ]]; then [ -e tried ] && kill -INT -- -$PPID; '
        f'touch tried; fi\nexec {shutil.which("ffmpeg")} "$@"\n'
    )
    Path("bin/ffmpeg").chmod(0o755)
    done = command.run(
        *["separate", "a.npy", "--sparse", "s.mkv", "--low-rank", "l.npy"],
        env=os.environ | {"PATH": f"{Path('bin').resolve()}:{os.environ['PATH']}"},
        start_new_session=True,
    )
    assert (done.returncode, names()) == (0, ["a.npy", "bin", "l.npy", "s.mkv", "tried"])


def test_a_signal_before_the_solve_leaves_no_draft(command):
    os.mkfifo("pipe")
    line = [command.program, "denoise", "pipe", "-o", "out.png"]
    with (
        subprocess.Popen(line, env=os.environ | {"TMPDIR": str(Path.cwd())}) as job,
        Path("pipe").open("wb"),
    ):
        time.sleep(0.1)
        job.terminate()
        assert job.wait(60) == 143
    assert names() == ["pipe"]


def test_outputs_that_cannot_work_are_refused_before_the_solve(command):
    np.save("a.npy", np.random.default_rng(0).integers(0, 255, (9, 8, 8), np.uint8))
    Path("out").mkdir()
    message = command.refuse("separate", "a.npy", "--mask", "out", "--report", "out/r.html")
    assert "in the folder" in message

    # A mount point cannot be replaced either, so an empty folder is filled.
    before = Path("out").stat().st_ino
    command.solve("separate", "a.npy", "--mask", "out")
    assert (Path("out").stat().st_ino, len(list(Path("out").iterdir()))) == (before, 9)


def test_a_trace_to_standard_output_is_appended(command, photo):
    np.save("a.npy", photo)
    Path("log").write_text("earlier\n")
    with Path("log").open("a") as log:
        line = [command.program, "denoise", "a.npy", "-o", "b.npy", "--trace", "/dev/stdout"]
        subprocess.run(line, stdout=log, check=True)
    assert Path("log").read_text().startswith("earlier\niteration,")


def test_too_much_memory_is_refused_with_both_figures(command, photo):
    np.save("a.npy", photo)
    for arguments in [
        ["deblur", "a.npy", "--psf", "motion:1e7,0", "-o", "b.npy"],
        [
            "deblur",
            "a.npy",
            "--psf",
            "gaussian:480",
            "--precision",
            "f64",
            "--memory",
            "100M",
            "-o",
            "b.npy",
        ],
    ]:
        message = command.refuse(*arguments, **capped(3e9))
        assert "of memory, but only" in message


@pytest.mark.parametrize(
    "call",
    [
        "rv.fit(sparse.csr_array((np.ones(3), [0, 1, 2], [0, 1, 2, 3]), (3, 2**31)), np.ones(3))",
        "rv.deblur(np.ones((50, 50)), 'motion:1e7,0')",
        "rv.denoise(np.broadcast_to(np.float32(1), (30000, 30000)))",
        "rv.separate(np.broadcast_to(np.float32(1), (30000, 30000)))",
        "rv.minimize(rv.L1() @ rv.Gradient((30000, 30000)))",
        "rv.Radon((10**5, 10**5), [0.0, 1.0]).T @ np.ones(1)",
    ],
)
def test_python_raises_a_memory_error(command, call):
    program = f"import numpy as np, resolvent as rv; from scipy import sparse; {call}"
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, **capped(3e9)
    )
    assert (done.returncode, "MemoryError" in done.stderr) == (1, True), done.stderr


def test_limits_hold_for_sparse_inputs(command):
    Path("a.csv").write_text("".join(f"u{own},i{own % 7},{own % 5}\n" for own in range(200)))
    options = ["--triples", "--max-samples", 50, "-o", "b.csv"]
    assert "--max-samples" in command.refuse("complete", "a.csv", *options)

    header = "%%MatrixMarket matrix coordinate real general\n100000 100000 3\n"
    Path("a.mtx").write_text(header + "1 1 5\n7 9 3\n99999 5 4\n")
    Path("q.csv").write_text("1,9\n")
    done = command.run(
        "complete",
        "a.mtx",
        "--query",
        "q.csv",
        "-o",
        "p.csv",
        "--time-limit",
        1,
        "--weight",
        1,
        "--json",
    )
    assert json.loads(done.stdout)["status"] == "converged", done.stderr

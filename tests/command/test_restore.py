"""The options, outputs and exit codes of `denoise` and `deblur`."""

import csv
import json
import os
import pty
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

KERNEL = np.array([[1, 20, 5, 0], [30, 120, 40, 10], [0, 15, 60, 5]])


def variation(x, spacing):
    steps = [np.diff(x, axis=a, append=x.take([-1], a)) / h for a, h in enumerate(spacing)]
    squares = np.square(steps).reshape(len(spacing), *x.shape[: len(spacing)], -1)
    return np.sqrt(squares.sum(axis=(0, -1))).sum()


def test_json_describes_the_written_colour_result(command, photo):
    np.save("in.npy", photo)
    report = command.solve("denoise", "in.npy", "-o", "out.npy", "--bounds", "-inf,180")
    x = np.load("out.npy").astype(float)
    objective = np.square(x - photo).sum() / 2 + report["weight"] * variation(x, [1, 1])
    assert report["objective"] == pytest.approx(objective, rel=1e-10)
    assert report["gap"] == pytest.approx(report["relative_gap"] * objective)
    assert report["relative_gap"] <= 1e-4
    assert report["estimated_noise"] == pytest.approx(9, rel=0.25)
    assert {"method", "iterations", "seconds", "residual"} < report.keys()
    assert x.max() == 180


def test_a_volume_with_spacing(command, photo):
    volume = np.moveaxis(photo, 2, 0).astype(np.float32)
    tifffile.imwrite("in.tif", volume, photometric="minisblack")
    options = ["--spacing", "3,1,0.5", "--weight", 0.4, "--loss", "l1"]
    report = command.solve("denoise", "in.tif", "-o", "out.tif", *options)
    x = tifffile.imread("out.tif").astype(float)
    objective = abs(x - volume).sum() + 0.4 * variation(x, [3, 1, 0.5])
    assert report["objective"] == pytest.approx(objective, rel=1e-10)


def test_a_signal_to_many_digits(command):
    np.save("in.npy", np.array([0, 1], np.uint8))
    report = command.solve("denoise", "in.npy", "-o", "out.npy", "--weight", 0.2, "--tol", 1e-12)
    assert report["precision"] == "f64"
    assert np.load("out.npy") == pytest.approx([0.2, 0.8], abs=1e-6)


def test_every_kind_of_psf_file_is_scipys_convolution(command, photo):
    scene = photo[..., 0].astype(float)
    np.save("in.npy", ndimage.convolve(scene, KERNEL / KERNEL.sum(), mode="wrap"))
    np.save("psf.npy", KERNEL)
    Image.fromarray(KERNEL.astype(np.uint8)).convert("RGB").save("psf.png")
    np.savetxt("psf.txt", KERNEL / 7, header="a measured blur")
    rows = "\r\n".join(";".join(f"{value / 8}".replace(".", ",") for value in r) for r in KERNEL)
    Path("psf.csv").write_text(f"Lens 2\r\n\r\n{rows}\r\n;;;\r\n", encoding="utf-16", newline="")
    for psf in ["psf.npy", "psf.png", "psf.txt", "psf.csv"]:
        options = ["--psf", psf, "--boundary", "periodic", "--weight", 1e-4]
        command.solve("deblur", "in.npy", "-o", "out.npy", *options)
        assert abs(np.load("out.npy") - scene).max() < 0.1, psf


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--weight", "-1"], "invalid weight"),
        (["--bounds", "9,1"], "invalid bounds"),
        (["--tol", "-1"], "invalid tolerance"),
        (["--time-limit", "nan"], "time limit"),
        (["--threads", "0"], "threads"),
        (["--spacing", "1"], "spacing"),
        (["--trace", "out.png"], "two outputs"),
        (["--trace", "in.png"], "also an input"),
        (["--trace", "."], "a folder"),
        (["--trace", "nowhere/trace.csv"], "no folder"),
    ],
)
def test_bad_options_leave_the_old_output(command, photo, options, cause):
    Image.fromarray(photo).save("in.png")
    Path("out.png").write_text("precious")
    assert cause in command.refuse("denoise", "in.png", "-o", "out.png", *options)
    assert Path("out.png").read_text() == "precious"


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ("1 -1\n", "sums to zero"),
        ("1,2\n3,x\n", "line 2, column 2: `x`"),
        ("1,x\n3,4\n", "line 1, column 2"),
        ("1,2,3\n\n4,5\n6,7,8\n", "line 3 has 2 cells"),
    ],
)
def test_bad_psf_grids(command, photo, grid, cause):
    np.save("in.npy", photo)
    Path("psf.txt").write_text(grid)
    assert cause in command.refuse("deblur", "in.npy", "-o", "out.npy", "--psf", "psf.txt")


def test_an_unfit_output_format_is_refused(command, photo):
    Image.fromarray(photo).convert("RGBA").save("in.png")
    assert "transparency" in command.refuse("denoise", "in.png", "-o", "out.jpg")
    assert "must end in" in command.refuse("denoise", "in.png", "-o", "out.gif")


@pytest.mark.parametrize(
    ("options", "status"),
    [
        (["--max-iter", 4], "max_iterations"),
        (["--time-limit", 0], "time_limit"),
        (["--precision", "f32", "--tol", 1e-12], "stalled"),
    ],
)
def test_stopping_short_writes_the_best_result(command, photo, options, status):
    np.save("in.npy", photo)
    report = command.solve("denoise", "in.npy", "-o", "o.npy", "--trace", "t.csv", *options, code=3)
    assert report["status"] == status
    assert abs(np.load("o.npy") - photo).mean() < 9
    with open("t.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == report["iterations"]
    assert not rows or float(rows[-1]["gap"]) == report["gap"]


def test_a_terminal_shows_the_gap_and_ctrl_c_keeps_the_result(command, photo):
    np.save("in.npy", np.tile(photo, (12, 12, 1)))
    arguments = ["deblur", "in.npy", "-o", "out.npy", "--psf", "gaussian:3", "--tol", "0", "--json"]
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [command.program, *arguments],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm"},
    ) as process:
        os.close(terminal)
        seen = b""
        while b"gap" not in seen:
            seen += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        report = json.load(process.stdout)
    assert (process.returncode, report["status"]) == (3, "interrupted")
    assert np.isfinite(np.load("out.npy")).all()


def test_the_sample_deblurs_silently_off_a_terminal(command):
    sample = Path(__file__).parents[2] / "samples" / "cat-blurred.png"
    done = command.run("deblur", sample, "-o", "cat.png", "--psf", "disk:4")
    assert (done.returncode, done.stderr) == (0, "")
    before, after = (np.asarray(Image.open(path), float) for path in [sample, "cat.png"])
    assert variation(after, [1, 1]) > 1.2 * variation(before, [1, 1])

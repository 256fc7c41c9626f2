"""The files and options of `separate` and `complete`."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
TABLE = [
    ["name", "a", "b", "c"],
    ["Zoë", "1.0", "2.00", "3.5"],
    ["=1+1", "2", "NA", "7"],
    ["x y", "0", "0", "0"],
    ["last", "3", "6", ""],
    ["more", "4", "8", "14"],
]


@pytest.fixture
def scene():
    """A background, and 24 noisy colour frames in which a dark square crosses it."""
    background = np.add.outer(np.arange(32) * 2, np.arange(48))[..., None] + np.array([100, 90, 60])
    frames = background + np.random.default_rng(0).normal(0, 1, (24, 32, 48, 3))
    for time, frame in enumerate(frames):
        frame[10:16, 2 * time - 4 : 2 * time] = 5
    return background, frames.round().astype(np.uint8)


def test_a_folder_in_natural_order(command, scene):
    background, frames = scene
    os.mkdir("in")
    for time, frame in enumerate(frames):
        Image.fromarray(frame).save(f"in/frame{time}.png")
    outputs = ["--low-rank", "back", "--sparse", "front.npy", "--mask", "mask.tif"]
    command.solve("separate", "in", "--frames", "2..", *outputs)
    found = np.stack([Image.open(path) for path in sorted(Path("back").iterdir())])
    assert abs(found - background).max() < 4
    assert ((tifffile.imread("mask.tif") == 255) == (frames[2:, :, :, 0] == 5)).all()
    assert np.load("front.npy").min() < -100
    assert "not empty" in command.refuse("separate", "in", "--low-rank", "back")


def test_a_stack_is_greyed_and_resized(command, scene):
    background, frames = scene
    tifffile.imwrite("in.tif", frames, photometric="rgb")
    options = ["--grey", "--resize", "24x16", "--nonneg"]
    command.solve("separate", "in.tif", "--low-rank", "l.npy", "--sparse", "s.tif", *options)
    small = (background @ [0.299, 0.587, 0.114]).reshape(16, 2, 24, 2).mean((1, 3))
    assert abs(np.load("l.npy") - small).max() < 3
    assert tifffile.imread("s.tif")[5, 6, 4] > 100


@needs_ffmpeg
def test_video_keeps_its_rate_and_odd_names_stay_names(command, scene):
    raw = ["-f", "rawvideo", "-pix_fmt", "rgb24"]
    encode = ["ffmpeg", *raw, "-s", "48x32", "-r", "12", "-i", "-", "-c:v", "ffv1", "file:-a:b.mkv"]
    subprocess.run(encode, input=scene[1].tobytes(), capture_output=True, check=True)
    outputs = ["--low-rank=-l:1.mp4", "--sparse=s.npy", "--mask=m.avi"]
    assert command.run("separate", "--frames", "4..20", *outputs, "--", "-a:b.mkv").returncode == 0
    decoded = subprocess.run(["ffmpeg", "-i", "file:-l:1.mp4", *raw, "-"], capture_output=True)
    assert b" 12 fps" in decoded.stderr
    assert abs(np.frombuffer(decoded.stdout, np.uint8).reshape(16, 32, 48, 3) - scene[0]).mean() < 3
    assert np.load("s.npy")[0, 12, 5, 0] < -100
    Path("bad.mp4").write_text("no video")
    assert "ffmpeg failed" in command.refuse("separate", "bad.mp4", "--mask", "m.npy")


def test_without_ffmpeg_only_video_is_refused(command, scene):
    Path("in.mp4").write_text("a video")
    np.save("in.npy", scene[1])
    for source, target in [("in.mp4", "l.npy"), ("in.npy", "l.mp4")]:
        assert "install" in command.refuse(
            "separate", source, "--low-rank", target, env={"PATH": ""}
        )
    assert (
        command.run("separate", "in.npy", "--low-rank", "l.npy", env={"PATH": ""}).returncode == 0
    )


@pytest.mark.parametrize("method", ["auto", "condat-vu"])
def test_an_exact_split_of_a_table(command, method):
    matrix = np.ones((5, 10))
    matrix[2, 3] = 2
    np.savetxt("in.csv", matrix, delimiter=",")
    weights = ["--sparse-weight", 0.1**0.5, "--rank-weight", 1, "--method", method]
    command.solve("separate", "in.csv", "--exact", *weights, "--sparse", "s.csv", "--mask", "m.npy")
    assert np.loadtxt("s.csv", delimiter=",") == pytest.approx(matrix - 1, abs=1e-3)
    assert (np.load("m.npy") == matrix - 1).all()


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on memory is Linux's")
@pytest.mark.parametrize("shape", [(100_000, 20), (20, 100_000)])
def test_an_oblong_matrix_needs_no_square_of_its_long_side(command, shape):
    import resource

    np.save("in.npy", np.ones(shape) + np.random.default_rng(0).normal(0, 0.01, shape))
    arguments = ["separate", "in.npy", "--low-rank", "l.npy", "--threads", 1]
    limit = (16 * 8 * 2_000_000,) * 2
    done = command.run(
        *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, limit)
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("delimiter", "decimal", "encoding"),
    [(",", ".", "utf-8"), (";", ",", "cp1252"), ("\t", ".", "utf-16"), (",", ".", "utf-8-sig")],
)
def test_a_table_comes_back_as_it_was(command, delimiter, decimal, encoding):
    rows = [["Survey 2020"], *([cell.replace(".", decimal) for cell in row] for row in TABLE)]
    with open("in.csv", "w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([rows[0], [], *rows[1:]])
    command.solve("complete", "in.csv", "-o", "out.csv", "--weight", 0.01)
    with open("out.csv", encoding=encoding, newline="") as file:
        found = list(csv.reader(file, delimiter=delimiter))
    for (row, column), value in {(3, 2): 4, (5, 3): 10.5}.items():
        assert float(found[row][column].replace(decimal, ".")) == pytest.approx(value, rel=0.05)
        found[row][column] = rows[row][column]
    rows[3][0] = "'=1+1"
    assert found == rows


def test_empty_rows_and_mixed_units_are_reported(command):
    Path("in.csv").write_text("id,a,b\n7,1,2000\n8,,\n9,2,4000\n5,3,\n")
    done = command.run("complete", "in.csv", "-o", "out.csv", "--weight", 1, "--ignore", "id")
    assert "line 3" in done.stderr
    assert "--standardize" in done.stderr
    assert "\n8,,\n" in Path("out.csv").read_text()


def test_triples_and_matrix_market_agree_with_an_array(command):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(30, 2)) @ random.normal(size=(2, 25))
    matrix[random.random(matrix.shape) < 0.4] = np.nan
    np.save("in.npy", matrix)
    report = command.solve("complete", "in.npy", "-o", "out.npy")
    assert report["held_out_error"] < 0.2
    cells = [(i, j, matrix[i, j]) for i, j in np.argwhere(~np.isnan(matrix))]
    banner = f"%%MatrixMarket matrix coordinate real general\n% a note\n30 25 {len(cells)}\n"
    Path("in.mtx").write_text(banner + "".join(f"{i + 1} {j + 1} {v}\n" for i, j, v in cells))
    command.solve("complete", "in.mtx", "-o", "market.npy")
    assert (np.load("market.npy") == np.load("out.npy")).all()

    lines = "".join(f"user {i},@{j},{value}\n" for i, j, value in cells)
    Path("in.csv").write_text("user,item,rating\n" + lines)
    i, j = np.argwhere(np.isnan(matrix))[0]
    Path("q.csv").write_text(f"user,item\nuser {i},@{j}\nnobody,@0\n")
    options = ["--triples", "--query", "q.csv", "--weight", report["weight"]]
    assert "(nobody, @0)" in command.run("complete", "in.csv", "-o", "out.csv", *options).stderr
    header, known, unknown = csv.reader(Path("out.csv").read_text().splitlines())
    assert (header[2], known[1], unknown[2]) == ("rating", f"'@{j}", "")
    assert float(known[2]) == pytest.approx(np.load("out.npy")[i, j], abs=0.02)


@pytest.mark.parametrize(
    ("name", "text", "options", "cause"),
    [
        ("in.csv", "a,b\n1,2\n3,4 kg\n5,6\n", [], "line 3, column 2 (b): `4 kg`"),
        ("in.csv", "a\tb\n1,234\t2\n3\t4\n", [], "--decimal"),
        ("in.csv", "a,b\n1,2\n3,inf\n", [], "not finite"),
        ("in.csv", "n,a,b\nx,1,2\ny,3,4\nz,5\n", [], "line 4 has 2 cells"),
        ("in.csv", "a,x,1\nb,x,2\na,x,3\n", ["--triples"], "lines 1 and 3"),
        (
            "in.mtx",
            "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 5\n",
            [],
            "truncated",
        ),
        ("in.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n3 1 5\n", [], "line 3"),
    ],
)
def test_bad_tables_give_the_place(command, name, text, options, cause):
    Path(name).write_text(text)
    assert cause in command.refuse("complete", name, "-o", "out.csv", "--weight", 1, *options)


def test_a_total_and_a_column_with_units_get_warnings(command):
    Path("in.csv").write_text("name,mass,a,b\nx,1 kg,1,2\ny,2 kg,2,\nz,3 kg,3,6\nTotal,6 kg,6,8\n")
    warnings = command.run("complete", "in.csv", "--weight", 0.1, "-o", "out.csv").stderr
    assert "line 5 looks like a total" in warnings
    assert "pass through unused: mass" in warnings

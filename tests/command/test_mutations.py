"""Damaged files are read or refused, and never crash or hang the command.

`RESOLVENT_MUTANTS=5000` makes a longer trial.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from conftest import ROOT
from PIL import Image
from processes import capped

MUTANTS = int(os.environ.get("RESOLVENT_MUTANTS", "80"))
STACK = np.random.default_rng(0).integers(0, 999, (2, 17, 18)).astype(np.uint16)
WORDS = [b"", b"0", b"-1", b"1e999", b"nan", b"4294967296", b"9" * 20, b'"', b"\xff", b"\n", b","]
BRIEF = ["--max-iter", 1, "--max-samples", 100000, "--threads", 1, "--quiet"]

# One process runs them all, which is far quicker than starting one for each.
RUN_ALL = """
import json, sys
from resolvent import _native
for line in json.load(sys.stdin):
    print(line, file=sys.stderr, flush=True)
    print("code", _native.command(line), flush=True)
"""


def text(content):
    return lambda name: Path(name).write_text(content)


def tiff(**options):
    return lambda name: tifffile.imwrite(name, STACK, **options)


def jpeg(**options):
    exif = Image.Exif()
    exif[274] = 6
    picture = Image.fromarray((STACK[0] // 4).astype(np.uint8)).convert("RGB")
    return lambda name: picture.save(name, exif=exif, **options)


def mutated(content, random):
    content = bytearray(content)
    for _ in range(random.integers(1, 4)):
        # Headers come first, and matter most.
        place = int(len(content) * random.random() ** 2)
        kind = random.integers(8)
        if kind == 0:
            del content[place + 1 :]
        elif kind <= 2 and (numbers := list(re.finditer(rb"\d+", content))):
            start, end = numbers[random.integers(len(numbers))].span()
            word = WORDS[random.integers(len(WORDS))]
            # A binary file keeps its offsets.
            content[start - len(word) * (0 in content) : end] = word
        elif kind == 3:
            content[place : place + 4] = [[0] * 4, [255] * 4, [255, 255, 255, 127]][place % 3]
        else:
            content[place : place + 1] = [random.integers(256)]
    return content


TABLE = 'x;day;kind;y\n1,5;2020-01-31;"a;b";3\n2.000,5;2021-02-01;c;4\n;2022-03-09;c;7\n4;;c;1\n'
DENOISE = ["denoise", "?", "--weight", 1, "-o", "out-?", *BRIEF]
FIT = ["fit", "?", "--weight", 1, "-o", "m.json", *BRIEF]
COMPLETE = ["complete", "?", "--weight", 1, "-o", "out-?", *BRIEF]
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n1 1 5\n2 1 3\n3 3 4\n"
MODEL = (ROOT / "tests/command/data/model-v1.json").read_text()
CASES = {
    "a.fits": (lambda name: fits.writeto(name, STACK), DENOISE),
    "a.nii": (lambda name: nibabel.Nifti1Image(STACK, np.eye(4)).to_filename(name), DENOISE),
    "two.nii": (lambda name: nibabel.Nifti2Image(STACK, np.eye(4)).to_filename(name), DENOISE),
    "a.mrc": (lambda name: mrcfile.write(name, STACK), DENOISE),
    "a.npy": (lambda name: np.save(name, STACK.T), DENOISE),
    "imagej.tif": (
        tiff(imagej=True, metadata={"axes": "ZYX", "spacing": 2, "unit": "um"}),
        DENOISE,
    ),
    "ome.tif": (tiff(ome=True, metadata={"axes": "CYX", "PhysicalSizeX": 0.5}), DENOISE),
    "lzw.tif": (tiff(compression="lzw", tile=(16, 16), predictor=True), DENOISE),
    "runs.tif": (tiff(compression="packbits", rowsperstrip=5), DENOISE),
    "packed.tif": (tiff(bitspersample=12), DENOISE),
    "a.jpg": (jpeg(restart_marker_rows=1), DENOISE),
    "progressive.jpg": (jpeg(progressive=True), DENOISE),
    "a.csv": (text(TABLE), [*FIT, "--target", "y", "--drop-missing"]),
    "gaps.csv": (text("a,b,c\n1,,3\n4,5,NA\n7,8,9\n"), COMPLETE),
    "a.svm": (text("1 1:1 3:2 # a remark\n2 qid:1 2:3\n4 2:4\n"), FIT),
    "a.mtx": (text(MARKET), ["complete", "?", "--weight", 1, "-o", "out.npy", *BRIEF]),
    "a.txt": (text("1 1 5\n2 1 3\n3 2 4\n"), [*COMPLETE[:4], "--triples", "-o", "o.csv", *BRIEF]),
    "psf.txt": (text("1 2 1\n2 4 2\n"), ["deblur", "s.npy", "--psf", "?", "-o", "o.npy", *BRIEF]),
    "model.json": (text(MODEL), ["predict", "?", "rows.csv", "-o", "o.csv"]),
}


@pytest.mark.parametrize("name", CASES)
def test_no_mutant_crashes(command, name):
    write, arguments = CASES[name]
    np.save("s.npy", STACK[0])
    Path("rows.csv").write_text("dose,unused,site\n1,2,north\n")
    write(name)
    random = np.random.default_rng(0)
    names = [name, *(f"{index}-{name}" for index in range(MUTANTS))]
    for own in names[1:]:
        Path(own).write_bytes(mutated(Path(name).read_bytes(), random))

    lines = [["resolvent", *(str(word).replace("?", own) for word in arguments)] for own in names]
    done = subprocess.run(
        [sys.executable, "-c", RUN_ALL],
        input=json.dumps(lines).encode(),
        capture_output=True,
        timeout=60 + MUTANTS / 10,
        **capped(3e9),
    )
    assert done.returncode == 0, done.stderr[-1500:]
    codes = re.findall(rb"^code (\d+)", done.stdout, re.MULTILINE)
    assert codes[0] in (b"0", b"3"), done.stderr[:500]
    assert {b"2"} <= set(codes) <= {b"0", b"2", b"3"}

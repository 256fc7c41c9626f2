"""Pictures that do not fit the memory, and many files."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data

RNG = np.random.default_rng


def psnr(found, wanted):
    return 10 * np.log10(np.ptp(wanted) ** 2 / np.mean((found - wanted) ** 2))


def observed(scene, sigma):
    blurred = ndimage.gaussian_filter(scene.astype(np.float32), sigma, mode="wrap")
    return blurred + RNG(0).normal(0, 3, scene.shape).astype(np.float32)


@pytest.mark.parametrize(
    ("scene", "sigma", "arguments"),
    [
        (data.camera(), 0, ["denoise", "--weight", 10]),
        (data.camera(), 1.5, ["deblur", "--psf", "gaussian:1.5", "--weight", 0.3]),
        (data.camera(), 1, ["deblur", "--psf", "gaussian:1", "--boundary", "periodic"]),
        (data.astronaut()[:300, :333], 0, ["denoise"]),
        (np.stack([np.roll(data.camera()[::4, ::4], z, 0) for z in range(20)]), 0, ["denoise"]),
    ],
)
def test_tiles_match_the_whole_solve(command, scene, sigma, arguments):
    np.save("a.npy", observed(scene, sigma))
    found = command.solve(*arguments, "a.npy", "--memory", "12M", "-o", "tiled.npy")
    assert found["tiles"] > 1
    # The gap is for each tile, so there is none for the whole.
    assert (found["gap"], found["objective"]) == (None, None)
    whole = command.solve(*arguments, *found["options"].split(), "a.npy", "-o", "whole.npy")
    assert "tiles" not in whole
    assert psnr(np.load("tiled.npy"), np.load("whole.npy")) > 55
    assert sorted(path.name for path in Path().iterdir()) == ["a.npy", "tiled.npy", "whole.npy"]


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_hyperstack_with_a_mask_is_streamed(command, compression):
    scene = np.stack([data.camera()[:400, :400], data.moon()[:400, :400]] * 2).reshape(
        2, 2, 400, 400
    )
    tifffile.imwrite(
        "a.tif", scene, imagej=True, compression=compression, metadata={"axes": "TCYX"}
    )
    np.save("known.npy", RNG(0).random((400, 400)) > 0.05)
    arguments = ["denoise", "a.tif", "--weight", 5, "--mask", "known.npy"]
    done = command.run(*arguments, "--memory", "12M", "-o", "tiled.tif")
    assert "each tile" in done.stdout, done.stderr
    command.solve(*arguments, "-o", "whole.tif")
    with tifffile.TiffFile("tiled.tif") as file:
        assert file.series[0].axes == "TCYX"
        assert psnr(file.asarray(), tifffile.imread("whole.tif").astype(float)) > 55


def test_a_budget_below_one_tile_is_refused(command):
    np.save("a.npy", data.camera())
    options = ["--psf", "disk:20", "--memory", "1M", "-o", "b.npy"]
    assert "smallest tile" in command.refuse("deblur", "a.npy", *options)


def test_a_bad_file_does_not_stop_the_rest_and_a_rerun_skips_what_is_done(command, photo):
    Path("in").mkdir()
    for name in ["1.png", "3.tif"]:
        Image.fromarray(photo).save(f"in/{name}")
    Path("in/2.png").write_text("no picture")

    def statuses(code, *options):
        done = command.run("denoise", "in", "-o", "out", "--json", *options)
        assert done.returncode == code, done.stderr
        return [own["status"] for own in json.loads(done.stdout)["files"]]

    assert statuses(2) == ["converged", "failed", "converged"]
    Image.fromarray(photo).save("in/2.png")
    assert statuses(0, "--skip-existing") == ["skipped", "converged", "skipped"]
    command.solve("denoise", "in/1.png", "-o", "alone.png")
    assert np.array_equal(Image.open("out/1.png"), Image.open("alone.png"))


def test_many_files_overwrite_neither_their_inputs_nor_each_other(command, photo):
    Path("out").mkdir()
    for name in ["a.png", "a.tif"]:
        Image.fromarray(photo).save(name)
    assert "also an input" in command.refuse("denoise", "a.png", "a.tif", "-o", ".")
    assert "two outputs" in command.refuse(
        "denoise", "a.png", "a.tif", "--format", "npy", "-o", "out"
    )


@pytest.mark.parametrize("regularizer", ["smooth", "adaptive"])
def test_tiles_share_one_model_of_any_regularizer(command, regularizer):
    np.save("a.npy", observed(data.camera(), 1))
    arguments = ["deblur", "a.npy", "--psf", "gaussian:1", "--regularizer", regularizer]
    found = command.solve(*arguments, "--memory", "12M", "-o", "tiled.npy")
    assert found["tiles"] > 1
    assert found["regularizer"] == regularizer
    command.solve(*arguments, "-o", "whole.npy")
    assert psnr(np.load("tiled.npy"), np.load("whole.npy")) > 45

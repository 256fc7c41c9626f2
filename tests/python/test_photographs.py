"""The defaults on real photographs, with noise as cameras leave it."""

import io

import numpy as np
import pytest
import resolvent as rv
import skimage.data
from PIL import Image
from scipy import ndimage

pytestmark = pytest.mark.filterwarnings("error")

COFFEE = skimage.data.coffee()[60:252, 200:392].astype(float)
COINS = skimage.data.coins()[40:232, 60:252].astype(float)
QUICKLY = {"tol": 3e-3}


def kernel_of(text):
    return rv.deblur(np.zeros((8, 8)), text).psf


def blurred(scene, text):
    return ndimage.convolve(scene, kernel_of(text), axes=(0, 1))


def noise(scene, deviation):
    return np.random.default_rng(0).normal(0, deviation, scene.shape)


def jpeg(values, quality):
    file = io.BytesIO()
    Image.fromarray(values.round().clip(0, 255).astype(np.uint8)).save(
        file, "JPEG", quality=quality
    )
    return np.asarray(Image.open(file))


def psnr(x, scene):
    return 10 * np.log10(255**2 / np.mean(np.square(x - scene)[8:-8, 8:-8]))


NOISES = {
    "white": lambda clean, size: clean + noise(clean, size),
    "correlated": lambda clean, size: (
        clean + ndimage.gaussian_filter(noise(clean, 3 * size), 0.9, axes=(0, 1))
    ),
    "photons": lambda clean, size: clean + noise(clean, size) * np.sqrt(clean / clean.mean()),
    "jpeg": lambda clean, size: jpeg(clean + noise(clean, size), 80),
}


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize(("scene", "axis"), [(COINS, None), (COFFEE, -1)], ids=["grey", "colour"])
@pytest.mark.parametrize(("psf", "size"), [("disk:5", 2), ("none", 9)])
def test_the_default_weight_is_near_the_best(kind, scene, axis, psf, size):
    seen = NOISES[kind](blurred(scene, psf), size)
    default = rv.deblur(seen, psf, channel_axis=axis, **QUICKLY)
    for factor in [0.4, 2.5]:
        other = rv.deblur(seen, psf, factor * default.weight, channel_axis=axis, **QUICKLY)
        assert psnr(other.x, scene) < psnr(default.x, scene) + 0.7
    assert psnr(default.x, scene) > psnr(seen, scene) + 0.5


@pytest.mark.parametrize("psf", ["disk:4.5", "motion:13,25", "motion:9,100", "gaussian:2"])
def test_an_unknown_blur_is_found_in_a_jpeg(psf):
    seen = jpeg(blurred(COINS, psf) + noise(COINS, 1.5), 90)
    found, known = (rv.deblur(seen, own, **QUICKLY) for own in ["auto", psf])
    kind = psf.split(":")[0]
    assert found.options["psf"].startswith(kind)
    assert psnr(found.x, COINS) > psnr(known.x, COINS) - 0.5
    assert rv.deblur(seen, kind, **QUICKLY).options == found.options
    assert np.array_equal(rv.deblur(seen, **found.options, **QUICKLY).x, found.x)


def test_the_real_motion_of_the_clock_is_found():
    length, degrees = rv.deblur(skimage.data.clock(), "auto", tol=0.5).options["psf"][7:].split(",")
    assert 32 < float(length) < 40
    assert abs((float(degrees) + 90) % 180 - 90) < 5


@pytest.mark.parametrize("name", ["camera", "brick", "rocket", "noise", "flat"])
def test_a_sharp_picture_gives_no_evidence_of_a_blur(name):
    made = {"noise": lambda: noise(COINS, 1), "flat": lambda: np.ones((40, 50))}
    picture = (made.get(name) or getattr(skimage.data, name))()
    with pytest.warns(rv.DataWarning, match="no evidence"):
        result = rv.deblur(picture, "auto", channel_axis=2 if picture.ndim == 3 else None, tol=0.1)
    assert (result.options["psf"], result.psf.size) == ("none", 1)


def test_clipped_lights_leave_no_rings():
    scene = 0.5 * COINS
    scene[tuple(np.random.default_rng(1).integers(15, 175, (2, 12)))] = 6000
    seen = (blurred(scene, "gaussian:1.2") + noise(scene, 1)).round().clip(0, 255)
    result = rv.deblur(seen, "gaussian:1.2", **QUICKLY)
    literal = rv.deblur(seen, "gaussian:1.2", saturation="none", **QUICKLY)
    assert result.options["saturation"] == 255
    scores = [psnr(x.clip(0, 255), scene.clip(0, 255)) for x in [result.x, literal.x, seen]]
    assert scores[0] > max(scores[1:]) + 2
    # A weight states the whole model.
    assert rv.deblur(seen, "gaussian:1.2", result.weight, **QUICKLY).parts[0].saturated == 0


def test_colours_that_are_taken_for_a_volume_are_pointed_out():
    with pytest.warns(rv.DataWarning, match="channel_axis"):
        rv.denoise(COFFEE[:20, :20], 1)
    rv.denoise(COFFEE[:20, :20], 1, axes="ZYX")


def test_a_mask_that_seems_inverted_is_pointed_out():
    with pytest.warns(rv.DataWarning, match="invert"):
        rv.denoise(COINS[:30, :30], mask=np.eye(30))


def test_an_output_type_rounds_and_counts_what_it_clips():
    with pytest.warns(rv.DataWarning, match="2 values were clipped"):
        result = rv.denoise([-3.0, 7.6, 300.0], 0, output_type="u8")
    assert (result.x.dtype, result.x.tolist()) == (np.uint8, [0, 8, 255])


def test_moving_on_to_f64_keeps_the_progress():
    plateaus = np.tile(np.arange(100) < 50, (8, 1)).astype(float)
    result = rv.denoise(plateaus, 15, tol=1e-5)
    assert (result.status, result.precision) == ("converged", "f64")
    proved = np.fmin.accumulate(result.trace["relative_gap"])
    assert np.nanmin(proved[:-1]) < 1e-3
    assert not (result.trace["estimated_gap"][1:] > proved[:-1]).any()
    assert result.iterations < 1.5 * rv.denoise(plateaus, 15, tol=1e-5, precision="f64").iterations

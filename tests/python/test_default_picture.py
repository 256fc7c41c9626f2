"""What the defaults make of pictures whose truth is known."""

import io

import numpy as np
import pytest
import resolvent as rv
from PIL import Image
from scipy import ndimage, signal
from skimage import data

pytestmark = pytest.mark.filterwarnings("error::resolvent.ConvergenceWarning")

COLOUR = data.astronaut()[:256, 100:356].astype(float)
GREY = COLOUR.mean(axis=2)


def noise(shape, deviation):
    return np.random.default_rng(0).normal(0, deviation, shape)


def gain(found, seen, truth):
    return 20 * np.log10(np.linalg.norm(seen - truth) / np.linalg.norm(found - truth))


def denoised(seen, **options):
    return rv.denoise(seen, channel_axis=2 if seen.ndim == 3 else None, **options)


def test_white_noise_is_found_and_colour_helps_to_remove_it():
    gains = {}
    for truth in [GREY, COLOUR]:
        seen = truth + noise(truth.shape, 25)
        result = denoised(seen)
        gains[truth.ndim] = gain(result.x, seen, truth)
        assert result.estimated_noise == pytest.approx(25, rel=0.08)
        assert gains[truth.ndim] > gain(denoised(seen, regularizer="tv").x, seen, truth) + 1
    assert gains[3] > gains[2] + 1.5


def test_correlated_noise_is_removed():
    truth = data.camera().astype(float)
    seen = truth + ndimage.gaussian_filter(noise(truth.shape, 40), 1.5)
    assert gain(denoised(seen).x, seen, truth) > 1.8


def test_noise_that_a_camera_has_processed_is_removed():
    grain = ndimage.gaussian_filter(noise(COLOUR.shape, 16), 0.8, axes=(0, 1))
    file = io.BytesIO()
    shot = (COLOUR + grain).round().clip(0, 255).astype(np.uint8)
    Image.fromarray(shot).save(file, "JPEG", quality=92)
    seen = np.asarray(Image.open(file), float)
    assert gain(denoised(seen).x, seen, COLOUR) > 1


def test_noise_that_follows_the_brightness_spares_the_shadows():
    truth = np.where(np.arange(256) < 128, 10.0, 200.0) + 3 * np.sin(np.arange(256) / 2)[:, None]
    seen = truth + np.sqrt(truth) * noise(truth.shape, 0.7)
    found = denoised(seen).x
    assert all(
        gain(*(own[:, half] for own in [found, seen, truth])) > 4 for half in np.s_[:120, 136:]
    )


@pytest.mark.parametrize("name", ["camera", "astronaut", "chelsea", "coffee", "brick", "text"])
def test_a_clean_picture_stays_as_it_is(name):
    clean = getattr(data, name)().astype(np.float32)
    assert np.std(denoised(clean).x - clean) < 2


@pytest.mark.parametrize("side", [256, 1000])
def test_a_blank_area_does_not_pass_for_clean_data(side):
    seen = np.zeros((side, side), np.float32)
    seen[:64, :64] = noise((64, 64), 10)
    result = rv.denoise(seen)
    assert result.estimated_noise == pytest.approx(10, rel=0.15)
    assert result.x[:60, :60].std() < 3


def test_crowded_stars_keep_their_flux():
    random = np.random.default_rng(0)
    places = tuple(random.integers(0, 256, (2, 2000)))
    stars = np.zeros((256, 256))
    np.add.at(stars, places, random.uniform(200, 3000, 2000))
    seen = ndimage.gaussian_filter(stars, 0.8, mode="constant") + 100 + noise(stars.shape, 1)
    found = rv.deblur(seen, "gaussian:0.8").x - 100

    fluxes = [ndimage.gaussian_filter(own, 1)[places] for own in [found, stars]]
    inside = np.all([(own > 2) & (own < 253) for own in places], axis=0)
    assert np.allclose(fluxes[0][inside], fluxes[1][inside], rtol=0.1)


@pytest.mark.parametrize("deviation", [0.1, 3])
def test_deblurring_beats_total_variation_in_few_steps(deviation):
    gains = []
    for psf in ["gaussian:2", "disk:4", "motion:15,160"]:
        kernel = rv.deblur(GREY, psf, 1.0, tol=0.9).psf
        seen = signal.fftconvolve(GREY, kernel, "valid")
        seen += noise(seen.shape, deviation)
        truth = GREY[len(kernel) // 2 :, kernel.shape[1] // 2 :][: len(seen), : seen.shape[1]]

        auto, smooth, tv = (
            rv.deblur(seen, psf, regularizer=own) for own in ["auto", "smooth", "tv"]
        )
        assert max(auto.iterations, smooth.iterations) < tv.iterations / 2, psf
        gains.append(gain(auto.x, tv.x, truth))
    assert np.mean(gains) > 0.2


def test_the_chosen_options_repeat_the_result():
    seen = ndimage.gaussian_filter(COLOUR, 1.5, axes=(0, 1)) + noise(COLOUR.shape, 2)
    first = rv.deblur(seen, "gaussian:1.5", channel_axis=2)
    again = rv.deblur(seen, **{"psf": "gaussian:1.5", **first.options}, channel_axis=2)
    assert first.options["regularizer"] == "adaptive"
    assert np.array_equal(again.x, first.x)


def test_a_wide_hole_is_left_to_total_variation():
    seen = GREY + noise(GREY.shape, 5)
    seen[100:110, 50:60] = np.nan
    assert rv.denoise(seen, mask="nan").regularizer == "adaptive"
    seen[100:130, 50:80] = np.nan
    assert rv.denoise(seen, mask="nan").regularizer == "tv"

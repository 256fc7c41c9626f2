"""Stacks, counts and the PSFs of microscopes."""

import numpy as np
import psfmodels
import pytest
import resolvent as rv
from scipy import ndimage, signal
from skimage import restoration

pytestmark = pytest.mark.filterwarnings("error")


def bell(side, sigma):
    line = signal.windows.gaussian(side, sigma)
    return np.outer(line, line)


def points(background=0.0, side=64):
    scene = np.full((side, side), background)
    scene[20, 20] = scene[40, 45] = 1e4
    return np.random.default_rng(0).poisson(ndimage.gaussian_filter(scene, 2)).astype(float)


def psf_of(text, spacing, shape=(25, 41, 41), **options):
    return rv.deblur(np.zeros(shape), text, spacing=spacing, **options).psf


@pytest.mark.parametrize(
    ("text", "optics"),
    [
        ("na=1.4,wavelength=520nm", {"NA": 1.4, "wvl": 0.52, "ns": 1.515}),
        ("na=1.3,wavelength=0.6,sample=1.4", {"NA": 1.3, "wvl": 0.6, "ns": 1.4}),
        (
            "na=0.8,wavelength=450,sample=1.33",
            {"NA": 0.8, "wvl": 0.45, "ns": 1.33, "ni": 1, "ni0": 1},
        ),
    ],
)
def test_a_widefield_psf_is_that_of_psfmodels(text, optics):
    ours = psf_of(f"widefield:{text}", [0.15, 0.06, 0.06])
    theirs = psfmodels.make_psf(len(ours), ours.shape[1], dz=0.15, dxy=0.06, **optics)
    assert abs(ours / ours.max() - theirs).max() < 0.01


def test_a_deep_point_has_the_aberration_of_psfmodels():
    ours = psf_of("widefield:na=1.3,wavelength=0.52,sample=water,depth=4", [0.15, 0.06, 0.06])
    optics = {"NA": 1.3, "wvl": 0.52, "ns": 1.333, "pz": 4.0, "dxy": 0.06}
    planes = np.arange(3, 7, 0.01)
    focus = planes[psfmodels.make_psf(planes, 3, **optics)[:, 1, 1].argmax()]
    theirs = psfmodels.make_psf(focus + 0.15 * (np.arange(25) - 12), ours.shape[1], **optics)
    assert abs(ours / ours.max() - theirs).max() < 0.03
    assert abs(ours - ours[::-1]).max() > 0.1 * ours.max()


@pytest.mark.parametrize("pinhole", [0.5, 1, 2])
def test_a_confocal_psf_is_that_of_psfmodels(pinhole):
    text = f"confocal:na=1.4,wavelength=0.52,excitation=0.488,pinhole={pinhole}"
    ours = psf_of(text, [0.2, 0.025, 0.025])
    optics = {"NA": 1.4, "ex_wvl": 0.488, "em_wvl": 0.52, "ns": 1.515, "pinhole_au": pinhole}
    theirs = psfmodels.confocal_psf(len(ours), 71, dz=0.2, dxy=0.025, **optics)
    margin = (71 - ours.shape[1]) // 2
    assert (
        abs(ours / ours.max() - theirs[:, margin:-margin, margin:-margin] / theirs.max()).max()
        < 0.02
    )


def test_a_microscope_follows_the_axes_and_needs_the_spacing():
    text = "widefield:na=1.2,wavelength=0.5"
    upright = psf_of(text, [0.3, 0.1, 0.1], (9, 15, 15))
    sideways = psf_of(text, [0.1, 0.1, 0.3], (15, 15, 9), axes="YXZ")
    assert np.allclose(np.moveaxis(sideways, 2, 0), upright)
    with pytest.raises(ValueError, match="spacing"):
        psf_of(text, None)


def test_two_points_in_the_dark_converge_and_keep_their_light():
    result = rv.deblur(points(), "gaussian:2", loss="poisson", max_iter=1500)
    assert result.x.min() >= 0
    assert result.x[19:22, 19:22].sum() == pytest.approx(1e4, rel=0.1)


@pytest.mark.parametrize("loss", ["poisson", "l2"])
def test_lights_on_a_sky_get_no_dark_rings(loss):
    result = rv.deblur(points(100.0), "gaussian:2", loss=loss)
    assert result.x.min() > 96
    assert np.array_equal(
        rv.deblur(points(100.0), "gaussian:2", loss=loss, **result.options).x, result.x
    )


def test_a_background_is_taken_off():
    x = rv.deblur(points(100.0), "gaussian:2", loss="poisson", background=100).x
    assert 0 <= x.min() <= np.median(x) < 2


def test_negative_counts_are_solved_with_a_warning_if_they_matter():
    counts = points()
    counts[0, 0] = -1.8e-16
    assert rv.denoise(counts, loss="poisson").x.min() >= 0
    with pytest.warns(rv.DataWarning, match="--background"):
        assert rv.denoise(points(100.0) - 100, loss="poisson").status == "converged"


@pytest.mark.parametrize("tail", [0, 1e-9])
@pytest.mark.parametrize("padding", [8, 24])
def test_a_border_around_a_psf_costs_no_iterations(tail, padding):
    seen = points(100.0)
    plain = rv.deblur(seen, bell(15, 2), 1)
    padded = rv.deblur(seen, np.pad(bell(15, 2), padding, constant_values=tail), 1)
    assert padded.iterations <= 1.05 * plain.iterations
    assert padded.objective == pytest.approx(plain.objective, rel=1e-4)


@pytest.mark.parametrize(
    ("psf", "cure"),
    [
        (bell(21, 2) + 0.05, "subtract"),
        (np.fft.ifftshift(bell(21, 2)), "fftshift"),
        (np.roll(bell(21, 2), 3, axis=1), r"index \[10, 10\]"),
    ],
)
def test_a_faulty_psf_is_pointed_out_with_its_cure(psf, cure):
    with pytest.warns(rv.DataWarning, match=cure):
        rv.deblur(points(100.0), psf, tol=0.5)


def test_a_psf_as_large_as_a_stack_with_dark_edges_is_periodic():
    scene = np.zeros((12, 24, 24))
    scene[6, 10, 8:16] = scene[5, 14, 8:16] = 3000
    psf = psfmodels.make_psf(13, 25, dz=0.2, dxy=0.08)[:-1, :-1, :-1]
    seen = ndimage.convolve(scene, psf / psf.sum(), mode="wrap")
    result = rv.deblur(np.random.default_rng(0).poisson(seen), psf, loss="poisson")
    assert result.options["boundary"] == "periodic"
    with pytest.warns(rv.DataWarning, match="as large as the data"):
        rv.deblur(seen + np.arange(24), psf, tol=1)


@pytest.mark.parametrize("loss", ["poisson", "l2"])
def test_beads_and_a_filament_come_out_better_than_by_richardson_lucy(loss):
    random = np.random.default_rng(0)
    scene = np.zeros((16, 36, 36))
    scene[tuple(random.integers(3, np.array(scene.shape) - 3, (14, 3)).T)] = 4000
    scene[8, np.arange(4, 32), np.arange(4, 32)] = 1500
    scene = ndimage.convolve(scene / 19, 1.0 * ndimage.generate_binary_structure(3, 2)) + 3
    psf = np.multiply.outer(signal.windows.gaussian(9, 1.6), bell(7, 1.2))
    psf /= psf.sum()
    seen = random.poisson(ndimage.convolve(scene, psf)).astype(float)
    peers = [
        restoration.richardson_lucy(seen, psf, count, clip=False) for count in [5, 10, 20, 40, 80]
    ]
    ours = rv.deblur(seen, psf, loss=loss, tol=1e-3).x
    assert np.square(ours - scene).mean() < min(np.square(x - scene).mean() for x in peers)


def test_each_time_and_channel_is_solved_as_if_alone():
    random = np.random.default_rng(0)
    stack = random.normal(0, 1, (2, 5, 2, 12, 13)) * np.array([1, 40])[:, None, None]
    psfs = ["gaussian:0.8", bell(3, 1)]
    result = rv.deblur(stack, psfs, axes="TZCYX", spacing=[3, 1, 1])
    assert [(part.time, part.channel) for part in result.parts] == [(0, 0), (0, 1), (1, 0), (1, 1)]
    for part in result.parts:
        alone = rv.deblur(stack[part.time, :, part.channel], psfs[part.channel], spacing=[3, 1, 1])
        assert np.array_equal(result.x[part.time, :, part.channel], alone.x)
        assert (part.weight, part.gap) == (alone.weight, alone.gap)
    assert result.gap == pytest.approx(sum(part.gap for part in result.parts))
    assert len(result.trace["iteration"]) == result.trace["iteration"][-1] == result.iterations


def test_stopping_one_part_stops_the_rest_with_a_true_status():
    stack = np.random.default_rng(0).normal(0, 1, (3, 12, 13))
    with pytest.warns(rv.ConvergenceWarning):
        result = rv.denoise(stack, 0.5, axes="TYX", callback=lambda row: row.iteration == 2)
    assert (result.status, [part.iterations for part in result.parts]) == ("interrupted", [2, 0, 0])

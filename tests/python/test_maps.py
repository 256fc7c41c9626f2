"""The maps against NumPy, PyWavelets and scikit-image."""

import numpy as np
import pytest
import pywt
import resolvent as rv
import scipy.sparse
from scipy import ndimage
from scipy.sparse.linalg import aslinearoperator
from skimage.transform import radon

RANDOM = np.random.default_rng(0)
SHAPE = (6, 7)
KEPT = RANDOM.random(SHAPE) < 0.5


def complex_normal(*shape):
    return RANDOM.standard_normal(shape) + 1j * RANDOM.standard_normal(shape)


COILS, MATRIX = complex_normal(3, *SHAPE), complex_normal(5, 42)


def second_differences(x):
    ends = [[(1, 1), (0, 0)], [(0, 0), (1, 1)]]
    return np.array([np.pad(np.diff(x, 2, axis), ends[axis]) for axis in (0, 1)])


CASES = {
    "fft": (rv.FFT(SHAPE), lambda x: np.fft.fft2(x, norm="ortho")),
    "fft, one axis": (rv.FFT(SHAPE, -2), lambda x: np.fft.fft(x, axis=0, norm="ortho")),
    "coils": (rv.Diagonal(COILS, SHAPE), lambda x: COILS * x),
    "real coils": (rv.Diagonal(COILS.real, SHAPE), lambda x: COILS.real * x),
    "scan": (
        rv.Mask(KEPT) @ rv.FFT(SHAPE) @ rv.Diagonal(COILS, SHAPE),
        lambda x: KEPT * np.fft.fft2(COILS * x, norm="ortho"),
    ),
    "repeated complex": (
        rv.Diagonal(COILS[0]) @ rv.Diagonal(COILS, SHAPE),
        lambda x: COILS[0] * COILS * x,
    ),
    "crop": (rv.Crop(SHAPE, [(1, 4), slice(2, None)]), lambda x: x[1:4, 2:]),
    "pad": (rv.Pad(SHAPE, [(1, 0), (2, 3)]), lambda x: np.pad(x, [(1, 0), (2, 3)])),
    "downsample": (rv.Downsample(SHAPE, (2, 3)), lambda x: x[::2, ::3]),
    "sums": (rv.SumAlong(SHAPE, 0), lambda x: x.sum(0)),
    "second differences": (rv.SecondDifferences(SHAPE), second_differences),
    "graph": (rv.GraphDifferences(42, [(0, 5), (9, 2)]), lambda x: x.flat[[5, 2]] - x.flat[[0, 9]]),
    "dense": (rv.as_map(MATRIX), lambda x: MATRIX @ x.ravel()),
    "sparse": (rv.as_map(scipy.sparse.csc_array(MATRIX)), lambda x: MATRIX @ x.ravel()),
    "operator": (rv.as_map(aslinearoperator(MATRIX)), lambda x: MATRIX @ x.ravel()),
    "algebra": (
        rv.Stack([2j * rv.FFT(SHAPE) - rv.Identity(42), rv.Mask(KEPT)]),
        lambda x: np.ravel([2j * np.fft.fft2(x, norm="ortho") - x, KEPT * x]),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_map_and_its_adjoint(name):
    linear, plain = CASES[name]
    for x in [RANDOM.standard_normal(SHAPE), complex_normal(*SHAPE)]:
        np.testing.assert_allclose(linear(x), plain(x), atol=1e-12)
        np.testing.assert_allclose(linear @ x.ravel(), plain(x).ravel(), atol=1e-12)
    y = complex_normal(linear.shape[0])
    assert np.vdot(y, linear(x)) == pytest.approx(np.vdot(linear.T(y), x))


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", ["haar", *(f"{k}{n}" for k in ["db", "sym"] for n in range(3, 9))])
def test_wavelets(name):
    x = RANDOM.standard_normal((16, 24))
    expected = pywt.coeffs_to_array(pywt.wavedec2(x, name, "periodization", 3))[0]
    np.testing.assert_allclose(rv.Wavelet(x.shape, name, 3)(x), expected.ravel(), atol=1e-9)

    odd, x = rv.Wavelet((13, 27), name, 3), RANDOM.standard_normal(13 * 27)
    np.testing.assert_allclose(odd.T(odd(x)), x, atol=1e-12)


def test_the_symmetrized_gradient():
    field = RANDOM.standard_normal((2, *SHAPE))
    down, across = (field - np.roll(field, 1, axis) for axis in (1, 2))
    expected = [down[0], across[1], (across[0] + down[1]) / 2**0.5]
    np.testing.assert_allclose(rv.SymmetrizedGradient(SHAPE, True)(field), expected)

    ramp = np.add.outer(np.arange(6.0), 2 * np.arange(7))
    assert not (rv.SymmetrizedGradient(SHAPE) @ rv.Gradient(SHAPE))(ramp).any()


@pytest.mark.parametrize("shape", [(64, 64), (45, 60)])
def test_radon(shape):
    picture = ndimage.gaussian_filter(np.pad(RANDOM.random(np.subtract(shape, 16)), 8), 2)
    degrees = np.arange(-30, 200, 11.5)
    ours, theirs = rv.Radon(shape, degrees), radon(picture, degrees, circle=False)
    assert abs(ours(picture) - theirs).max() < 0.01 * theirs.max()
    assert np.vdot(ours(picture), theirs) == pytest.approx(np.vdot(picture, ours.T(theirs)))

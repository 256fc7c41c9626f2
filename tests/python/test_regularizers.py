"""The smooth and the adaptive regularizer, and the terms of a restoration, against CVXPY."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
import resolvent as rv
import scipy.sparse as sp
from scipy import fft, ndimage

pytestmark = pytest.mark.filterwarnings("ignore::resolvent.ConvergenceWarning")

KERNEL = np.array([[1.0, 3.0, 0.5, 0.2], [2.0, 6.0, 3.0, 0.3], [0.0, 2.0, 1.0, 0.0]]) / 19
REFERENCE_ERROR = 1e-6


def counts(shape, seed=0):
    level = np.where(np.indices(shape)[:2].sum(axis=0) > 6, 20.0, 5.0)
    return np.random.default_rng(seed).poisson(level).astype(float)


def matrix_of(linear_map, shape):
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    entries = np.array([np.ravel(linear_map(unit)) for unit in basis]).T
    return sp.csr_array(np.where(abs(entries) > 1e-14, entries, 0))


def value_at(function, size, length):
    return function(length * np.eye(1, size)[0])


def regularizer_in(result, x, is_bounded, tv):
    """The result's own regularizer, with its numbers read off its terms."""
    terms = result.terms().terms[: -1 if is_bounded else None]
    function, inner = terms[-1]
    rows, columns = inner.shape
    image = matrix_of(inner, (columns,))[:, : x.size] @ x
    if result.regularizer == "adaptive":
        return cp.sum_squares(image) / 2

    far, near = 1e4, 1e-6
    weight = (value_at(function, rows, 2 * far) - value_at(function, rows, far)) / far
    knee = weight * near**2 / (2 * value_at(function, rows, near))
    planes = 2 * result.x.shape[-1] if tv == "iso" else 1
    lengths = cp.Variable(rows // planes)
    norms = cp.norm(cp.reshape(image, (planes, -1), order="C"), axis=0)
    squares = value_at(terms[-2][0], rows, 1.0) * cp.sum_squares(image)
    # Huber's function is the least of a square and a size that add up to the length.
    return weight * cp.sum(cp.pos(norms - lengths) + cp.square(lengths) / (2 * knee)) + squares


def optimum(result, data, kernel, loss="l2", boundary="open", tv="iso", **model):
    """With the loss written out. The channels are last."""
    margins = (0, 0) if boundary == "periodic" else np.subtract(kernel.shape, 1)
    scene = (*np.add(data.shape[:2], margins), data.shape[2])
    top, left = np.floor_divide(margins, 2)

    def blur(x):
        blurred = ndimage.convolve(x, kernel[..., None], mode="wrap")
        return blurred[top:, left:][: len(data), : data.shape[1]]

    x = cp.Variable(np.prod(scene))
    known = np.isfinite(data).ravel()
    y = data.ravel()[known]
    predicted = (matrix_of(blur, scene) @ x)[known] + model.get("background", 0)
    excess = cp.Variable(len(y), nonneg=True)
    fitted = predicted - cp.multiply(y >= model.get("saturation", np.inf), excess)
    losses = {
        "l2": cp.sum_squares(fitted - y) / 2,
        "l1": cp.norm1(fitted - y),
        "poisson": cp.sum(cp.kl_div(y, fitted)),
    }

    constraints = [x >= 0] if loss == "poisson" else []
    if "bounds" in model:
        constraints = [x >= model["bounds"][0], x <= model["bounds"][1]]
    objective = losses[loss] + regularizer_in(result, x, bool(constraints), tv)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=cp.CLARABEL, max_step_fraction=0.9)
    assert problem.status == cp.OPTIMAL
    return problem.value


MODELS = [
    {},
    {"boundary": "periodic"},
    {"tv": "aniso", "spacing": (1.0, 2.5)},
    {"background": 1.0, "bounds": (3.0, 18.5)},
    {"saturation": 19},
    {"mask": "nan"},
    {"mask": "nan", "saturation": 19, "bounds": (3.0, 25.0), "boundary": "periodic"},
]


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("kernel", [np.ones((1, 1)), KERNEL], ids=["sharp", "blurred"])
@pytest.mark.parametrize(
    ("regularizer", "loss"),
    [("smooth", "l2"), ("smooth", "l1"), ("smooth", "poisson"), ("adaptive", "l2")],
)
def test_the_gap_is_true_with_any_options(regularizer, loss, kernel, channels):
    for seed, model in enumerate(MODELS):
        data = np.minimum(counts((6, 7, channels), seed), model.get("saturation", np.inf))
        if "mask" in model:
            data[np.random.default_rng(seed).random(data.shape) < 0.25] = np.nan
        given = {"loss": loss, "regularizer": regularizer, "channel_axis": 2, **model}
        result = rv.deblur(data, kernel, 0.3, **given)
        best = optimum(result, data, kernel, loss, **model)
        assert result.status == "converged", model

        early = [rv.deblur(data, kernel, 0.3, **given, max_iter=limit) for limit in [0, 1, 5]]
        for own in [result, *early]:
            assert own.objective - own.gap <= best * (1 + REFERENCE_ERROR), model
            assert own.objective >= best * (1 - REFERENCE_ERROR), model


LAYOUTS = [
    ((9,), {}, [0.2, 0.5, 0.3]),
    ((5, 1, 6), {}, KERNEL[:, None, :3]),
    ((2, 6, 7), {"channel_axis": 0, "spacing": (2.0, 0.5)}, KERNEL),
    ((4, 3, 5), {"spacing": (3.0, 1.0, 1.0)}, np.stack([KERNEL[:2, :2], KERNEL[1:, 1:3]])),
    ((5, 2, 6), {"axes": "YCX"}, [KERNEL, KERNEL[:2, :2]]),
]


@pytest.mark.parametrize("regularizer", ["tv", "tgv", "smooth", "adaptive"])
@pytest.mark.parametrize(("shape", "layout", "psf"), LAYOUTS, ids=range(len(LAYOUTS)))
def test_the_terms_have_the_optimum_of_the_result(regularizer, shape, layout, psf):
    data = counts(shape)
    losses = ["l2"] if regularizer == "adaptive" else ["l2", "l1", "poisson"]
    models = [{"boundary": "periodic"}, {"saturation": 12, "background": 1.0}]
    for loss, model in itertools.product(losses, models):
        given = {"regularizer": regularizer, "loss": loss, **layout, **model}
        result = rv.deblur(data, psf, 0.3, **given, tol=1e-6)
        found = rv.minimize(result.terms(), tol=1e-5)
        assert found.objective == pytest.approx(result.objective, rel=2e-5), given
        assert found.objective - found.gap <= result.objective, given
        assert result.objective - result.gap <= found.objective, given


@pytest.mark.parametrize("regularizer", ["tv", "smooth", "adaptive", "auto"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_terms_give_the_objective_at_the_result(regularizer, dtype):
    data = (1000 + counts((70, 150, 3))).astype(dtype)
    result = rv.denoise(data, regularizer=regularizer, channel_axis=-1)
    data[:] = 0
    copies = [result.terms(), pickle.loads(pickle.dumps(result.terms()))]
    for terms in [*copies, pickle.loads(pickle.dumps(result)).terms()]:
        assert terms(result.x) == pytest.approx(result.objective, rel=1e-6)


def test_the_sliding_transform_is_that_of_every_window():
    x = counts((6, 7))
    frame = rv.SlidingDCT(x.shape, 3, periodic=True)
    padded = np.pad(x, [(2, 0), (2, 0)], "wrap")
    windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 3))
    expected = fft.dctn(windows, axes=(2, 3), norm="ortho").transpose(2, 3, 0, 1) / 3
    assert np.allclose(frame(x).reshape(frame.output_shape), expected)
    with pytest.raises(ValueError, match="side"):
        rv.SlidingDCT(x.shape, 0)


@pytest.mark.parametrize("regularizer", ["smooth", "adaptive"])
@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
def test_the_answer_is_the_same_in_any_units(regularizer, unit):
    data = counts((60, 50))
    plain, scaled = (rv.deblur(own * data, KERNEL, regularizer=regularizer) for own in [1, unit])
    assert np.allclose(scaled.x / unit, plain.x, atol=1e-2)
    assert scaled.objective / unit**2 == pytest.approx(plain.objective, rel=2e-4)


def test_a_result_starts_any_other_regularizer():
    data = counts((60, 50))
    results = [
        rv.deblur(data, KERNEL, 1.0, regularizer=own) for own in ["tv", "smooth", "adaptive"]
    ]
    for earlier, cold in itertools.product(results, results):
        warm = rv.deblur(data, KERNEL, 1.0, regularizer=cold.regularizer, start=earlier)
        assert warm.status == "converged"
        assert warm.objective == pytest.approx(cold.objective, rel=2e-4)


def test_what_a_regularizer_cannot_do_is_refused_or_avoided():
    data = counts((60, 50))
    with pytest.raises(ValueError, match="needs the L2 loss"):
        rv.denoise(data, regularizer="adaptive", loss="poisson")
    with pytest.raises(ValueError, match="method"):
        rv.denoise(data, regularizer="smooth", method="pdhg")
    assert rv.denoise(data).regularizer == "adaptive"
    for given in [{"weight": 1.0}, {"method": "pdhg"}, {"tv": "aniso"}, {"loss": "l1"}]:
        assert rv.denoise(data, **given).regularizer == "tv"

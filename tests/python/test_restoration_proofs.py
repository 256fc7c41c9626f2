"""The gaps of `denoise` and `deblur` on awkward data, against CVXPY on its benign form."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import resolvent as rv
from scipy import sparse

pytestmark = pytest.mark.filterwarnings(
    "ignore::resolvent.ConvergenceWarning", "ignore::resolvent.DataWarning"
)

LOSSES = ["l2", "l1", "poisson"]
REGULARIZERS = ["tv", "tgv"]
TYPES = [np.float32, np.float64]
BLUR = np.array([[1.0, 2.0, 0.0, 1.0], [4.0, 9.0, 1.0, 0.5], [0.0, 2.0, 1.0, 0.0]])
BLURS = {"sharp": np.ones((1, 1)), "blurred": BLUR}
WEIGHTS = {"l2": 0.8, "l1": 0.4, "poisson": 0.06}
# How far CVXPY's optima can be trusted.
SLACK = 1e-6


def picture(shape=(9, 11), colours=1):
    """A ramp with a step and noise, in sixteenths so that an offset is added exactly."""
    places = np.indices((*shape, colours))
    scene = 5 + 0.7 * places.sum(axis=0) + 6 * (places[-2] > shape[-1] // 2)
    return np.round(16 * (scene + np.random.default_rng(0).normal(size=scene.shape))) / 16


def shift(shape, axis, step):
    """The matrix that reads the neighbour so many samples on, around the edge."""
    places = np.roll(np.arange(np.prod(shape)).reshape(shape), -step, axis).ravel()
    return sparse.eye_array(places.size, format="csr")[places]


def blur_matrix(scene, frame, psf):
    """The blur from the scene to the frame, which wraps around if they have the same shape."""
    total = 0
    for tap in np.ndindex(psf.shape):
        places = np.arange(np.prod(scene)).reshape(scene)
        for axis, taps in enumerate(psf.shape):
            start = taps // 2 if scene == frame else taps - 1
            places = places.take(np.arange(frame[axis]) + start - tap[axis], axis, mode="wrap")
        total += psf[tap] * sparse.eye_array(np.prod(scene), format="csr")[places.ravel()]
    return total / psf.sum()


def regularizer_of(u, scene, regularizer, tv, is_periodic, spacing):
    """TV or TGV of the columns of `u`, as the manual defines them."""
    axes = range(len(scene))
    same = sparse.eye_array(u.shape[0])
    places = np.indices(scene).reshape(len(scene), -1, 1)
    has_next = [is_periodic | (places[i] < scene[i] - 1) for i in axes]
    is_inner = [has_next[i] & (is_periodic | (places[i] > 0)) for i in axes]

    def norm(planes):
        joined = cp.hstack(planes)
        return cp.sum(cp.norm(joined, 2, axis=1) if tv == "iso" else cp.abs(joined))

    slopes = [(shift(scene, i, 1) - same) @ u / spacing[i] for i in axes]
    if regularizer == "tv":
        return norm([cp.multiply(has_next[i], slopes[i]) for i in axes])

    w = [cp.Variable(u.shape) for _ in axes]
    back = [(same - shift(scene, i, -1)) * min(spacing) / spacing[i] for i in axes]
    second = [cp.multiply(is_inner[i], back[i] @ w[i]) for i in axes]
    for i, j in itertools.combinations(axes, 2):
        mixed = (back[j] @ w[i] + back[i] @ w[j]) / np.sqrt(2)
        second.append(cp.multiply(is_inner[i] & is_inner[j], mixed))
    return norm([cp.multiply(has_next[i], slopes[i] - w[i]) for i in axes]) + 2 * norm(second)


def optimum_of(data, psf, weight, fixed=None, **model):
    """By CVXPY. With `fixed`, the least objective of a scene that has those values in the frame."""
    frame, is_periodic = data.shape[:-1], model.get("boundary") == "periodic"
    scene = frame if is_periodic else tuple(np.add(frame, psf.shape) - 1)
    u = cp.Variable((np.prod(scene), data.shape[-1]))
    y = data.reshape(-1, data.shape[-1]).astype(float)
    known = np.broadcast_to(model.get("mask", True), data.shape).reshape(y.shape)
    clipped = y >= model.get("saturation", np.inf)

    # A saturated sample costs the least loss of any value below its prediction.
    excess = cp.multiply(clipped, cp.Variable(y.shape, nonneg=True))
    predicted, y = (blur_matrix(scene, frame, psf) @ u - excess)[known], y[known]
    loss = model.get("loss", "l2")
    constraints = [u >= 0] if loss == "poisson" else []
    losses = {"l2": cp.square(predicted - y) / 2, "l1": cp.abs(predicted - y)}
    objective = cp.sum(losses[loss] if loss in losses else cp.kl_div(y, predicted))

    kinds = model.get("regularizer", "tv"), model.get("tv", "iso")
    penalty = regularizer_of(u, scene, *kinds, is_periodic, model.get("spacing", [1] * len(scene)))
    if "bounds" in model:
        constraints += [u >= model["bounds"][0], u <= model["bounds"][1]]
    if fixed is not None:
        centre = np.zeros(psf.shape)
        centre[tuple(np.array(psf.shape) // 2)] = 1
        constraints.append(blur_matrix(scene, frame, centre) @ u == fixed.reshape(-1, u.shape[1]))
    return cp.Problem(cp.Minimize(objective + weight * penalty), constraints).solve(cp.CLARABEL)


def restored(data, psf, weight, **options):
    return rv.deblur(data, psf, weight, channel_axis=-1, **options)


def assert_brackets(result, optimum):
    assert result.objective - result.gap <= optimum * (1 + SLACK), result
    assert optimum * (1 - SLACK) <= result.objective, result


def assert_true(result, optimum, is_solved=True):
    assert_brackets(result, optimum)
    if is_solved or result.status == "converged":
        assert (result.status, result.criterion) == ("converged", "relative_gap"), result
        assert result.gap <= result.tolerance * result.objective
    else:
        assert result.status == "stalled", result


TGV_MODELS = {
    "plain": {},
    "anisotropic": {"tv": "aniso"},
    "periodic": {"boundary": "periodic"},
    "bounded": {"bounds": (8.0, 20.0)},
    "masked": {"mask": np.random.default_rng(1).random((9, 11, 1)) < 0.7},
    "saturated": {"saturation": 20.0},
    "spaced": {"spacing": [2.0, 0.5]},
}


@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("name", TGV_MODELS)
def test_tgv_solves_the_stated_model(name, loss, blur):
    model = {"regularizer": "tgv", "loss": loss, **TGV_MODELS[name]}
    problem = picture(), BLURS[blur], WEIGHTS[loss]
    optimum = optimum_of(*problem, **model)
    assert_true(restored(*problem, **model), optimum)
    for limit in [0, 3, 30]:
        assert_brackets(restored(*problem, max_iter=limit, **model), optimum)


@pytest.mark.parametrize("precision", ["f32", None])
@pytest.mark.parametrize(
    ("shape", "colours", "taps"),
    [((40,), 1, (5,)), ((7, 8), 3, (3, 2)), ((4, 5, 6), 1, (2, 3, 3)), ((2, 9), 1, (1, 3))],
)
def test_tgv_certifies_the_array_that_it_returns(shape, colours, taps, precision):
    psf = 1 + np.random.default_rng(2).random(taps)
    problem = picture(shape, colours).astype(np.float32), psf, 0.8
    model = {"regularizer": "tgv", "bounds": (6.1, 30.3)}
    result = restored(*problem, precision=precision, tol=1e-3, **model)
    assert_true(result, optimum_of(*problem, **model))
    assert optimum_of(*problem, result.x, **model) <= result.objective * (1 + SLACK)


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("offset", [1e4, 1e8])
@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("loss", ["l2", "l1"])
@pytest.mark.parametrize("regularizer", REGULARIZERS)
def test_an_offset_changes_nothing(regularizer, loss, blur, offset, kind):
    data = (picture() + offset).astype(kind)
    model = {"regularizer": regularizer, "loss": loss}
    optimum = optimum_of(data.astype(float) - offset, BLURS[blur], WEIGHTS[loss], **model)
    # An answer in f32 is too coarse there, unless the offset is taken off it.
    assert_true(restored(data, BLURS[blur], WEIGHTS[loss], **model), optimum, kind is np.float64)
    assert_true(restored(data, BLURS[blur], WEIGHTS[loss], background=offset, **model), optimum)


@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("regularizer", REGULARIZERS)
def test_counts_on_a_high_level_have_the_squared_loss_over_that_level(regularizer, blur):
    level = 1e8
    optimum = optimum_of(picture(), BLURS[blur], 0.8, regularizer=regularizer) / level
    model = {"regularizer": regularizer, "loss": "poisson"}
    result = restored(picture() + level, BLURS[blur], 0.8 / level, **model)
    # The level multiplies the rounding of the dual, of which TGV under a blur has most.
    assert_true(result, optimum, is_solved=regularizer == "tv" or blur == "sharp")
    assert result.relative_gap < 1e-3


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("regularizer", REGULARIZERS)
def test_tiny_entries_count_as_zeros(regularizer, loss, kind):
    psf = np.exp(-8.0 * np.add.outer(*[np.arange(-3, 4) ** 2 / 4] * 2) ** 1.5)
    data = np.where(picture() > 12, picture(), 1e-17).astype(kind)
    model = {"regularizer": regularizer, "loss": loss}
    result = restored(data, psf + 1e-17, WEIGHTS[loss], **model)
    benign = np.where(data > 1, data, 0), np.where(result.psf > 1e-12, result.psf, 0)
    assert_true(result, optimum_of(*benign, WEIGHTS[loss], **model))


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("weight", [1e-9, 1e-17, 1e-200])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("regularizer", REGULARIZERS)
def test_a_tiny_weight_leaves_the_data(regularizer, loss, weight, kind):
    data, model = picture().astype(kind), {"regularizer": regularizer, "loss": loss}
    optimum = weight * optimum_of(data, BLURS["sharp"], 1.0, data, regularizer=regularizer)
    result = restored(data, BLURS["sharp"], weight, max_iter=2000, **model)
    if regularizer == "tv":
        assert_true(result, optimum, is_solved=weight > 1e-100)
    else:
        assert_brackets(result, optimum)


@pytest.mark.parametrize("weight", [1e-9, 1e-17])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_tiny_weight_inverts_a_mild_blur(loss, weight):
    scene, model = picture(), {"boundary": "periodic", "loss": loss}
    data = (blur_matrix((9, 11), (9, 11), BLUR) @ scene.ravel()).reshape(scene.shape)
    optimum = weight * optimum_of(scene, BLURS["sharp"], 1.0, scene, boundary="periodic")
    assert_true(restored(data, BLUR, weight, **model), optimum, is_solved=False)


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("weight", [1e4, 1e12])
@pytest.mark.parametrize("name", ["plain", "bounded", "masked", "saturated"])
@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_heavy_weight_leaves_a_constant(loss, blur, name, weight, kind):
    model = {"loss": loss, **TGV_MODELS[name]}
    if name == "bounded":
        model["bounds"] = (17.0, 20.0)
    optimum = optimum_of(picture(), BLURS[blur], 300 * WEIGHTS[loss], **model)
    assert_true(restored(picture().astype(kind), BLURS[blur], weight, **model), optimum)


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("weight", [1e4, 1e12])
@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_heavy_weight_leaves_tgv_a_plane(loss, blur, weight, kind):
    model = {"loss": loss, "regularizer": "tgv"}
    optimum = optimum_of(picture(), BLURS[blur], 300 * WEIGHTS[loss], **model)
    # The weight multiplies the rounding of the plane.
    is_solved = weight * np.finfo(kind).eps < 1e-8
    assert_true(restored(picture().astype(kind), BLURS[blur], weight, **model), optimum, is_solved)


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("offset", [0.0, 1e4])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("loss", LOSSES)
def test_an_exact_fit_ends_as_a_zero_optimum(loss, boundary, offset, kind):
    data = blur_matrix((9, 11), (9, 11), BLUR) @ picture().ravel() + offset
    data = data.reshape(9, 11, 1).astype(kind)
    result = restored(data, BLUR, 0.0, loss=loss, boundary=boundary)
    assert result.status == "converged", result
    assert result.criterion == "zero_optimum" or result.objective == 0
    assert result.gap == result.objective
    if boundary == "periodic":
        rounding = 1e-8 + 100 * np.finfo(kind).eps * data.max()
        assert np.abs(result.x - offset - picture()).max() <= rounding


@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_ramp_costs_tgv_nothing(loss, blur):
    ramp = 3 + np.tensordot([0.3, 0.7, 0], np.indices((9, 11, 1)), 1)
    result = restored(ramp, BLURS[blur], WEIGHTS[loss], regularizer="tgv", loss=loss)
    assert (result.status, result.criterion) == ("converged", "zero_optimum"), result
    assert np.abs(np.diff(result.x, axis=1) - 0.7).max() < 1e-8


@pytest.mark.parametrize("offset", [0.0, 1e8])
def test_a_small_optimum_is_not_taken_for_zero(offset):
    # This blur removes the alternating part, so nothing fits it.
    ripple = 2.0**-16 * (-1.0) ** np.arange(16)
    data = (offset + np.round(64 * np.sin(np.arange(16) * np.pi / 8)) + ripple)[:, None]
    result = restored(data, np.ones(2), 0.0, boundary="periodic")
    assert_true(result, np.sum(ripple**2) / 2, is_solved=False)


def test_an_exact_fit_that_is_out_of_reach_stalls_soon():
    psf = np.exp(-np.add.outer(*[np.arange(-5, 6) ** 2 / 4.5] * 2))
    data = blur_matrix((32, 32), (32, 32), psf) @ picture((32, 32)).ravel()
    result = restored(data.reshape(32, 32, 1), psf, 0.0, boundary="periodic", max_iter=2000)
    assert result.status == "stalled" or result.criterion == "zero_optimum", result
    assert result.gap == result.objective < 1e-6


def test_several_parts_name_the_criterion_of_their_sum():
    ramp = np.tensordot([0.3, 0.7], np.indices((9, 11)), 1)
    exact = rv.denoise([ramp, ramp], 0.8, axes="TYX", regularizer="tgv")
    assert (exact.criterion, exact.relative_gap) == ("zero_optimum", 1)
    mixed = rv.denoise([ramp, picture()[..., 0]], 0.8, axes="TYX", regularizer="tgv")
    assert (mixed.criterion, mixed.relative_gap <= mixed.tolerance) == ("relative_gap", True)


def test_tgv_proves_nothing_from_samples_that_fix_no_plane():
    mask = np.zeros((9, 11, 1), bool)
    mask[4] = True
    model = {"regularizer": "tgv", "mask": mask}
    result = restored(picture(), BLUR, 0.8, max_iter=300, **model)
    assert_brackets(result, optimum_of(picture(), BLUR, 0.8, **model))

"""Missing and saturated samples, backgrounds and dark fields, against CVXPY."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import resolvent as rv
import scipy.sparse as sp
from scipy import ndimage, signal

pytestmark = pytest.mark.filterwarnings("ignore::resolvent.ConvergenceWarning")

KERNEL = np.array([[1.0, 3.0, 0.5], [2.0, 6.0, 3.0], [0.0, 2.0, 1.0]]) / 18.5
REFERENCE_ERROR = 1e-6


def matrix_of(linear_map, shape):
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    return sp.csr_array(np.array([linear_map(unit).ravel() for unit in basis]).T)


def optimum(data, kernel, weight, loss, known, saturation=np.inf, background=0.0, bounds=None):
    """The open boundary's model, written out. The channels are last."""
    scene = tuple(np.add(data.shape[:2], kernel.shape) - 1)
    blur = matrix_of(lambda x: signal.convolve2d(x, kernel, "valid"), scene)
    steps = [
        matrix_of(lambda x, a=a: np.diff(x, axis=a, append=x.take([-1], a)), scene) for a in [0, 1]
    ]
    x = cp.Variable((np.prod(scene), data[0, 0].size))
    y, known = data.reshape(-1, x.shape[1]), known.reshape(-1, x.shape[1])
    predicted = (blur @ x + background)[known]
    y = y[known]

    # What a saturated sample is compared with may lie anywhere below the prediction.
    excess = cp.Variable(len(y), nonneg=True)
    fitted = predicted - cp.multiply(y >= saturation, excess)
    losses = {
        "l2": cp.sum_squares(fitted - y) / 2,
        "l1": cp.norm1(fitted - y),
        "poisson": cp.sum(cp.kl_div(y, fitted)),
    }
    constraints = [x >= 0] if loss == "poisson" else []
    constraints += [x >= bounds[0], x <= bounds[1]] if bounds else []
    variation = cp.sum(cp.norm(cp.hstack([step @ x for step in steps]), axis=1))
    problem = cp.Problem(cp.Minimize(losses[loss] + weight * variation), constraints)
    problem.solve(solver=cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return problem.value


def assert_proved(solve, best):
    for limit in [0, 1, 5, 30, 20000]:
        result = solve(max_iter=limit)
        assert result.objective - result.gap <= best * (1 + REFERENCE_ERROR)
        assert result.objective >= best * (1 - REFERENCE_ERROR)
    assert result.status == "converged"
    return result


@pytest.mark.parametrize("loss", ["l2", "l1", "poisson"])
@pytest.mark.parametrize("kernel", [np.ones((1, 1)), KERNEL], ids=["sharp", "blurred"])
@pytest.mark.parametrize("channels", [1, 2])
def test_the_gap_is_true_with_any_mix_of_the_options(loss, kernel, channels):
    random = np.random.default_rng(channels)
    level = np.where(np.add.outer(np.arange(7), np.arange(8)) > 6, 20.0, 5.0)
    counts = random.poisson(level[..., None], (7, 8, channels)).astype(float)
    extras = [{}, {"background": 2.5}, {"background": 1.0, "bounds": (3.0, 18.5)}]
    for missing, saturation, extra in itertools.product([0, 0.35], [np.inf, 19], extras):
        known = random.random(counts.shape) >= missing
        data = np.where(known, np.minimum(counts, saturation + 1), np.nan)
        model = {"loss": loss, "saturation": saturation, **extra}
        best = optimum(data, kernel, 0.3, known=known, **model)

        def solve(data=data, known=known, model=model, **limits):
            return rv.deblur(data, kernel, 0.3, mask=known, channel_axis=2, **model, **limits)

        assert_proved(solve, best)


@pytest.mark.parametrize("extra", [{}, {"saturation": 60}, {"bounds": (0.0, 300.0)}])
def test_the_gap_is_true_on_a_dark_field(extra):
    random = np.random.default_rng(0)
    scene = np.zeros((26, 25, 2))
    scene[5, 6], scene[7, 4] = [900, 200], [30, 400]
    data = random.poisson(ndimage.convolve(scene, KERNEL[..., None])).astype(float)
    known = random.random(data.shape) > 0.1
    model = {"loss": "poisson", **extra}

    def solve(**limits):
        return rv.deblur(data, KERNEL, 0.02, mask=known, channel_axis=2, **model, **limits)

    result = assert_proved(solve, optimum(data, KERNEL, 0.02, known=known, **model))
    assert result.method == "pdhg"
    assert solve(start=result).iterations < result.iterations


def test_the_objective_is_that_of_the_returned_array():
    data = np.random.default_rng(1).normal(10, 3, (30, 31)).astype(np.float32)
    known = data % 1 > 0.3
    result = rv.denoise(data, 1.5, mask=known, saturation=12, background=4.25)
    x = result.x.astype(float)
    misfit = np.where(data >= 12, np.minimum(x + 4.25 - data, 0), x + 4.25 - data)
    steps = [np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in [0, 1]]
    expected = np.square(misfit[known]).sum() / 2 + 1.5 * np.hypot(*steps).sum()
    assert result.objective == pytest.approx(expected, rel=1e-10)
    assert (result.parts[0].missing, result.parts[0].saturated) == (
        (~known).sum(),
        (known & (data >= 12)).sum(),
    )


def test_every_way_to_give_a_mask_fills_alike():
    random = np.random.default_rng(2)
    clean = np.kron(random.random((3, 3, 3)), np.ones((12, 12, 1)))
    known = random.random((36, 36)) > 0.5
    holes = np.broadcast_to(~known[..., None], clean.shape)
    expected = rv.denoise(np.where(holes, 1e9, clean), mask=known, channel_axis=-1).x
    assert np.median(abs(expected - clean)[holes]) < 0.01
    for data, mask in [
        (np.where(holes, np.nan, clean), "nan"),
        (np.where(holes, np.inf, clean), 255 * ~holes),
        (np.ma.masked_array(clean, holes), None),
    ]:
        assert np.array_equal(rv.denoise(data, mask=mask, channel_axis=-1).x, expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mask": np.zeros((4, 5))}, "no known sample"),
        ({"mask": np.ones((5, 4))}, "does not fit"),
        ({"mask": "holes"}, "'nan'"),
        ({"saturation": -1}, "unsaturated"),
        ({"saturation": np.nan}, "saturation"),
        ({"saturation": 10, "method": "pdhg"}, "only admm"),
        ({"background": np.inf}, "background"),
        ({"background": -1, "loss": "poisson"}, "background"),
        ({"weight": [1, 2]}, "one for each channel"),
        ({"axes": "ZYX"}, "does not fit"),
        ({"axes": "XX"}, "different letters"),
        ({"output_type": "u4"}, "u8, u16, f32"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        rv.denoise(np.arange(20.0).reshape(4, 5), **options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_counts_that_differ_by_rounding_get_no_bound_above_their_objective(boundary):
    for seed in range(40):
        counts = 1e6 + 1e-9 * np.random.default_rng(seed).random((9, 8))
        result = rv.deblur(counts, "disk:2", 1e6, loss="poisson", boundary=boundary, max_iter=300)
        flat = np.sum((counts - counts.mean()) ** 2) / 2e6
        assert result.objective - result.gap <= 2 * flat

import numpy as np
import pylops
import pyproximal
import pytest
import resolvent as rv
import scipy.fft
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg

RANDOM = np.random.default_rng(0)
A, B = RANDOM.standard_normal((12, 6)), RANDOM.standard_normal(12)
LASSO = rv.fit(A, B, 2 / 12, intercept=False, tol=1e-13).coefficients
METHODS = "admm linearized-admm pdhg condat-vu gfb forward-backward accelerated-forward-backward"


@pytest.mark.parametrize("method", [*METHODS.split(), "davis-yin", "douglas-rachford", "theta"])
def test_each_method_solves_a_lasso(method):
    solution = rv.minimize(rv.LeastSquares(A, B) + rv.L1(2), method=method, tol=1e-10)
    assert solution.method == method
    assert np.allclose(solution.x, LASSO, atol=1e-4)


@pytest.mark.parametrize(
    "convert", [scipy.sparse.csc_array, scipy.sparse.linalg.aslinearoperator, pylops.MatrixMult]
)
def test_foreign_linear_maps(convert):
    solution = rv.minimize(rv.SquaredL2().translate(B) @ convert(A) + rv.L1(2), tol=1e-10)
    assert np.allclose(solution.x, LASSO, atol=1e-4)


def test_pyproximal_objects_work_as_they_are():
    squares = pyproximal.L2(Op=pylops.MatrixMult(A), b=B)
    assert np.allclose(rv.minimize([squares, pyproximal.L1(2)]).x, LASSO, atol=1e-4)
    ours = rv.minimize(rv.LeastSquares(A, B) + rv.Box(0, 0.2) + rv.L1() @ A[:3], tol=1e-10)
    theirs = rv.minimize([squares, pyproximal.Box(0, 0.2), (pyproximal.L1(), A[:3])])
    assert np.allclose(theirs.x, ours.x, atol=1e-4)


def test_linear_maps_against_scipy():
    image, kernel = RANDOM.random((4, 8)), RANDOM.random((3, 3))
    blur = rv.Convolution((4, 8), kernel, "reflect")
    both = rv.Stack([2 * blur - rv.Identity(32), rv.DCT((4, 8)) @ rv.Mask(image > 0.5)])
    expected = [
        2 * scipy.ndimage.convolve(image, kernel) - image,
        scipy.fft.dctn(image * (image > 0.5), norm="ortho"),
    ]
    assert np.allclose(both @ image.ravel(), np.ravel(expected))
    wavelet = rv.Wavelet((4, 8), "db2", 2)
    assert np.allclose((wavelet.T @ wavelet)(image), image.ravel())
    with pytest.raises(ValueError, match="adjoint"):
        rv.Operator((6, 6), np.cumsum, np.cumsum).check_adjoint()


def test_a_step_outside_the_condition_is_refused():
    with pytest.raises(ValueError, match="< 2"):
        rv.minimize(rv.LeastSquares(A, B) + rv.L1(), method="forward-backward", step_size=10)


def test_methods_with_their_own_problem_forms():
    square, size, one = rv.SquaredL2().translate([3.0]), rv.L1(0.5), np.eye(1)
    for result in [
        rv.methods.admm(square, size, one, -one, [0]),
        rv.methods.admm(square, size, one, -one, [0], linearized=True),
        rv.methods.generalized_douglas_rachford(square, size, [1.0], [1.0]),
        rv.methods.implicit(square, size, one, np.eye(2)),
        rv.methods.linearized_bregman(size, one, [2.5]),
        rv.methods.metric_resolvent(one, lambda v: (v + 2.5) / 2, [0]),
    ]:
        assert result.x == pytest.approx([2.5], abs=1e-4)
    traded = rv.methods.exchange([square, rv.SquaredL2().translate([1.0])], 1)
    assert np.allclose(traded.x, [[1], [-1]], atol=1e-4)


def test_a_fixed_point_with_its_rate():
    shrink = np.array([[0.95, 0.5], [0.2, 0.0]])
    plain = rv.fixed_point(lambda x: shrink * x + 1, np.zeros((2, 2)), averagedness=0.5)
    assert np.allclose(plain.x, 1 / (1 - shrink), rtol=1e-3)
    assert plain.rate == pytest.approx(0.95, abs=1e-3)
    assert (plain.trace["residual"] <= plain.trace["estimated_bound"]).all()
    fast = rv.fixed_point(lambda x: shrink * x + 1, np.zeros((2, 2)), acceleration="anderson")
    assert fast.iterations < plain.iterations / 4


def test_methods_with_their_own_parameters_agree_and_show_their_iterates():
    smooth, l1, box = rv.SquaredL2().translate([3.0, -9.0]), rv.L1(0.5), rv.Box(-4, 4)
    identity, seen, zero = rv.Identity(2), [], np.zeros(2)
    gfb = rv.methods.generalized_forward_backward(
        smooth,
        [l1, box],
        zero,
        step_size=[1.9, 1.5],
        weights=[1, 3],
        relaxation=[1, 1.2],
        diagnostics=True,
        callback=lambda row: seen.append(row.x),
    )
    assert list(gfb.trace["relaxation"][:3]) == [1, 1.2, 1.2]
    assert np.array_equal(seen[-1], gfb.x)
    assert (gfb.trace["criterion"][1:] <= gfb.trace["estimated_bound"][1:] / 1.5).all()
    vu = rv.methods.condat_vu(box, [(l1, identity)], zero, smooth=smooth, dual_first=True)
    theta = rv.methods.theta_method(smooth, l1, identity, zero, theta=0.9, inner_steps=2)
    assert theta.inner_iterations == 2 * theta.iterations
    assert np.allclose([gfb.x, vu.x, theta.x], [[2.5, -4], [2.5, -4], [2.5, -8.5]], atol=1e-4)


def test_the_error_budget_and_fixed_inner_steps_set_the_accuracy_of_a_prox():
    data = np.random.default_rng(0).standard_normal(36)
    exact = rv.TotalVariation((6, 6), 0.3).prox(data)
    misses = [
        abs(rv.TotalVariation((6, 6), 0.3, inner_steps=n).prox(data) - exact).max()
        for n in [1, 7, 2000]
    ]
    assert misses[0] > 3 * misses[1] > 1e3 * misses[2]
    terms = rv.SquaredL2().translate(data) + rv.TotalVariation((6, 6), 0.3)
    trace = rv.minimize(terms, method="gfb", error_budget=(0.01, 2.5), tol=1e-3).trace
    assert np.all(trace["error"][:3] <= trace["allowed_error"][:3])
    assert trace["allowed_error"][1] == pytest.approx(0.01 * trace["residual"][0])

"""Each example runs as it stands, and a small version agrees with CVXPY."""

import re
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
import pywt
import resolvent as rv
from matplotlib import pyplot

matplotlib.use("agg")
EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name, size=None):
    source = (EXAMPLES / f"{name}.py").read_text(encoding="utf-8")
    if size is not None:
        source, count = re.subn(r"^(size[^=]*= )\d+", rf"\g<1>{size}", source, flags=re.M)
        assert count == 1
    names = {}
    exec(source.replace("plt.show()", ""), names)
    has_picture = all(axes.has_data() for axes in pyplot.gcf().axes) and pyplot.gcf().axes
    pyplot.close("all")
    assert has_picture
    return SimpleNamespace(**names)


def matrix(linear):
    return np.transpose([np.ravel(linear(unit)) for unit in np.eye(linear.shape[1])])


def summed_norms(vector, planes):
    return cp.sum(cp.norm(cp.reshape(vector, (planes, -1), order="C"), 2, axis=0))


def half_square(vector):
    return cp.sum_squares(vector) / 2


def tomography(e):
    u = cp.Variable(e.truth.size, nonneg=True)
    variation = summed_norms(matrix(rv.Gradient(e.truth.shape)) @ u, 2)
    return half_square(matrix(e.radon) @ u - e.sinogram.ravel()) + variation, []


def mri(e):
    units = np.eye(e.truth.size).reshape(-1, 1, *e.truth.shape)
    scan = (np.fft.fft2(units * e.coils, norm="ortho") * e.lines).reshape(len(units), -1).T
    levels = [pywt.wavedec2(unit[0], "db4", "periodization", 2) for unit in units]
    wavelet = np.transpose([pywt.coeffs_to_array(own)[0].ravel() for own in levels])
    u = cp.Variable(e.truth.size, complex=True)
    return half_square(scan @ u - e.samples.ravel()) + 0.003 * cp.norm1(wavelet @ u), []


def super_resolution(e):
    u = cp.Variable(e.truth.size)
    variation = summed_norms(matrix(rv.Gradient(e.truth.shape, True)) @ u, 2)
    return half_square(matrix(e.camera) @ u - e.seen.ravel()) + 0.001 * variation, []


def generalized_variation(e):
    u, slope = cp.Variable(e.seen.size), cp.Variable(2 * e.seen.size)
    first = summed_norms(matrix(rv.Gradient(e.seen.shape)) @ u - slope, 2)
    second = summed_norms(matrix(rv.SymmetrizedGradient(e.seen.shape)) @ slope, 3)
    return half_square(u - e.seen.ravel()) + 0.12 * first + 0.24 * second, []


def robust_pca(e):
    low_rank, sparse = cp.Variable(e.seen.shape), cp.Variable(e.seen.shape)
    penalty = cp.normNuc(low_rank) + e.size**-0.5 * cp.sum(cp.abs(sparse))
    return half_square(low_rank + sparse - e.seen) + penalty, []


def graphical_lasso(e):
    x = cp.Variable((e.size, e.size), symmetric=True)
    penalty = 0.2 * cp.sum(cp.abs(cp.multiply(1 - np.eye(e.size), x)))
    return -cp.log_det(x) + cp.trace(e.covariance @ x) + penalty, []


def trend_filter(e):
    x = cp.Variable(e.size)
    return half_square(x - e.seen) + e.size / 2 * cp.norm1(cp.diff(x, 2)), []


def group_lasso(e):
    x = cp.Variable((e.size, 5))
    misfit = half_square(e.features @ cp.vec(x, order="C") - e.target)
    return misfit + 10 * cp.sum(cp.norm(x, 2, axis=1)), []


def portfolio(e):
    x = cp.Variable(e.size, nonneg=True)
    objective = e.aversion / 2 * cp.quad_form(x, e.covariance) - e.returns @ x
    return objective, [cp.sum(x) == 1, x <= 0.25]


MODELS = [tomography, mri, super_resolution, generalized_variation, robust_pca]
MODELS += [graphical_lasso, trend_filter, group_lasso, portfolio]


def test_no_example_is_left_out():
    names = {model.__name__ for model in MODELS} | {"plug_and_play"}
    assert names == {path.stem for path in EXAMPLES.glob("*.py")}


@pytest.mark.parametrize("model", MODELS)
def test_an_example_ends_with_a_proof(model):
    found = run(model.__name__).found
    assert (found.status, found.criterion) == ("converged", "relative_gap")


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("model", MODELS)
def test_a_small_example_agrees_with_cvxpy(model):
    example = run(model.__name__, 12)
    objective, constraints = model(example)
    optimum = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
    found, slack = example.found, 1e-7 * max(abs(optimum), 1)
    assert found.status == "converged"
    assert found.objective - found.gap - slack <= optimum <= found.objective + slack


def test_plug_and_play_sharpens_and_claims_nothing():
    e = run("plug_and_play")
    assert np.linalg.norm(e.found.x - e.truth) < 0.7 * np.linalg.norm(e.seen - e.truth)
    assert (e.found.gap, e.found.objective) == (None, None)
    assert "no gap" in e.found.reason


def test_plug_and_play_with_a_prox_finds_that_minimum():
    random = np.random.default_rng(0)
    a, b = random.standard_normal((9, 6)), random.standard_normal(9)
    shrink = rv.Denoiser(lambda x: rv.L1(0.5).prox(x, 0.25), 6, strength=1, noise=2)
    found = rv.minimize(rv.LeastSquares(a, b) + shrink, tol=1e-8)
    x = cp.Variable(6)
    cp.Problem(cp.Minimize(half_square(a @ x - b) + 0.5 * cp.norm1(x))).solve(cp.CLARABEL)
    assert found.x == pytest.approx(x.value, abs=1e-5)

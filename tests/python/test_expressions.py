"""Unknowns, complex values, the further functions, and copies."""

import copy
import pickle

import cvxpy as cp
import joblib
import numpy as np
import pytest
import resolvent as rv
import scipy.sparse
import scipy.special

RANDOM = np.random.default_rng(0)
SHAPE = (4, 5)
Y, Z = RANDOM.standard_normal((2, *SHAPE))
K = Y + 1j * Z
M = RANDOM.standard_normal((5, 4))


def assert_optimum(found, objective, constraints=()):
    optimum = cp.Problem(cp.Minimize(objective), list(constraints)).solve(cp.CLARABEL)
    assert (found.status, found.criterion) == ("converged", "relative_gap")
    assert found.objective - found.gap - 1e-6 <= optimum <= found.objective + 1e-6


@pytest.mark.parametrize(
    "formula",
    [
        lambda u, v: 2 * u - v / 4 + Y,
        lambda u, v: 1 - (u + u) * Z,
        lambda u, v: (u - 1j)[1:, ::2] + v[0, :3],
        lambda u, v: (u + v)[[0, 0, 3]].T,
        lambda u, v: M @ u + v @ M @ M.T @ np.eye(5)[:, :5] @ M @ np.ones(4) @ np.ones(4),
        lambda u, v: scipy.sparse.csr_array(M) @ (u + Y),
        lambda u, v: (K * v).real - (1j * u).imag.sum(0),
        lambda u, v: np.array([K, Y]) * u + v.sum(),
        lambda u, v: (u + v).reshape(2, 10) * np.arange(10),
    ],
)
def test_an_expression_is_numpys(formula):
    u, v = rv.Variable(SHAPE), rv.Variable(SHAPE, complex=True)
    found = rv.minimize(rv.SquaredL2()(u - Z) + rv.SquaredL2()(v - K), tol=1e-10)
    np.testing.assert_allclose(found[v], K, atol=1e-6)
    np.testing.assert_allclose(found[formula(u, v)], formula(found[u], found[v]), atol=1e-9)


def test_an_error_names_the_term():
    u, v = rv.Variable(SHAPE, name="u"), rv.Variable((5, 4), name="v")
    for write, text in [
        (lambda: u + v, "u [+] v"),
        (lambda: rv.Gradient((5, 4)) @ u, "∇ u"),
        (lambda: rv.Nuclear((5, 4))(u), "‖u‖[*]"),
        (lambda: rv.L1([1, 2])(v), "‖v‖₁"),
        (lambda: rv.Box(0, 1)(1j * u), "0 ≤ .* u ≤ 1.*complex"),
        (lambda: u - np.nan, "u − nan"),
    ]:
        with pytest.raises(ValueError, match=text):
            write()
    with pytest.raises(TypeError, match="names no unknown"):
        rv.Box(0, 1) + rv.L1()(u)
    with pytest.raises(KeyError, match="v is in no term"):
        rv.minimize(rv.SquaredL2()(u))[v]


def complex_variation(x):
    steps = [np.diff(np.eye(n), axis=0, append=np.eye(n)[-1:]) for n in SHAPE]
    planes = [cp.vec(own, order="C") for own in [steps[0] @ x, x @ steps[1].T]]
    return cp.sum(cp.norm(cp.vstack(planes), 2, axis=0))


@pytest.mark.parametrize("precision", ["f32", "f64"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (rv.L1(0.7), lambda x: 0.7 * cp.sum(cp.abs(x))),
        (rv.L1(abs(Y)), lambda x: cp.sum(cp.multiply(abs(Y), cp.abs(x)))),
        (rv.L21(4), lambda x: cp.sum(cp.norm(x, 2, axis=0))),
        (rv.Nuclear(SHAPE), cp.normNuc),
        (rv.TotalVariation(SHAPE, 0.3), lambda x: 0.3 * complex_variation(x)),
    ],
)
def test_complex_norms(ours, theirs, precision):
    terms = rv.LeastSquares(rv.FFT(SHAPE), K) + ours
    found = rv.minimize(terms, method="admm", precision=precision, tol=1e-5)
    x = cp.Variable(SHAPE, complex=True)
    assert_optimum(found, cp.sum_squares(x - np.fft.ifft2(K, norm="ortho")) / 2 + theirs(x))
    assert terms(found.x) == pytest.approx(found.objective)
    assert found.x.shape == SHAPE


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (rv.NegativeEntropy(), lambda x: (-cp.sum(cp.entr(x)), [])),
        (rv.LogSumExp(3), lambda x: (3 * cp.log_sum_exp(x), [])),
        (rv.LogSumExp().along(SHAPE, 1), lambda x: (cp.sum(cp.log_sum_exp(x, 1)), [])),
        (rv.L2().along(SHAPE, -1), lambda x: (cp.sum(cp.norm(x, 2, axis=1)), [])),
        (rv.LInf().along(SHAPE, 0), lambda x: (cp.sum(cp.max(cp.abs(x), 0)), [])),
        (rv.Simplex().along(SHAPE, 0), lambda x: (0, [x >= 0, cp.sum(x, 0) == 1])),
    ],
)
def test_further_functions(ours, theirs):
    u, x = rv.Variable(SHAPE), cp.Variable(SHAPE)
    penalty, constraints = theirs(x)
    found = rv.minimize(rv.SquaredL2()(M @ u - M @ Y) + ours(u))
    assert_optimum(found, cp.sum_squares(M @ (x - Y)) / 2 + penalty, constraints)


def test_a_smooth_function_of_ones_own():
    own = rv.Smooth(scipy.special.logsumexp, scipy.special.softmax, shape=SHAPE)
    rest = rv.L1(0.02).translate(Y) + rv.SquaredL2(0.1)
    found = rv.minimize(own + rest)
    assert (found.status, found.gap) == ("converged", None)
    assert found.x == pytest.approx(rv.minimize(rv.LogSumExp() + rest, tol=1e-10).x, abs=1e-4)


def every_kind_of_term(u, v):
    data = Y.copy()
    terms = rv.LeastSquares(rv.FFT(SHAPE), K)(u + v) + 2 * rv.L1().translate(data)(u)
    terms += rv.Huber()(M @ v) + rv.L2()(scipy.sparse.eye_array(20) @ u[::-1])
    data += 1
    return terms


def test_copies_solve_alike():
    u, v = rv.Variable(SHAPE), rv.Variable(SHAPE)
    terms = every_kind_of_term(u, v)
    found = rv.minimize(terms)
    for twin in [copy.copy(terms), copy.deepcopy(terms), pickle.loads(pickle.dumps(terms))]:
        assert repr(twin) == repr(terms)
        np.testing.assert_allclose(rv.minimize(twin)[u], found[u])

    (far,) = joblib.Parallel(2)([joblib.delayed(rv.minimize)(terms)])
    np.testing.assert_allclose(far[u - v], found[u - v])
    assert terms({u: far[u], v: far[v]}) == pytest.approx(found.objective)


def test_a_changed_weight_starts_from_the_last_solve():
    seen = np.kron(Y, np.ones((12, 12))) + RANDOM.normal(0, 0.3, (48, 60))
    u, shapes = rv.Variable(seen.shape), set()
    misfit, variation = rv.Huber()(u - seen), rv.TotalVariation(seen.shape)(u)
    first = rv.minimize(misfit + 0.5 * variation, callback=lambda row: shapes.add(row.x.shape))
    cold, warm = (
        rv.minimize(misfit + 0.501 * variation, start, tol=1e-4) for start in [None, first]
    )
    assert shapes == {seen.shape}
    assert warm.iterations < cold.iterations / 2
    assert warm.objective == pytest.approx(cold.objective, rel=2e-4)


def test_terms_print_as_formulas():
    terms = rv.LeastSquares(M, np.ones(5)) + rv.L1(0.1) @ rv.Gradient(4) + rv.Box(0, 1)
    assert repr(terms) == "½‖A[5×4] x − array[5]‖² + 0.1 ‖∇ x‖₁ + [0 ≤ x ≤ 1]"

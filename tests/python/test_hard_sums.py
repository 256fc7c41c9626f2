"""`minimize` on ordinary problems with tiny entries, chains, offsets and heavy weights."""

import cvxpy as cp
import family_trial
import numpy as np
import pytest
import resolvent as rv
import scipy.linalg
import scipy.optimize
import scipy.sparse
from resolvent.cvxpy import Resolvent

S = rv.SquaredL2()
STIFFNESS = np.eye(4, k=1) + np.eye(4, k=-1) - 2 * np.eye(4)
SPRINGS = scipy.linalg.expm(
    0.1 * np.block([[np.zeros((4, 4)), np.eye(4)], [STIFFNESS, -0.1 * np.eye(4)]])
)


def assert_proved(found, optimum):
    assert (found.status, found.criterion) == ("converged", "relative_gap")
    assert found.gap <= 1e-6 * abs(found.objective)
    assert found.objective - found.gap <= optimum + 1e-9 * abs(optimum)
    assert found.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_a_kernel_that_decays_to_nothing(method):
    i = np.arange(30)
    kernel = np.exp(-((i[:, None] - i) ** 2) / 2)
    data = kernel @ (i % 5 == 3) + 0.01 * np.cos(i * i)
    found = rv.minimize(rv.LeastSquares(kernel, data) + rv.Box(0), method=method)
    assert_proved(found, scipy.optimize.nnls(kernel, data)[1] ** 2 / 2)


def test_masses_on_springs():
    x = rv.Variable((8, 11))
    found = rv.minimize(
        2 * S(x) + rv.Point(1)(x[:, 0]) + rv.Point(0)(x[:, 1:] - SPRINGS @ x[:, :-1])
    )
    states = [np.linalg.matrix_power(SPRINGS, step).sum(1) for step in range(11)]
    assert_proved(found, np.sum(np.square(states)))

    x = cp.Variable((8, 11))
    cost = cp.sum_squares(x[0] - np.sin(np.arange(11) / 5)) + cp.sum_squares(x[:, 0])
    model = cp.Problem(cp.Minimize(cost + 100 * cp.sum_squares(x[:, 1:] - SPRINGS @ x[:, :-1])))
    assert model.solve(solver=Resolvent()) == pytest.approx(model.solve(cp.CLARABEL), rel=1e-7)


@pytest.mark.parametrize("offset", [1e5, 1e6, 1e8])
@pytest.mark.parametrize("size", [3, 200])
def test_a_rising_fit_far_from_zero(size, offset):
    noisy = np.random.default_rng(0).normal(np.arange(size) / 50)
    data = offset + (np.array([0.0, 2, 1]) if size == 3 else noisy)
    found = rv.minimize(S.translate(data) + rv.Box(0) @ np.diff(np.eye(size), axis=0))
    rising = scipy.optimize.isotonic_regression(data - offset).x
    assert_proved(found, np.sum((rising - (data - offset)) ** 2) / 2)


@pytest.mark.parametrize("offset", [1e5, 1e8])
def test_total_variation_and_a_robust_fit_far_from_zero(offset):
    random = np.random.default_rng(1)
    data = offset + random.normal(np.arange(200) > 80)
    features = np.c_[np.ones(200), random.standard_normal((200, 3))]
    for terms in [
        lambda data: S.translate(data) + rv.TotalVariation1D(2.0),
        lambda data: rv.Huber(0.5).translate(data) @ features,
    ]:
        near = rv.minimize(terms(data - offset), tol=1e-10)
        assert_proved(rv.minimize(terms(data)), near.objective)


def test_a_heavy_hinge_gives_the_hard_margin():
    points = np.random.default_rng(0).standard_normal((40, 3))
    labels = np.sign(points @ [1, -2, 0.5])
    points += 0.3 * np.outer(labels, [1, -2, 0.5])
    w = cp.Variable(3)
    hard = cp.Problem(cp.Minimize(cp.sum_squares(w) / 2), [cp.multiply(labels, points @ w) >= 1])
    optimum = hard.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    assert_proved(rv.minimize(S + 1e12 * rv.Hinge(labels) @ points), optimum)


@pytest.mark.filterwarnings("ignore::resolvent.ConvergenceWarning")
def test_a_wedge_that_begins_far_away_is_neither_empty_nor_endless():
    tilt = (1 + 1e-8) - 1
    found = rv.minimize(rv.Linear([1, 0]) + rv.Box([1, 0]) @ np.array([[1, -1], [-1, 1 + tilt]]))
    assert found.status not in ["infeasible", "unbounded"]
    assert found.status != "converged" or found.objective == pytest.approx(1 / tilt + 1, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_steering_with_bounded_inputs(seed):
    random = np.random.default_rng(seed)
    step, push = np.eye(8) - 0.2 * random.random((8, 8)), random.standard_normal((8, 2))
    x, u = cp.Variable((8, 51)), cp.Variable((2, 50))
    rows = [x[:, 1:] == step @ x[:, :-1] + push @ u, x[:, 0] == random.standard_normal(8)]
    rows += [x[:, -1] == 0, cp.abs(u) <= 1]
    model = cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), rows)
    optimum, status = model.solve(cp.CLARABEL), model.status
    assert model.solve(solver=Resolvent()) == pytest.approx(optimum, rel=1e-6)
    assert model.status == status


def test_round_off_in_the_place_of_zeros():
    random = np.random.default_rng(0)
    matrix = scipy.sparse.random(20, 50, 0.15, random_state=0).toarray()
    target, costs = matrix @ random.random(50), random.random(50)
    noisy = np.where(matrix == 0, 1e-17 * random.standard_normal(matrix.shape), matrix)
    found = rv.minimize(rv.Linear(costs) + rv.Point(target) @ noisy + rv.Box(0))
    assert_proved(found, scipy.optimize.linprog(costs, A_eq=matrix, b_eq=target).fun)


def test_the_criterion_says_what_ended_the_run():
    matrix = np.random.default_rng(0).standard_normal((30, 10))
    exact = rv.LeastSquares(matrix, matrix @ (np.arange(10) / 3))
    zero = rv.minimize(exact)
    assert (zero.status, zero.criterion) == ("converged", "zero_optimum")
    assert zero.gap == zero.objective < 1e-20

    loose = rv.minimize(exact, method="forward-backward", atol=1e-3)
    assert (loose.status, loose.criterion) == ("converged", "absolute_gap")
    assert 1e-12 < loose.objective == loose.gap <= 1e-3
    with pytest.raises(ValueError, match="absolute tolerance"):
        rv.minimize(exact, atol=-1)


def test_a_run_that_ends_short_returns_its_best_point():
    random = np.random.default_rng(0)
    matrix = random.standard_normal((5, 12))
    terms = rv.Linear(random.random(12)) + rv.Point(matrix.sum(1)) @ matrix + rv.Box(0)
    solution = rv.minimize(terms)
    with pytest.warns(rv.ConvergenceWarning, match="stalled"):
        short = rv.minimize(terms, tol=0)
    assert short.x == pytest.approx(solution.x, abs=1e-9)
    assert short.iterations < 1000


def test_a_callback_sees_clarabels_iterates():
    seen = []
    found = rv.minimize(S.translate([3.0, -2]) + rv.L1(), callback=lambda row: seen.append(row.x))
    assert found.method == "interior-point"
    assert len(seen) == found.iterations
    assert abs(seen[0] - [2, -1]).max() > 1e-3 > 1e-6 > abs(seen[-1] - [2, -1]).max()


def test_many_terms_have_a_dual_each():
    data = np.random.default_rng(0).standard_normal(3000)
    x = rv.Variable(3000)
    terms = sum(S(x[i] - data[i]) + rv.Box(0)(x[i]) for i in range(3000))
    found = rv.minimize(terms)
    assert_proved(found, np.sum(np.minimum(data, 0) ** 2) / 2)
    assert np.ravel(found.duals[::2]) == pytest.approx(-np.minimum(data, 0), abs=1e-3)
    assert np.ravel(found.duals[1::2]) == pytest.approx(np.minimum(data, 0), abs=1e-3)


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_problems_as_they_arise_get_no_false_verdict(first):
    verdicts = family_trial.trial(range(first, first + 100))
    assert not {name: cases for name, cases in verdicts.items() if name.startswith("false")}
    assert len(verdicts["stopped (optimal)"]) <= 2
    assert len(verdicts["solved"]) > 80


@pytest.mark.filterwarnings("ignore::resolvent.ConvergenceWarning")
@pytest.mark.parametrize("size", [10, 23, 36])
def test_a_chain_that_falls_short_in_the_ninth_digit_is_not_solved(size):
    ends = rv.Point([0, (size - 1) * (1 + 2e-9)]) @ np.eye(size)[[0, -1]]
    steps = rv.Box(high=1) @ np.diff(np.eye(size), axis=0)
    near = rv.L1().translate(np.random.default_rng(size).standard_normal(size))
    assert rv.minimize(near + ends + steps).status in ["infeasible", "stalled"]


@pytest.mark.parametrize("seed", range(6))
def test_a_quadratic_that_is_convex_only_to_rounding_has_a_zero_optimum(seed):
    random = np.random.default_rng(seed)
    root, rows = random.standard_normal((1, 4)), random.standard_normal((2, 4))
    found = rv.minimize(rv.LeastSquares(rows, [1, -2]) + rv.Quadratic(root.T @ root, np.zeros(4)))
    assert found.status == "converged"
    assert np.r_[root, rows] @ found.x == pytest.approx([0, 1, -2], abs=1e-9)


@pytest.mark.parametrize("constant", [1e3, -1.0])
def test_a_constant_counts_in_the_gap_of_a_tuned_kernel(constant):
    picture = np.random.default_rng(0).random((70, 70))
    terms = S.translate(picture) + rv.TotalVariation(picture.shape, 0.05)
    plain = rv.minimize(terms, tol=1e-9)
    assert_proved(rv.minimize(terms + constant), plain.objective + constant)


def test_a_deep_map_gets_a_true_gap():
    random = np.random.default_rng(0)
    turn = np.linalg.qr(random.standard_normal((12, 12)))[0]
    x = rv.Variable(12)
    state, matrix = x, np.eye(12)
    for _ in range(300):
        state = 0.5 * (turn @ state) + 0.4 * state + x
        matrix = 0.5 * turn @ matrix + 0.4 * matrix + np.eye(12)
    data = random.standard_normal(12)
    found = rv.minimize(S(state - data) + rv.Box(0)(x))
    assert_proved(found, scipy.optimize.nnls(matrix, data)[1] ** 2 / 2)


@pytest.mark.parametrize(
    ("value", "slope", "start", "solution"),
    [
        (lambda x: x - 20 * np.log(x + 1e-12), lambda x: 1 - 20 / (x + 1e-12), 1.0, 20),
        (lambda x: x + 25 / (x + 1e-9), lambda x: 1 - 25 / (x + 1e-9) ** 2, 1.0, 5),
        (lambda x: np.cosh(x - 37), lambda x: np.sinh(x - 37), 30.0, 37),
    ],
)
def test_a_function_that_is_steep_elsewhere_must_be_flat_at_its_solution(
    value, slope, start, solution
):
    found = rv.minimize(rv.Smooth(lambda x: value(x).sum(), slope) + rv.Box(0), np.full(2, start))
    assert found.status == "converged"
    assert found.x == pytest.approx([solution] * 2, rel=1e-5)


@pytest.mark.filterwarnings("ignore::resolvent.ConvergenceWarning")
def test_a_recursion_that_doubles_in_each_row_of_a_picture_is_not_infeasible():
    first = np.zeros((200, 50))
    first[:, 0] = 1
    doubling = rv.Convolution(first.shape, [[0, 1, -2]], "zero")
    assert rv.minimize(rv.Point(first) @ doubling, max_iter=100).status != "infeasible"


@pytest.mark.filterwarnings("ignore::resolvent.ConvergenceWarning")
@pytest.mark.parametrize("growth", [2, 3, -4])
def test_such_a_recursion_can_be_fitted_exactly_so_no_bound_is_above_zero(growth):
    first = np.zeros((200, 50))
    first[:, 0] = 1
    recursion = rv.Convolution(first.shape, [[0, 1, -growth]], "zero")
    found = rv.minimize(S.translate(first) @ recursion, max_iter=200)
    assert found.gap is None or found.objective - found.gap <= 0


@pytest.mark.filterwarnings("ignore::resolvent.ConvergenceWarning")
@pytest.mark.parametrize("weight", [1, 1000])
def test_the_jitter_of_timestamps_is_no_zero_optimum(weight):
    times = 1.7e9 + np.random.default_rng(0).normal(0.01 * np.arange(200), 1e-3)
    bends = rv.L1(weight) @ rv.SecondDifferences(200)
    optimum = rv.minimize(S.translate(times - 1.7e9) + bends).objective
    found = rv.minimize(S.translate(times) + bends)
    assert found.status != "converged" or found.objective == pytest.approx(optimum, rel=1e-5)
    assert found.objective - found.gap <= optimum

"""Statuses and values through CVXPY. These also run on its oldest version that we allow."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from resolvent.cvxpy import Resolvent


def solved(objective, constraints=(), **options):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(solver=Resolvent(), **options)
    return problem


def test_an_infeasible_program_has_no_point_and_a_ray():
    x = cp.Variable(2)
    low, high = x >= 1, cp.sum(x) <= 1
    problem = solved(cp.Minimize(x[0]), [low, high])
    assert (problem.status, problem.value, x.value) == ("infeasible", np.inf, None)

    # Older versions of CVXPY drop the duals of an infeasible problem, so this reads the ray itself.
    ray = -problem.solver_stats.extra_stats.ray[1]
    assert ray[0] > 0
    assert ray == pytest.approx([ray[0]] * 3, rel=1e-12)
    if tuple(map(int, cp.__version__.split(".")[:2])) >= (1, 9):
        assert [*low.dual_value, high.dual_value] == pytest.approx(ray)


def test_an_unbounded_program_has_no_point():
    x = cp.Variable(2)
    problem = solved(cp.Minimize(x[0] - x[1]), [x >= 0])
    assert (problem.status, problem.value, x.value) == ("unbounded", -np.inf, None)


def test_an_infinite_bound_holds_for_every_point():
    x = cp.Variable(2)
    problem = solved(cp.Minimize(cp.sum_squares(x - 3)), [x <= np.array([1, np.inf])])
    assert problem.status == "optimal"
    assert x.value == pytest.approx([1, 3], abs=1e-6)


def test_an_infinite_bound_can_hold_for_no_point():
    x = cp.Variable(2)
    problem = solved(cp.Minimize(cp.sum_squares(x)), [x <= np.array([1, -np.inf])])
    assert problem.status == "infeasible"


@pytest.mark.parametrize("least", [-20.0, 0.0, 10.0, 15.0])
def test_an_exponential_has_its_least_value_at_the_bound(least):
    x = cp.Variable()
    problem = solved(cp.Minimize(cp.exp(x)), [x >= least])
    assert problem.status == "optimal"
    assert problem.solution.opt_val == pytest.approx(np.exp(least), rel=1e-6, abs=0)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("least", [-30.0, 25.0, 30.0])
def test_an_exponential_beyond_clarabels_reach_gets_no_false_status(least):
    x = cp.Variable()
    problem = solved(cp.Minimize(cp.exp(x)), [x >= least])
    is_right = problem.solution.opt_val == pytest.approx(np.exp(least), rel=1e-3, abs=0)
    assert is_right or problem.status == "user_limit"


@pytest.mark.parametrize("share", [0.2, 0.5, 0.9])
def test_a_power_cone_splits_a_budget_by_its_exponent(share):
    x, y, mean = cp.Variable(), cp.Variable(), cp.Variable()
    problem = solved(cp.Maximize(mean), [cp.PowCone3D(x, y, mean, share), x + y <= 1])
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(share**share * (1 - share) ** (1 - share), rel=1e-7)


@pytest.mark.parametrize("radius", [1.0, 0.01])
def test_the_least_ellipse_around_a_regular_polygon_is_its_circle(radius):
    angles = 2 * np.pi * np.arange(7) / 7
    corners = radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    shape, shift = cp.Variable((2, 2), PSD=True), cp.Variable(2)
    inside = [cp.norm(shape @ corner + shift) <= 1 for corner in corners]
    problem = solved(cp.Maximize(cp.log_det(shape)), inside)
    assert problem.status == "optimal"
    assert radius * shape.value == pytest.approx(np.eye(2), abs=1e-4)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_short_run_is_inaccurate_only_if_it_is_near():
    random = np.random.default_rng(0)
    matrix, data = random.normal(size=(30, 10)), random.normal(size=30)
    x = cp.Variable(10)
    objective = cp.Minimize(cp.norm(matrix @ x - data) + cp.norm1(x))
    optimum = cp.Problem(objective).solve(solver=cp.CLARABEL)

    statuses = set()
    for steps in range(1, 15):
        problem = solved(objective, max_iter=steps)
        statuses.add(problem.status)
        assert np.isfinite(x.value).all()
        if problem.status != "user_limit":
            assert problem.value == pytest.approx(optimum, rel=1e-3)
    assert statuses == {"user_limit", "optimal_inaccurate", "optimal"}


def assert_optimal_or_short(model, optimum):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.solve(solver=Resolvent(), max_iter=2000)
    assert model.status in ["optimal", "optimal_inaccurate", "user_limit"]
    assert model.status == "user_limit" or model.value == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("unit", [1, 1e3, 1e7, 1e10])
def test_a_matrix_with_rows_in_different_units_gets_no_false_status(unit):
    matrix = cp.Variable((2, 2), symmetric=True)
    rows = [matrix >> 0, matrix[0, 0] == unit, matrix[1, 1] == 1 / unit]
    assert_optimal_or_short(cp.Problem(cp.Maximize(matrix[0, 1]), rows), 1)


@pytest.mark.parametrize(("corner", "between"), [(-1, 0), (1, 2 * 1e7**0.5)])
def test_a_large_entry_hides_no_negative_eigenvalue(corner, between):
    matrix = cp.Variable((2, 2), symmetric=True)
    rows = [matrix[0, 0] == 1e7, matrix[1, 1] == corner, matrix[0, 1] == between]
    model = cp.Problem(cp.Minimize(cp.trace(matrix)), [matrix >> 0, *rows])
    model.solve(solver=Resolvent())
    assert model.status == "infeasible"


def test_a_thin_slice_of_a_cone_is_no_zero_optimum():
    x, y, z = (cp.Variable() for _ in range(3))
    for rows in [
        [cp.norm(cp.hstack([z, y - 1e6])) <= 1e6, y == 5e-7],
        [cp.quad_over_lin(z, y) <= 1e7, y <= 1e-7],
        [cp.PowCone3D(x, y, z, 0.5), x <= 1e7, y <= 1e-7],
    ]:
        assert_optimal_or_short(cp.Problem(cp.Maximize(z), rows), 1)


@pytest.mark.parametrize("size", [2, 3, 6])
def test_an_unstable_system_has_no_lyapunov_function(size):
    system = np.random.default_rng(size).standard_normal((size, size))
    system -= (np.linalg.eigvals(system).real.max() - 0.1) * np.eye(size)
    matrix = cp.Variable((size, size), symmetric=True)
    rows = [matrix >> np.eye(size), system.T @ matrix + matrix @ system << -np.eye(size)]
    model = cp.Problem(cp.Minimize(0), rows)
    model.solve(solver=Resolvent())
    assert model.status == "infeasible"


def test_a_far_bound_costs_a_semidefinite_program_no_digits():
    matrix = cp.Variable((2, 2), symmetric=True)
    rows = [matrix >> 0, matrix[0, 1] == 1, matrix <= 1e20]
    model = cp.Problem(cp.Minimize(cp.trace(matrix)), rows)
    assert model.solve(solver=Resolvent()) == pytest.approx(2)
    assert model.status == "optimal"

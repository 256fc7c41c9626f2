"""Statuses, gaps and rays of `minimize`, on problems that are badly scaled or have no solution."""

import numpy as np
import pytest
import resolvent as rv
import scipy.sparse
import sum_trial

X = np.array([[1.0, 1], [1, 2], [1, 3]])
Y = np.array([1.0, 2, 2])
RANDOM = np.random.default_rng(0)
WIDE, TARGET = RANDOM.standard_normal((10, 30)), RANDOM.standard_normal(10)
PICTURE = np.kron(RANDOM.random((4, 4)), np.ones((10, 10))) + 0.1 * RANDOM.standard_normal((40, 40))

BADLY_SCALED = {
    "quadratic": (rv.Quadratic(np.diag([1e8, 1e-8]), [0, -1e-4]) + rv.Box(-1e5, 1e5), -0.5),
    "rows": (rv.SquaredL2() + rv.Box([1e3, 1e-3], np.inf) @ np.diag([1e3, 1e-3]), 1.0),
    "columns": (rv.LeastSquares(X * [1e6, 1e-6], Y), 1 / 12),
    "equation": (
        rv.LeastSquares(np.diag([1e4, 1e-4]), [0, 1]) + rv.AffineSet([[1e4, 1e-4]], [1]),
        0.0,
    ),
    "deviations": (rv.L1().translate(Y) @ X, 0.5),
    "sparse quadratic": (rv.Quadratic(scipy.sparse.csr_array(X.T @ X), -X.T @ Y), 1 / 12 - 4.5),
    "no rows": (rv.LeastSquares(X, Y) + rv.Box([], []) @ np.zeros((0, 2)), 1 / 12),
}


@pytest.mark.parametrize("start", [0, 1e12])
@pytest.mark.parametrize("name", BADLY_SCALED)
def test_units_and_starts_do_not_spoil_the_answer_or_the_gap(name, start):
    terms, optimum = BADLY_SCALED[name]
    solution = rv.minimize(terms, [start, start])
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(optimum, rel=1e-6, abs=1e-9)
    # Only a mapped constraint may leave no feasible point, and so no gap.
    assert name == "rows" or solution.criterion == "relative_gap"
    assert solution.gap is None or solution.objective - solution.gap <= optimum + 1e-15


@pytest.mark.filterwarnings("ignore::resolvent.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", "admm", "pdhg"])
@pytest.mark.parametrize("name", [*BADLY_SCALED, "stiff"])
def test_no_method_claims_a_wrong_answer(name, method):
    stiff = rv.LeastSquares([[1, 1]], [1], 1e18) + rv.SquaredL2().translate([3, 0]), 1.0
    terms, optimum = BADLY_SCALED.get(name, stiff)
    solution = rv.minimize(terms, [1e12, 1e12], method=method, max_iter=2000)
    assert solution.status not in ["infeasible", "unbounded"]
    assert solution.status != "converged" or abs(solution.objective - optimum) < 1e-5
    assert solution.gap is None or solution.objective - solution.gap <= optimum + 1e-9


def test_a_quadratic_that_is_not_convex_is_refused_in_any_units():
    for matrix in [np.diag([1e8, -1]), [[1e8, 1.1], [1.1, 1e-8]]]:
        for form in [np.asarray, scipy.sparse.csr_array]:
            with pytest.raises(ValueError, match="not convex"):
                rv.Quadratic(form(matrix), [0, 0])


def test_a_wrong_adjoint_is_refused():
    halved = rv.Operator(WIDE.shape, lambda x: WIDE @ x, lambda y: WIDE.T @ y / 2)
    with pytest.raises(ValueError, match="adjoint"):
        rv.minimize(rv.LeastSquares(halved, TARGET) + rv.L1())


def test_a_narrow_constraint_holds_to_its_own_size():
    solution = rv.minimize(rv.L1() + rv.L2Ball(1e-7).translate(TARGET) @ WIDE)
    assert solution.status == "converged"
    assert np.linalg.norm(WIDE @ solution.x - TARGET) <= 1e-7 * 1.001


def test_an_infeasible_problem_gets_a_farkas_ray():
    row = np.array([[0.0, 1]])
    terms = rv.SquaredL2().translate([1e9, 0]) + rv.Box(1) @ row + rv.Box(high=0) @ row
    with pytest.warns(rv.ConvergenceWarning, match="infeasible"):
        solution = rv.minimize(terms)
    of_objective, of_lower, of_upper = solution.ray
    assert solution.status == "infeasible"
    assert not of_objective.any()
    assert of_lower < 0 < of_upper
    assert of_lower == pytest.approx(-of_upper)


def test_an_unbounded_problem_gets_a_direction():
    with pytest.warns(rv.ConvergenceWarning, match="unbounded"):
        solution = rv.minimize(rv.Linear([-2, 1, 0]) + rv.SecondOrderCone())
    ray = solution.ray / np.linalg.norm(solution.ray)
    assert solution.status == "unbounded"
    assert np.linalg.norm(ray[1:]) <= ray[0] + 1e-7
    assert ray @ [-2, 1, 0] < -0.1


@pytest.mark.parametrize("boundary", ["zero", "reflect", "periodic"])
def test_least_squares_with_total_variation_has_a_gap_and_restarts_at_once(boundary):
    blur = rv.Convolution(PICTURE.shape, np.ones((3, 3)) / 9, boundary)
    terms = rv.LeastSquares(blur, PICTURE) + rv.L21(2, 0.05) @ rv.Gradient(PICTURE.shape)
    cold = rv.minimize(terms, tol=1e-5)
    warm = rv.minimize(terms, cold, tol=1e-5)
    assert cold.relative_gap <= 1e-5
    assert warm.relative_gap <= 1e-5
    assert warm.iterations <= 5 < cold.iterations
    assert cold.objective == pytest.approx(terms(cold.x))


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_random_sums_in_random_units_get_no_false_verdict(first):
    verdicts = sum_trial.trial(range(first, first + 100))
    assert not {name: seeds for name, seeds in verdicts.items() if name.startswith("false")}
    assert len(verdicts["stopped (optimal)"]) <= 2
    assert len(verdicts["solved"]) > 60
    assert len(verdicts["diagnosed"]) > 8


MATRIX = RANDOM.standard_normal((20, 2)) @ RANDOM.standard_normal((2, 15))
HOLES = np.where(RANDOM.random(MATRIX.shape) < 0.3, np.nan, MATRIX)
# Each takes the unit of the data. Its objective is of the second degree in that.
MODELS = {
    "denoise": lambda unit: rv.denoise(unit * PICTURE, weight=0.1 * unit),
    "deblur": lambda unit: rv.deblur(unit * PICTURE, np.ones((3, 3)) / 9, weight=0.05 * unit),
    "complete": lambda unit: rv.complete(unit * HOLES, weight=0.5 * unit),
    "fit": lambda unit: rv.fit(WIDE, unit * TARGET, weight=0.1 * unit),
    "fit by columns": lambda unit: rv.fit(WIDE / unit, unit * TARGET, weight=0.1),
}


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1e6, 1e12])
@pytest.mark.parametrize("name", MODELS)
def test_the_models_prove_the_same_optimum_in_any_units(name, unit):
    plain, scaled = MODELS[name](1.0), MODELS[name](unit)
    assert scaled.status == "converged"
    assert (scaled.objective - scaled.gap) / unit**2 <= plain.objective * (1 + 1e-12)
    assert plain.objective - plain.gap <= scaled.objective / unit**2 * (1 + 1e-12)

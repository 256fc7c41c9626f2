"""CVXPY's own tests of a solver."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as helpers
from resolvent.cvxpy import Resolvent

CLASSES = ["LPs", "QPs", "SOCPs", "SDPs", "ECPs", "MixedCPs", "InfeasibleProblems"]
# Integers, bounds as a solver's attribute, power cones, and a test that is SDPA's own.
UNSUPPORTED = ["_mi_", "bound_attr", "bounds_attr", "power_cone", "pcp", "lp_7"]
STANDARD = {
    name: test
    for suffix in CLASSES
    for group in [getattr(helpers, f"StandardTest{suffix}")]
    for name in dir(group)
    if name.startswith("test_") and not any(word in name for word in UNSUPPORTED)
    for test in [getattr(group, name)]
}


@pytest.mark.parametrize("name", STANDARD)
def test_the_standard_problems_pass(name):
    STANDARD[name](solver=Resolvent())


def test_bounds_of_a_variable_hold():
    x = cp.Variable(2, bounds=[-1, 2])
    problem = cp.Problem(cp.Minimize(x[0] - x[1]))
    assert problem.solve(solver=Resolvent()) == pytest.approx(-3)


def test_options_reach_the_solver_and_a_limit_is_reported():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=Resolvent(), max_iter=2)
    assert problem.status == "user_limit"
    assert problem.solve(solver=Resolvent()) == pytest.approx(np.log(3))
    assert problem.solver_stats.extra_stats.status == "converged"

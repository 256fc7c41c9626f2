"""`minimize` with no parameters, on random sums of terms, against CVXPY with Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import resolvent as rv


def loss(random, size, y):
    target, labels = random.standard_normal(size), random.choice([-1.0, 1.0], size)
    return [
        (rv.SquaredL2().translate(target), cp.sum_squares(y - target) / 2),
        (rv.L1().translate(target), cp.norm1(y - target)),
        (rv.L2().translate(target), cp.norm2(y - target)),
        (rv.LInf().translate(target), cp.norm_inf(y - target)),
        (rv.Huber(0.5).translate(target), cp.sum(cp.huber(y - target, 0.5)) / 2),
        (
            rv.Quantile(0.3).translate(target),
            cp.sum(cp.maximum(0.3 * (y - target), 0.7 * (target - y))),
        ),
        (rv.Hinge(labels), cp.sum(cp.pos(1 - cp.multiply(labels, y)))),
        (rv.SquaredHinge(labels), cp.sum_squares(cp.pos(1 - cp.multiply(labels, y)))),
        (rv.Logistic(labels), cp.sum(cp.logistic(-cp.multiply(labels, y)))),
    ][random.integers(9)]


def penalty(random, y):
    return [
        (rv.L1(), cp.norm1(y)),
        (rv.L2(), cp.norm2(y)),
        (rv.ElasticNet(1, 2), cp.norm1(y) + cp.sum_squares(y)),
        (rv.TotalVariation1D(), cp.tv(y)),
        (rv.L1() @ rv.Gradient(12), cp.tv(y)),
        (rv.GroupL21(np.arange(12) // 4), sum(cp.norm2(y[k : k + 4]) for k in [0, 4, 8])),
        (rv.Nuclear((3, 4)), cp.normNuc(cp.reshape(y, (3, 4), "C"))),
    ][random.integers(7)]


def constraint(random, y):
    return [
        (rv.Zero(), []),
        (rv.Box(-0.1, 0.3), [y >= -0.1, y <= 0.3]),
        (rv.Simplex(), [y >= 0, cp.sum(y) == 1]),
        (rv.L1Ball(0.5), [cp.norm1(y) <= 0.5]),
        (rv.L2Ball(0.3), [cp.norm2(y) <= 0.3]),
        (rv.HalfSpace(np.ones(12), -1), [cp.sum(y) <= -1]),
    ][random.integers(6)]


@pytest.mark.parametrize("scaling", ["none", "columns", "objective", "variable"])
@pytest.mark.parametrize("seed", range(25))
def test_a_random_sum_reaches_the_optimum(seed, scaling):
    random, y = np.random.default_rng(seed), cp.Variable(12)
    rows = random.choice([8, 30])
    matrix, extreme = random.standard_normal((rows, 12)), 10.0 ** random.choice([-5, 5])
    if scaling == "columns":
        matrix *= np.logspace(-2, 2, 12)
    terms, objective = loss(random, rows, matrix @ y)
    terms @= matrix
    for weight in 10 ** random.uniform(-1.5, 0.3, random.integers(1, 3)):
        ours, theirs = penalty(random, y)
        terms, objective = terms + weight * ours, objective + weight * theirs
    indicator, constraints = constraint(random, y)
    optimum = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)

    factor, unit = (extreme if scaling == name else 1 for name in ["objective", "variable"])
    problem = factor * terms + indicator
    solution = rv.minimize(problem if unit == 1 else problem @ (unit * rv.Identity(12)))
    y.value = unit * solution.x
    assert solution.status == "converged"
    assert objective.value == pytest.approx(optimum, rel=1e-4)
    assert all(np.max(each.violation()) < 1e-5 for each in constraints)
    if solution.gap is not None:
        assert (solution.objective - solution.gap) / factor <= optimum * (1 + 1e-6)

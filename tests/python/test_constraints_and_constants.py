"""Comparisons, scalar expressions and numbers as terms."""

import pickle

import numpy as np
import pytest
import resolvent as rv
import scipy.optimize

RANDOM = np.random.default_rng(0)
S = rv.SquaredL2()


def test_a_linear_program_reads_as_it_is_written():
    A, b, c = RANDOM.standard_normal((6, 4)), RANDOM.random(6), RANDOM.standard_normal(4)
    high = np.array([1, np.inf, 2, 3])
    x = rv.Variable(4)
    found = rv.minimize(c @ x + (b >= A @ x) + (x >= -1) + (x <= high) + (x[0] <= x[1] + 0.1))

    bounds = [(-1, own) for own in high]
    peer = scipy.optimize.linprog(c, [*A, [1, -1, 0, 0]], [*b, 0.1], bounds=bounds)
    assert found.objective == pytest.approx(peer.fun, rel=1e-5)
    np.testing.assert_allclose(found[x], peer.x, atol=1e-4)


def test_a_bound_broadcasts_both_ways():
    data, low = RANDOM.standard_normal((3, 3)), np.array([[0.5], [0.0], [-0.5]])
    x, level = rv.Variable((3, 3)), rv.Variable(())
    found = rv.minimize([S(x - data), low <= x, level, level >= data])
    np.testing.assert_allclose(found[x], np.maximum(data, low), atol=1e-3)
    assert found[level] == pytest.approx(data.max(), abs=1e-4)


def test_the_least_eigenvalue_is_a_semidefinite_program():
    matrix = np.cov(RANDOM.standard_normal((4, 9)))
    x = rv.Variable((4, 4))
    found = rv.minimize(rv.trace(matrix @ x) + rv.Point(1)(rv.diag(x).sum()) + rv.PSDCone(4)(x))
    assert found.objective == pytest.approx(np.linalg.eigvalsh(matrix)[0], rel=1e-4)


def test_constants_are_weighed_printed_and_evaluated():
    x = rv.Variable(2, name="x")
    terms = 2 * (1 + S(x) - 4 - x[0]) + np.float32(0.5)
    assert repr(terms) == "2 (½‖x‖²) + 2 (−x[0]) − 5.5"
    assert terms({x: [1, 2]}) == pickle.loads(pickle.dumps(terms))([1, 2]) == -2.5

    plain = (3 * (rv.L1() + 1) + rv.Box(0, 9)) @ np.diag([1, 2])
    assert plain([1, 2]) == plain(x)({x: [1, 2]}) == 18
    assert repr(plain).endswith(" + 3")


def test_the_objective_includes_the_constant():
    x = rv.Variable(2)
    assert rv.minimize(S(x - 3) + (x <= 1) + 10).objective == pytest.approx(14, rel=1e-5)
    assert rv.minimize(S.translate([3.0]) + rv.L1() - 10).objective == pytest.approx(-7.5, rel=1e-5)


@pytest.mark.parametrize(
    ("write", "error", "text"),
    [
        (lambda x: S(x) + x, ValueError, "x is no term, since it has 2 entries"),
        (lambda x: S(x) + 1j * x[0], ValueError, "complex"),
        (lambda x: S(x) + (x[0] == 1), TypeError, "Point"),
        (lambda x: S(x) + np.nan, ValueError, "finite"),
        (lambda x: S(x) - S(x), TypeError, "subtracted"),
        (lambda x: rv.L1() + x[0], TypeError, "names no unknown"),
        (lambda x: 0 <= x <= 1, TypeError, r"\(a <= e\) \+ \(e <= b\)"),
        (lambda x: 1j * x >= 0, ValueError, "complex"),
        (lambda x: x >= 1j, TypeError, "real numbers"),
        (lambda x: x >= np.nan, ValueError, "lower bound"),
        (lambda x: x <= [1, 2, 3], ValueError, "differ"),
    ],
)
def test_an_error_names_its_cause(write, error, text):
    with pytest.raises(error, match=text):
        write(rv.Variable(2, name="x"))

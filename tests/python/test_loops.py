"""What loops build. At these sizes, a recursion over its parts would crash or never end."""

import copy
import pickle

import numpy as np
import pytest
import resolvent as rv

DEPTH = 12_000
S = rv.SquaredL2()
TURN = np.array([[0.6, -0.8], [0.8, 0.6]])


def with_copies(thing):
    assert len(repr(thing)) < 2000
    return [thing, copy.copy(thing), copy.deepcopy(thing), pickle.loads(pickle.dumps(thing))]


def own_map(matrix):
    return rv.Operator(matrix.shape, matrix.dot, matrix.T.dot)


@pytest.mark.parametrize("convert", [rv.as_map, own_map])
def test_a_recursion_that_uses_its_state_twice(convert):
    step = (TURN - np.eye(2)) / 1000
    linear, x = convert(step), rv.Variable(2)
    state, matrix = x, np.eye(2)
    for _ in range(DEPTH // 3):
        state, matrix = state + linear @ state + x, matrix + step @ matrix + np.eye(2)

    for terms in with_copies(S(state)):
        ((_, whole),) = terms.terms
        np.testing.assert_allclose(whole([1, 2]), matrix @ [1, 2])
        np.testing.assert_allclose(whole.T([1, 2]), matrix.T @ [1, 2])


def test_a_rolled_out_control_problem():
    start, push, steps = np.array([1.0, 0.0]), np.array([0.0, 0.5]), 80
    controls = [rv.Variable(()) for _ in range(steps)]
    state, terms = start, 0
    for control in controls:
        state = TURN @ state + push * control
        terms += S(state) + S(control)
    found = rv.minimize(terms)

    # Riccati's recursion.
    cost = np.zeros((2, 2))
    for _ in range(steps):
        ahead = cost + np.eye(2)
        cost = TURN.T @ np.linalg.inv(np.linalg.inv(ahead) + np.outer(push, push)) @ TURN
    assert found.objective == pytest.approx(start @ cost @ start / 2, rel=1e-5)
    assert abs(found[state]).max() < 1e-3


@pytest.mark.parametrize("is_one_variable", [True, False])
def test_many_addends_and_terms(is_one_variable):
    values = np.random.default_rng(0).random(10_000)
    if is_one_variable:
        x = rv.Variable(values.size)
        entries, point = list(x), {x: values}
    else:
        entries = [rv.Variable(()) for _ in values]
        point = dict(zip(entries, values, strict=True))

    terms = sum(S(entry - 1) for entry in entries) + S(sum(entries))
    terms += rv.L1()(rv.concatenate(entries[::-1], None)[::2])
    expected = np.sum((values - 1) ** 2) / 2 + values.sum() ** 2 / 2 + values[1::2].sum()
    assert terms(point) == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(terms))(point) == pytest.approx(expected)


def test_a_sum_of_entries_is_solved():
    x = rv.Variable(300)
    found = rv.minimize(S(x) + (sum(x[i] for i in range(300)) >= 600))
    np.testing.assert_allclose(found[x], 2, atol=1e-3)


def test_many_terms_of_one_vector():
    terms = rv.L1()
    for index in range(DEPTH):
        terms = terms + rv.L2() if index % 2 else rv.L1() + terms
    assert pickle.loads(pickle.dumps(terms))([3.0, 4.0]) == 7 + 6 * DEPTH


def test_a_function_changed_over_and_over_is_folded():
    function, shift, slope = rv.L1(), np.array([0.1, -0.2]), np.array([1e-5, 0.0])
    for _ in range(DEPTH // 2):
        function = 0.5 * (2 * function.translate(shift)).tilt(2 * slope)

    count, x = DEPTH // 2, np.array([3.0, 4.0])
    expected = abs(x - count * shift).sum() + count * slope @ (x - (count - 1) / 2 * shift)
    for twin in with_copies(function):
        assert twin(x) == pytest.approx(expected, rel=1e-12)
    assert len(pickle.dumps(function)) < 5000
    np.testing.assert_allclose(rv.minimize(function).x, count * shift, rtol=1e-6)


@pytest.mark.parametrize("convert", [rv.as_map, own_map])
def test_a_map_built_over_and_over(convert):
    turn = convert(TURN)
    linear, matrix = turn, TURN
    for _ in range(DEPTH // 6):
        linear, matrix = (-(turn @ linear) + turn).T @ turn, (TURN - TURN @ matrix).T @ TURN

    for twin in with_copies(linear):
        np.testing.assert_allclose(twin([1, 2]), matrix @ [1, 2], atol=1e-6)
        np.testing.assert_allclose(twin.T([1, 2]), matrix.T @ [1, 2], atol=1e-6)

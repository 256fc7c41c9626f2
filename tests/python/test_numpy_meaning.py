"""Expressions have NumPy's shapes and values, and keep some conveniences where NumPy has none."""

import pickle

import numpy as np
import pytest
import resolvent as rv
import scipy.sparse

S = rv.SquaredL2()


def value_of(expression, values):
    """As a solution gives it. The map that the solver would get must agree, and so its adjoint."""
    terms = sum(S(unknown) for unknown in values)
    x = np.concatenate([planes(own, unknown.is_complex) for unknown, own in values.items()])
    found = rv.minimize(terms)
    found.x = x if len(values) > 1 else next(iter(values.values()))
    result = found[expression]
    found.x = np.zeros_like(found.x)
    image = planes(result - found[expression], expression.is_complex)

    _, linear = (terms + S(expression)).terms[-1]
    size = 1 + abs(result).max(initial=0) + abs(image).max(initial=0)
    np.testing.assert_allclose(x if linear is None else linear(x), image, atol=1e-10 * size)
    if linear is not None:
        assert linear.T(image) @ x == pytest.approx(image @ image, rel=1e-9, abs=1e-9 * size**2)
    return result


def planes(values, is_complex):
    return np.ravel([np.real(values), np.imag(values)] if is_complex else values)


class Formulas:
    """Random steps from the arrays so far to another. NumPy decides which have a meaning."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def shape(self):
        return tuple(self.random.integers(1, 4, self.pick(0, 1, 1, 2, 2, 2, 3, 3, 4)).tolist())

    def shape_like(self, shape):
        kept = shape[self.random.integers(len(shape) + 1) :]
        leading = self.pick((), (), self.shape()[:2])
        return leading + tuple(self.pick(own, own, 1, 3) for own in kept)

    def array(self, shape):
        values = self.random.uniform(0.5, 2, shape) * self.random.choice([-1, 1], shape)
        return np.asarray(values * self.pick(1, 1, 1, np.exp(1j * self.random.random(shape))))

    def constant(self, shape):
        values = self.array(shape)
        whole = self.random.integers(1, 4, shape)
        return self.pick(values, np.array(values, order="F"), values.tolist(), whole)

    def axis(self, shape):
        return int(self.random.integers(-len(shape), max(len(shape), 1)))

    def key(self, shape):
        items, rest = [], list(shape)
        while rest and self.random.random() < 0.8:
            n = max(rest.pop(0), 1)
            ends = [self.pick(None, int(self.random.integers(-n - 1, n + 2))) for _ in range(2)]
            items += self.pick(
                [int(self.random.integers(-n, n))],
                [slice(None)],
                [slice(None, None, -1)],
                [slice(*ends, self.pick(None, 2, -1, -2, 7))],
                [self.random.integers(-n, n, self.pick((2,), (1,), (2, 1), (3, 2))).tolist()],
                [self.random.integers(-n, n, 2)],
                [self.random.random(self.pick((n,), (n, *rest[:1]))) < 0.7],
                [None, slice(None)],
                [Ellipsis, self.pick(0, [0, -1], None)],
                [True, 0],
            )
        return tuple(items)

    def product(self, shape):
        rows = self.pick(1, 2, 3)
        batch = self.pick((), (), self.shape_like(shape[:-2]), (2,))
        # A matrix must have columns.
        shape = tuple(max(own, 1) for own in shape)
        if self.random.random() < 0.5:
            n = shape[-2:][0] if shape else 1
            matrix = self.array(self.pick((n,), (*batch, rows, n), (n, n)))
            own = self.pick(matrix, matrix.tolist())
            if matrix.ndim == 2:
                own = self.pick(own, scipy.sparse.csr_array(matrix), rv.as_map(matrix))
            return lambda lib, a, _: (own if lib is rv else matrix) @ a
        n = shape[-1] if shape else 1
        matrix = own = self.array(self.pick((n,), (*batch, n, rows), (n, n)))
        if matrix.ndim == 2:
            own = self.pick(own, scipy.sparse.csc_array(matrix))
        return lambda lib, a, _: a @ (own if lib is rv else matrix)

    def step(self, shape):
        """A function of the library, of an array of this shape, and of another."""
        c, beside = self.constant(self.shape_like(shape)), self.array(shape)
        key, axis, other_axis = self.key(shape), self.axis(shape), self.axis(shape)
        order = self.random.permutation(len(shape)).tolist()
        axes = self.pick(None, axis, tuple(order[:2]), ())
        keeps, offset = self.pick(True, False), self.pick(0, 0, 1, -1)
        lengths = self.pick((-1,), (-1, 1), (1, -1), (2, -1), (-1, 3), shape[::-1], ())
        layout, joined = self.pick("C", "F"), self.pick(axis, axis, None)
        return self.pick(
            lambda _, a, b: a + b,
            lambda _, a, b: b - a,
            lambda _, a, b: a[..., None] - b,
            lambda _, a, b: a + c,
            lambda _, a, b: c - a,
            lambda lib, a, b: c * -a if lib is rv else np.multiply(c, -a),
            lambda _, a, b: a / c,
            lambda _, a, b: a[key],
            lambda _, a, b: a[key],
            lambda _, a, b: a.sum(axes, keepdims=keeps),
            lambda _, a, b: a.reshape(lengths, order=layout),
            lambda _, a, b: a.T,
            lambda _, a, b: a.transpose(order),
            lambda _, a, b: a.real - 2 * a.conj().imag,
            lambda lib, a, b: lib.concatenate([a, beside, 2 * a], joined),
            lambda lib, a, b: lib.concatenate([b, a], joined),
            lambda lib, a, b: lib.diag(a, offset),
            lambda lib, a, b: lib.trace(a, offset, axis, other_axis),
            *(self.product(shape) for _ in range(4)),
        )


@pytest.mark.parametrize("seed", range(400))
def test_random_formulas(seed):
    formulas = Formulas(seed)
    arrays = [formulas.array(formulas.shape()) for _ in range(formulas.pick(1, 2, 3))]
    unknowns = [rv.Variable(own.shape, complex=np.iscomplexobj(own)) for own in arrays]
    values = dict(zip(unknowns, arrays, strict=True))

    known = list(values.items())
    while len(known) < 12:
        (a, plain_a), (b, plain_b) = formulas.pick(*known[-3:]), formulas.pick(*known)
        step = formulas.step(plain_a.shape)
        try:
            expected = np.asarray(step(np, plain_a, plain_b))
        except (ValueError, IndexError):
            continue
        if expected.size > 500:
            continue

        expression = step(rv, a, b)
        assert expression.shape == expected.shape, expression
        assert expression.is_complex == np.iscomplexobj(expected), expression
        twin = pickle.loads(pickle.dumps(expression))
        np.testing.assert_allclose(value_of(twin, values), expected, atol=1e-9, err_msg=repr(twin))
        if expected.size or formulas.pick(False, False, True):
            known.append((expression, expected))


def test_a_table_of_sums_is_fitted_exactly():
    u, v = rv.Variable(2), rv.Variable(2)
    table = u[:, None] + v[None, :]
    found = rv.minimize(S(table - [[0, 1], [2, 3]]), atol=1e-12)
    np.testing.assert_allclose(found[table], [[0, 1], [2, 3]], atol=1e-5)


RANDOM = np.random.default_rng(0)
Y, WIDE, SQUARE = (RANDOM.standard_normal(shape) for shape in [(4, 5), (3, 20), (5, 5)])
COMPLEX = SQUARE + 1j * SQUARE.T


@pytest.mark.parametrize(
    ("ours", "plain"),
    [
        (lambda x: x - Y.ravel(), lambda x: x - Y),
        (lambda x: Y.ravel() * x, lambda x: Y * x),
        (lambda x: x.reshape(-1) - Y, lambda x: (x - Y).ravel()),
        (lambda x: x.reshape(-1) + x, lambda x: 2 * x),
        (lambda x: WIDE @ x, lambda x: WIDE @ x.ravel()),
        (lambda x: x @ WIDE.T, lambda x: WIDE @ x.ravel()),
        (lambda x: WIDE[0] @ x, lambda x: WIDE[0] @ x.ravel()),
        (lambda x: SQUARE @ x, lambda x: x @ SQUARE.T),
        (lambda x: x.sum()[0], lambda x: x.sum()),
        (lambda x: x @ rv.as_map(COMPLEX), lambda x: x @ COMPLEX),
        (lambda x: rv.Diagonal(Y[0]) @ x, lambda x: x * Y[0]),
        (lambda x: rv.Diagonal(Y[0, :4]) @ x[:, :4], lambda x: x[:, :4] * Y[0, :4]),
        (lambda x: rv.Diagonal(Y[:, 0]) @ x[:, :1], lambda x: x[:, :1] * Y[:, :1]),
    ],
)
def test_conveniences(ours, plain):
    x = rv.Variable(Y.shape)
    result = value_of(ours(x), {x: Y**2})
    assert result.shape == np.shape(plain(Y**2))
    np.testing.assert_allclose(result, plain(Y**2))


def test_a_matrix_as_a_map_multiplies_columns():
    batch = RANDOM.standard_normal((2, 5, 5))
    np.testing.assert_allclose(rv.as_map(COMPLEX) @ batch, COMPLEX @ batch)

    x, weights = rv.Variable((5, 5)), batch[0]
    terms, expected = rv.Linear(weights) @ SQUARE, np.sum(weights * (SQUARE @ batch[1]))
    assert terms(batch[1]) == pytest.approx(expected)
    assert terms(x)({x: batch[1]}) == pytest.approx(expected)


@pytest.mark.parametrize("is_complex", [False, True])
def test_an_operator_repeats_over_coils(is_complex):
    matrix = WIDE * (1j if is_complex else 1) + WIDE[::-1]
    own = rv.Operator(matrix.shape, matrix.dot, matrix.conj().T.dot, complex=is_complex)
    coils = np.array([Y, Y**2 * (1j if is_complex else 1)])
    expected = (coils * Y).reshape(2, 20) @ matrix.T

    scan = own @ rv.Diagonal(coils, Y.shape)
    scan.check_adjoint()
    np.testing.assert_allclose(scan(Y), expected)
    np.testing.assert_allclose((own @ rv.Diagonal(coils))(np.array([Y, Y])).ravel(), expected.flat)
    x = rv.Variable(Y.shape)
    np.testing.assert_allclose(value_of(own @ (coils * x), {x: Y}), expected)


def test_a_start_broadcasts():
    x = rv.Variable((4, 5))
    assert S(x)({x: Y[0]}) == pytest.approx(2 * Y[0] @ Y[0])
    with pytest.raises(ValueError, match=r"x0 has the shape \(5, 4\)"):
        rv.minimize(S(x), Y.T)


@pytest.mark.parametrize(
    ("write", "error", "text"),
    [
        (lambda x: x + Y.T, ValueError, r"x \+ array\[5×4\]: the shapes \(4, 5\) and \(5, 4\)"),
        (lambda x: np.ones((2, 3)) @ x, ValueError, "takes 3 values"),
        (lambda x: np.ones((2, 3, 3)) @ x, ValueError, "takes 3 values"),
        (lambda x: x.reshape(2, 2, 5) @ np.ones((3, 5, 1)), ValueError, "leading axes"),
        (lambda x: x @ x.T, TypeError, "not linear"),
        (lambda x: x / [1, 0, 1, 1, 1], ValueError, "divisor is zero"),
        (lambda x: x * np.inf, ValueError, "not finite"),
        (lambda x: x + "a", TypeError, "cannot be joined"),
        (lambda x: x[4], IndexError, r"x\[4\]: 4 is outside"),
        (lambda x: x[0, 0, 0], IndexError, "too many"),
        (lambda x: x[..., ...], IndexError, "one ellipsis"),
        (lambda x: x[[0, 1], [0, 1, 2]], IndexError, "do not broadcast"),
        (lambda x: x[Y[0] > 0], IndexError, "mask"),
        (lambda x: x[0.5], IndexError, "whole numbers"),
        (lambda x: x[::0], ValueError, "step"),
        (lambda x: x.sum(2), ValueError, "no axis 2"),
        (lambda x: x.sum((0, -2)), ValueError, "repeated"),
        (lambda x: x.transpose(0), ValueError, "named once"),
        (lambda x: x.reshape(3, -1), ValueError, "cannot reshape"),
        (lambda x: rv.concatenate([x, x.T]), ValueError, "only on the axis 0"),
        (lambda x: rv.diag(x[None]), ValueError, "a vector or a matrix"),
        (lambda x: rv.diag(x[0], 2**40), ValueError, "absurdly large"),
        (lambda x: rv.trace(x[0]), ValueError, "no axis 1"),
    ],
)
def test_an_error_names_its_cause(write, error, text):
    with pytest.raises(error, match=text):
        write(rv.Variable(Y.shape, name="x"))


def test_numpys_sum_and_a_quotient_of_terms():
    x = rv.Variable((2, 2))
    assert (rv.L1()(np.sum(x, axis=0)) / 4)({x: [[1, -2], [3, -4]]}) == 2.5


def test_the_star_of_a_matrix_class_is_refused():
    with pytest.raises(TypeError, match="matrix product"):
        scipy.sparse.csr_matrix(np.eye(2)).todense() * rv.Variable((2, 2))

"""The gaps of `fit`, `separate` and `complete` on awkward data, against its benign form."""

import cvxpy as cp
import numpy as np
import pytest
import resolvent as rv
from resolvent.estimators._base import Samples
from scipy import sparse

pytestmark = pytest.mark.filterwarnings("ignore::resolvent.ConvergenceWarning")

TYPES = [np.float32, np.float64]
LOSSES = ["squared", "logistic", "hinge", "multinomial"]
# How far CVXPY's optima can be trusted.
SLACK = 1e-8
PRECISE = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def assert_true(result, optimum, is_solved=True, slack=SLACK):
    assert result.objective - result.gap <= optimum * (1 + slack), result
    assert optimum * (1 - slack) <= result.objective, result
    if is_solved or result.status == "converged":
        assert (result.status, result.criterion) == ("converged", "relative_gap"), result
        assert result.gap <= result.tolerance * result.objective
    else:
        assert result.status == "stalled", result


def sixteenths(values):
    """So that an offset is added exactly."""
    return np.round(16 * values) / 16


def table(loss):
    random = np.random.default_rng(0)
    design = sixteenths(random.normal(size=(60, 6)) * (random.random((60, 6)) < 0.7))
    scores = sixteenths(design @ [2, -1, 0, 0, 0.5, 0] + 1.5 * random.normal(size=60))
    classes = np.digitize(scores, [-1, 1] if loss == "multinomial" else [0])
    return design, scores if loss == "squared" else classes


def fitted(design, targets, weight, loss, **options):
    return rv.fit(design, targets, weight, loss=loss.replace("multinomial", "logistic"), **options)


def best_fit(design, targets, weight, loss, l1_ratio=1.0, sample_weight=None):
    columns = 3 if loss == "multinomial" else 1
    coefficients = cp.Variable((design.shape[1], columns))
    scores = design @ coefficients + np.ones((len(design), 1)) @ cp.Variable((1, columns))
    margins = cp.multiply(2 * targets - 1, scores[:, 0])
    if loss == "multinomial":
        losses = cp.log_sum_exp(scores, axis=1) - scores[np.arange(len(design)), targets]
    elif loss == "squared":
        losses = cp.square(scores[:, 0] - targets) / 2
    else:
        losses = cp.logistic(-margins) if loss == "logistic" else cp.pos(1 - margins)

    shares = np.ones(len(design)) if sample_weight is None else sample_weight
    penalty = l1_ratio * cp.sum(cp.abs(coefficients))
    penalty += (1 - l1_ratio) / 2 * cp.sum_squares(coefficients)
    objective = shares / shares.sum() @ losses + weight * penalty
    return cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL, **PRECISE)


@pytest.mark.parametrize("storage", [np.float32, np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("offset", [1e4, 1e8])
@pytest.mark.parametrize("weight", [0.0, 1e-5, 0.03])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_intercept_takes_up_offsets(loss, weight, offset, storage):
    design, targets = table(loss)
    offsets = offset * np.array([1, -1, 0, 1, 0.5, 1])
    if storage is np.float32:
        design = np.float32(8 * design + offsets) - offsets
    optimum = best_fit(design, targets, weight, loss)
    raised = targets + offset if loss == "squared" else targets
    result = fitted(storage(design + offsets), raised, weight, loss)
    assert_true(result, optimum, is_solved=loss != "hinge" or weight > 0)


@pytest.mark.parametrize("offset", [0.0, 1e8])
@pytest.mark.parametrize("loss", LOSSES)
def test_each_fit_of_a_path_has_a_true_gap(loss, offset):
    design, targets = table(loss)
    weights = np.geomspace(1, 1e-5, 6)
    samples = Samples(design + offset, targets, None, loss=loss.replace("multinomial", "logistic"))
    for weight, result in zip(weights, samples.path(weights), strict=True):
        assert_true(result, best_fit(design, targets, weight, loss))


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
@pytest.mark.parametrize("loss", LOSSES)
def test_tiny_entries_and_columns_count_as_zeros(loss, l1_ratio, kind):
    design, targets = table(loss)
    optimum = best_fit(design, targets, 0.02, loss, l1_ratio)
    decaying = np.random.default_rng(1).normal(size=(60, 4)) * [1e-9, 1e-17, 1e-30, 1e-200]
    dusty = np.hstack([np.where(design == 0, 1e-17, design), decaying]).astype(kind)
    assert_true(fitted(dusty, targets, 0.02, loss, l1_ratio=l1_ratio), optimum)


@pytest.mark.parametrize("loss", LOSSES)
def test_without_a_penalty_the_units_of_the_columns_do_not_matter(loss):
    design, targets = table(loss)
    result = fitted(design * [1, 1e-17, 1e12, 1e-8, 1e-100, 1], targets, 0.0, loss)
    assert_true(result, best_fit(design, targets, 0.0, loss), is_solved=loss != "hinge")


@pytest.mark.parametrize("share", [2.0**-10, 2.0**-24, 2.0**-40])
@pytest.mark.parametrize("loss", ["squared", "logistic", "multinomial"])
def test_nearly_equal_columns_hide_no_better_fit(loss, share):
    design, targets = table(loss)
    optimum = best_fit(design, targets, 0.0, loss)
    design[:, 0] = design[:, 2] + share * design[:, 0]
    assert_true(fitted(design, targets, 0.0, loss), optimum, is_solved=share > 1e-4)


@pytest.mark.parametrize("weight", [1e-12, 1e-17, 1e-200])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_tiny_weight_is_nearly_none(loss, weight):
    design, targets = table(loss)
    optimum = best_fit(design, targets, 0.0, loss)
    assert_true(fitted(design, targets, weight, loss), optimum, is_solved=loss != "hinge")


@pytest.mark.parametrize("l1_ratio", [1.0, 0.0])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_heavy_weight_leaves_the_intercept(loss, l1_ratio):
    design, targets = table(loss)
    optimum = best_fit(design, targets, 100.0, loss)
    assert_true(fitted(design, targets, 1e12, loss, l1_ratio=l1_ratio), optimum)


@pytest.mark.parametrize("loss", LOSSES)
def test_heavy_samples_outweigh_the_rest(loss):
    design, targets = table(loss)
    result = fitted(design, targets, 0.02, loss, sample_weight=np.repeat([1e12, 1.0], 30))
    assert_true(result, best_fit(design[:30], targets[:30], 0.02, loss))


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("offset", [0.0, 1e4, 1e8])
def test_an_exact_fit_ends_as_a_zero_optimum(offset, kind):
    design = (8 * table("squared")[0] + offset).astype(kind)
    truth = np.array([2, -1, 0, 0.3, 0.7, 0])
    result = rv.fit(design, (design.astype(float) - offset) @ truth + offset, 0.0)
    assert (result.status, result.criterion) == ("converged", "zero_optimum"), result
    assert np.abs(result.coefficients - truth).max() < 1e-7


@pytest.mark.parametrize("offset", [0.0, 1e8])
@pytest.mark.parametrize("nonneg", [False, True])
@pytest.mark.parametrize("share", [2.0**-12, 2.0**-20])
def test_a_close_fit_is_not_taken_for_an_exact_one(share, nonneg, offset):
    design, noise = table("squared")
    optimum = share**2 * best_fit(design, noise, 0.0, "squared")
    targets = design @ [2, 1, 4, 3, 1, 1] + share * noise + offset
    assert_true(rv.fit(design, targets, 0.0, nonneg=nonneg), optimum, is_solved=offset == 0)


@pytest.mark.parametrize("loss", LOSSES[1:])
def test_separable_classes_have_an_optimum_of_zero(loss):
    design = table(loss)[0]
    classes = np.digitize(design[:, 0], [-0.53, 0.53] if loss == "multinomial" else [0.03])
    result = fitted(design, classes, 0.0, loss)
    assert result.status == "converged", result
    assert result.gap == result.objective < 1e-9
    assert result.criterion == "zero_optimum" or result.objective == 0


def matrix(has_holes):
    random = np.random.default_rng(0)
    values = random.random((9, 2)) @ random.random((2, 7)) * 4 + 0.2 * random.normal(size=(9, 7))
    values = sixteenths(values + 5 * (random.random((9, 7)) < 0.1)) * (random.random((9, 7)) < 0.9)
    return np.where(has_holes & (random.random((9, 7)) < 0.2), np.nan, values)


def best_split(values, sparse_weight, rank_weight, exact=False, nonneg=False):
    """With no sparse weight, the best completion."""
    low_rank, seen = cp.Variable(values.shape, nonneg=nonneg), ~np.isnan(values)
    residuals = low_rank[seen] - values[seen]
    if exact:
        loss = sparse_weight * cp.norm1(residuals)
    elif sparse_weight is None:
        loss = cp.sum_squares(residuals) / 2
    else:
        loss = cp.sum(cp.huber(residuals, sparse_weight)) / 2
    problem = cp.Problem(cp.Minimize(loss + rank_weight * cp.normNuc(low_rank)))
    return problem.solve(cp.CLARABEL)


def low_rank(values, sparse_weight, rank_weight, **options):
    if sparse_weight is None:
        return rv.complete(values, rank_weight, **options)
    return rv.separate(values, sparse_weight, rank_weight, **options)


SPLITS = {
    "separate": (0.5, {}),
    "exact": (0.4, {"exact": True}),
    "non-negative": (0.5, {"nonneg": True}),
    "complete": (None, {}),
    "complete, non-negative": (None, {"nonneg": True}),
}


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("unit", [1e-17, 1.0, 1e12])
@pytest.mark.parametrize("name", SPLITS)
def test_a_low_rank_model_takes_tiny_entries_in_any_units(name, unit, kind):
    values, (sparse_weight, model) = matrix(True), SPLITS[name]
    optimum = unit**2 * best_split(values, sparse_weight, 1.0, **model)
    dusty = (unit * np.where(values == 0, 1e-17, values)).astype(kind)
    weights = sparse_weight and unit * sparse_weight, unit
    precision = "f32" if kind is np.float32 else "f64"
    assert_true(low_rank(dusty, *weights, precision=precision, **model), optimum, slack=1e-6)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-10])
@pytest.mark.parametrize("offset", [1e4, 1e8])
@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("name", ["separate", "complete"])
def test_an_offset_is_one_more_singular_value(name, kind, offset, tolerance):
    values = (matrix(False) + offset).astype(kind)
    singular = np.linalg.svd(values.astype(float), compute_uv=False)
    optimum = np.sum(np.where(singular > 1, singular - 0.5, singular**2 / 2))
    # No residual of that solution is above the rank weight, so nothing is sparse.
    result = low_rank(values, 2.0 if name == "separate" else None, 1.0, tol=tolerance)
    assert_true(result, optimum, is_solved=tolerance > 1e-5, slack=1e-13)


@pytest.mark.parametrize("offset", [1e4, 1e8])
def test_centred_columns_take_up_offsets(offset):
    values = matrix(True)
    optimum = best_split(values - np.nanmean(values, axis=0), None, 1.0)
    assert_true(rv.complete(values + offset, 1.0, center="columns"), optimum, slack=1e-6)


@pytest.mark.parametrize("name", SPLITS)
def test_a_heavy_rank_weight_leaves_nothing(name):
    values, (sparse_weight, model) = matrix(True), SPLITS[name]
    optimum = best_split(values, sparse_weight, 100.0, **model)
    assert_true(low_rank(values, sparse_weight, 1e12, **model), optimum, slack=1e-6)


@pytest.mark.parametrize("weight", [1e-6, 1e-12, 1e-17, 1e-200])
@pytest.mark.parametrize("name", SPLITS)
def test_a_tiny_rank_weight_leaves_the_matrix(name, weight):
    values, (sparse_weight, model) = np.abs(matrix(False)), SPLITS[name]
    optimum = weight * np.linalg.norm(values, "nuc")
    result = low_rank(values, sparse_weight, weight, **model)
    assert_true(result, optimum, is_solved=weight > 1e-9, slack=1e-6)


@pytest.mark.parametrize("factor", [1e-200, 1e-17, 1e12])
def test_only_the_ratio_of_an_exact_split_s_weights_matters(factor):
    optimum = factor * best_split(matrix(True), 0.4, 1.0, exact=True)
    result = rv.separate(matrix(True), 0.4 * factor, factor, exact=True)
    assert_true(result, optimum, slack=1e-6)


@pytest.mark.parametrize("exact", [False, True])
def test_a_heavy_sparse_weight_leaves_nothing_sparse(exact):
    optimum = best_split(matrix(True), 100.0, 1.0, exact)
    result = rv.separate(matrix(True), 1e12, 1.0, exact=exact)
    assert_true(result, optimum, is_solved=not exact, slack=1e-6)


@pytest.mark.parametrize("name", SPLITS)
def test_a_matrix_of_zeros_costs_nothing(name):
    result = low_rank(0 * matrix(True), SPLITS[name][0], 1.0, **SPLITS[name][1])
    assert (result.status, result.objective, result.gap) == ("converged", 0, 0)

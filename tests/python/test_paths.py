"""Paths, cross-validation and more classes, against scikit-learn and CVXPY."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import resolvent as rv
import scipy.sparse
from resolvent import estimators
from sklearn import datasets, linear_model, model_selection

X, Y = datasets.load_diabetes(return_X_y=True)
WINE, KINDS = datasets.load_wine(return_X_y=True)
WINE = WINE / WINE.std(0)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize("rows", [442, 9])
def test_cross_validation_on_ones_own_folds(form, rows):
    x, y, weights = form(X[:rows]), Y[:rows], 1 + np.arange(rows) % 3
    folds = model_selection.ShuffleSplit(3, test_size=0.3, train_size=0.6, random_state=0)
    options = {"cv": folds, "l1_ratio": [0.5, 1], "alphas": np.geomspace(1, 0.01, 6), "tol": 1e-11}
    ours = estimators.ElasticNetCV(**options).fit(x, y, weights)
    peer = linear_model.ElasticNetCV(**options, max_iter=10**5).fit(x, y, weights)
    assert ours.mse_path_ == pytest.approx(peer.mse_path_, rel=1e-3)
    assert ours.coef_ == pytest.approx(peer.coef_, abs=0.01)


def test_a_path():
    ours = estimators.lasso_path(X, Y, alphas=12)
    peer = linear_model.lasso_path(X, Y, alphas=ours[0], tol=1e-13, max_iter=10**5)
    assert not ours[1][:, 0].any()
    assert ours[1] == pytest.approx(peer[1], abs=1e-4)


def test_a_joint_path():
    targets = np.column_stack([Y, np.sort(Y)])
    ours = estimators.lasso_path(X, targets, alphas=[1, 0.1], tol=1e-12)
    peer = linear_model.lasso_path(X, targets, alphas=ours[0], tol=1e-13, max_iter=10**5)
    assert ours[1] == pytest.approx(peer[1], abs=0.05)


def test_several_outputs_in_single_precision():
    model = estimators.Lasso(0.1).fit(X.astype(np.float32), np.column_stack([Y, -2 * Y]))
    assert model.coef_.dtype == np.float32
    assert model.coef_[0] == pytest.approx(estimators.Lasso(0.1).fit(X, Y).coef_, abs=0.01)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(("weight", "ratio"), [(0.02, 1), (0.05, 0.5), (0, 1)])
@pytest.mark.filterwarnings("ignore::resolvent.ConvergenceWarning")
def test_the_multinomial_gap_brackets_the_optimum(form, weight, ratio):
    x = WINE[:, :4]
    w, b = cp.Variable((4, 3)), cp.Variable((1, 3))
    scores = x @ w + np.ones((len(x), 1)) @ b
    loss = cp.sum(cp.log_sum_exp(scores, 1)) - cp.sum(cp.multiply(np.eye(3)[KINDS], scores))
    penalty = ratio * cp.sum(cp.abs(w)) + (1 - ratio) / 2 * cp.sum_squares(w)
    optimum = cp.Problem(cp.Minimize(loss / len(x) + weight * penalty)).solve(cp.CLARABEL)
    for steps in [0, 2, 4, 100]:
        found = rv.fit(form(x), KINDS, weight, loss="logistic", l1_ratio=ratio, max_iter=steps)
        assert found.objective - found.gap - 1e-7 <= optimum <= found.objective + 1e-7
    assert (found.status, found.coefficients.shape) == ("converged", (3, 4))


def test_many_coefficients_of_many_classes():
    x, y = datasets.make_classification(150, 300, n_informative=20, n_classes=5, random_state=0)
    ours = estimators.LogisticRegression(C=0.01).fit(x, y)
    peer = linear_model.LogisticRegression(C=0.01, tol=1e-10, max_iter=1000).fit(x, y)
    assert ours.coef_ == pytest.approx(peer.coef_, abs=1e-4)


def test_a_cross_validated_classifier():
    for scoring in [None, "neg_log_loss"]:
        model = estimators.LogisticRegressionCV(Cs=[0.1, 10], scoring=scoring).fit(WINE, KINDS)
        peer = linear_model.LogisticRegression(C=0.1, tol=1e-9, max_iter=5000)
        expected = model_selection.cross_val_score(peer, WINE, KINDS, scoring="neg_log_loss")
        assert model.scores_[:, 0, 0] == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_a_classifier_without_a_penalty(loss):
    x, signs = WINE[:, :3], np.where(KINDS == 1, 1, -1)
    w, b = cp.Variable(3), cp.Variable()
    margins = cp.multiply(signs, x @ w + b)
    losses = cp.logistic(-margins) if loss == "logistic" else cp.pos(1 - margins)
    optimum = cp.Problem(cp.Minimize(cp.mean(losses))).solve(cp.CLARABEL)
    found = rv.fit(x, signs, 0, loss=loss)
    assert found.status == "converged"
    assert found.objective - found.gap - 1e-7 <= optimum <= found.objective + 1e-7


def test_spikes_under_a_wide_blur_converge():
    blur = np.exp(-(np.subtract.outer(np.arange(300.0), np.arange(300)) ** 2) / 50)
    seen = blur[:, [40, 47, 200]].sum(1) + np.random.default_rng(0).normal(0, 0.01, 300)
    found = rv.fit(blur, seen, 1e-6, nonneg=True, intercept=False, max_iter=30)
    slopes = blur.T @ (seen - blur @ found.coefficients) / 300
    assert found.status == "converged"
    assert slopes.max() == pytest.approx(1e-6, rel=1e-4)


def test_nullable_columns():
    table = pd.DataFrame({"a": [1, 2, None, 4], "b": [2.0, 4.0, 6.0, 8.5]}).convert_dtypes()
    assert rv.complete(table, 0.01).x[2, 0] == pytest.approx(2.9, abs=0.2)
    assert rv.fit(table.dropna(), table.dropna().a, 0.01).status == "converged"

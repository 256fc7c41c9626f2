import pickle

import numpy as np
import pytest
import sklearn.linear_model
from resolvent import estimators
from sklearn.datasets import load_diabetes, load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks


@parametrize_with_checks([getattr(estimators, name)() for name in estimators.__all__])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet"])
def test_alpha_means_the_same_as_in_scikit_learn(name):
    data = load_diabetes(return_X_y=True)
    peer = getattr(sklearn.linear_model, name)(0.1, tol=1e-12).fit(*data)
    ours = getattr(estimators, name)(0.1, tol=1e-13).fit(*data)
    assert np.allclose(ours.coef_, peer.coef_, atol=1e-3)


def test_a_pipeline_in_a_grid_search_pickles():
    X, y = load_iris(return_X_y=True)
    X[np.arange(0, 150, 7), np.arange(22) % 4] = np.nan
    steps = make_pipeline(estimators.MatrixCompletion(0.5), estimators.SparseLogisticRegression())
    search = GridSearchCV(steps, {"sparselogisticregression__alpha": [10, 0.003]}, cv=3).fit(X, y)
    assert search.best_params_ == {"sparselogisticregression__alpha": 0.003}
    assert pickle.loads(pickle.dumps(search)).score(X, y) > 0.9


def test_new_rows_are_filled_and_cleaned():
    random = np.random.default_rng(0)
    truth = random.standard_normal((120, 2)) @ random.standard_normal((2, 30))
    is_hit = random.random(truth.shape) < 0.05
    for model, data in [
        (estimators.MatrixCompletion(0.05), np.where(is_hit, np.nan, truth)),
        (estimators.RobustPCA(0.01, 0.1), truth + 20 * is_hit),
    ]:
        assert np.allclose(model.fit(data[:100]).transform(data[100:]), truth[100:], atol=0.1)

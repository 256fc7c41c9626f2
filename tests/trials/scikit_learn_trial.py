"""Runs scikit-learn's own tests of coordinate descent on our estimators.

Usage: python tests/trials/scikit_learn_trial.py [pytest's options]

Those for its private functions and for the models that we lack are left out.
"""

import inspect
import re
import sys

import pytest
import sklearn.linear_model
from resolvent import estimators

NAMES = ["ElasticNet", "ElasticNetCV", "Lasso", "LassoCV", "enet_path", "lasso_path"]


class OnlyOurs:
    def pytest_collection_modifyitems(self, items):
        def is_ours(item):
            text = inspect.getsource(item.function).split("def ", 1)[1] + item.name
            uses = any(re.search(rf"\b{name}\b", text) for name in NAMES)
            return uses and not re.search(r"MultiTask|cd_fast|_set_order", text)

        items[:] = filter(is_ours, items)


if __name__ == "__main__":
    for name in NAMES:
        setattr(sklearn.linear_model, name, getattr(estimators, name))
    tests = ["--pyargs", "sklearn.linear_model.tests.test_coordinate_descent"]
    options = ["-c", "/dev/null", "-p", "no:cacheprovider", *sys.argv[1:]]
    sys.exit(pytest.main([*tests, *options], [OnlyOurs()]))

"""Estimators with scikit-learn's names and arguments. They need scikit-learn 1.6 or later."""

from ._classifiers import (
    LogisticRegression,
    LogisticRegressionCV,
    SparseLogisticRegression,
    SparseSVC,
)
from ._low_rank import MatrixCompletion, RobustPCA
from ._paths import enet_path as enet_path
from ._paths import lasso_path as lasso_path
from ._regressors import ElasticNet, ElasticNetCV, Lasso, LassoCV

# The estimators, without the two functions.
__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "Lasso",
    "LassoCV",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MatrixCompletion",
    "RobustPCA",
    "SparseLogisticRegression",
    "SparseSVC",
]

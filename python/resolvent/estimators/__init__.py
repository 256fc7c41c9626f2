"""Estimators with scikit-learn's conventions. They need scikit-learn 1.6 or later."""

from ._linear import ElasticNet, Lasso, SparseLogisticRegression, SparseSVC
from ._low_rank import MatrixCompletion, RobustPCA

__all__ = [
    "ElasticNet",
    "Lasso",
    "MatrixCompletion",
    "RobustPCA",
    "SparseLogisticRegression",
    "SparseSVC",
]

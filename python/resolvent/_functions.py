"""The library's functions. A set stands for its indicator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import doubles, vector
from ._linear import Shape, as_map, lengths
from ._terms import Function, as_function


class Zero(Function):
    """Zero everywhere."""

    def __init__(self) -> None:
        super().__init__("zero")


class Linear(Function):
    """``Σ coefficients * x``."""

    def __init__(self, coefficients: ArrayLike) -> None:
        super().__init__("linear", values=vector(coefficients, "coefficients"))


class L1(Function):
    """``Σ weight * |x|``, with one weight or one for each entry."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        super().__init__("l1", values=vector(weight, "weight"))


class L2(Function):
    """``weight * ‖x‖``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__("l2", weight)


class SquaredL2(Function):
    """``weight/2 * ‖x‖²``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__("squared_l2", weight)


class LInf(Function):
    """``weight * max |x|``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__("l_infinity", weight)


class GroupL21(Function):
    """The weighted sum of the norms of groups; ``groups`` labels each entry."""

    def __init__(self, groups: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(
            "group_l21",
            weight,
            groups=np.unique(groups, return_inverse=True)[1].astype(np.uintp).ravel(),
        )


class L21(Function):
    """The same for ``planes`` equal parts, with one entry of each in a group: for a gradient."""

    def __init__(self, planes: int, weight: float = 1.0) -> None:
        super().__init__("l21", weight, planes=planes)


class ElasticNet(Function):
    """``l1 * ‖x‖₁ + l2/2 * ‖x‖²``."""

    def __init__(self, l1: float, l2: float) -> None:
        super().__init__("elastic_net", l1=l1, l2=l2)


class SortedL1(Function):
    """The falling ``weights`` times the entries' sizes, the largest first."""

    def __init__(self, weights: ArrayLike) -> None:
        super().__init__("sorted_l1", values=vector(weights, "weights"))


class Nuclear(Function):
    """The weighted sum of the singular values of a matrix of ``shape``."""

    def __init__(self, shape: Shape, weight: float = 1.0) -> None:
        super().__init__("nuclear", weight, shape=lengths(shape))


class Spectral(Function):
    """The weighted largest singular value of a matrix of ``shape``."""

    def __init__(self, shape: Shape, weight: float = 1.0) -> None:
        super().__init__("spectral", weight, shape=lengths(shape))


class TotalVariation1D(Function):
    """``Σ weight * |diff(x)|``, with one weight or one for each edge. Its prox is exact."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        super().__init__("total_variation_1d", values=vector(weight, "weight"))


class TotalVariation(Function):
    """The total variation, iso or aniso, of an array of ``shape``.

    Its prox iterates until it is within the error budget or, for research, ``inner_steps`` times.
    """

    def __init__(
        self, shape: Shape, weight: float = 1.0, tv: str = "iso", *, inner_steps: int | None = None
    ) -> None:
        super().__init__(
            "total_variation", weight, shape=lengths(shape), tv=tv, inner_steps=inner_steps
        )


class Quadratic(Function):
    """``½ xᵀ matrix x + linear · x``, for a positive semidefinite matrix."""

    def __init__(self, matrix: ArrayLike, linear: ArrayLike) -> None:
        super().__init__(
            "quadratic", matrix=doubles(matrix, "matrix", axes=2), values=vector(linear, "linear")
        )


class LeastSquares(Function):
    """``weight/2 * ‖matrix @ x − target‖²``, for any linear map."""

    def __init__(self, matrix: Any, target: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(
            "least_squares", weight, map=as_map(matrix)._native, values=vector(target, "target")
        )


class Huber(Function):
    """``weight * Σ x²/2`` up to a size of ``width``, and straight lines beyond."""

    def __init__(self, width: float = 1.0, weight: float = 1.0) -> None:
        super().__init__("huber", weight, width=width)


class Hinge(Function):
    """``weight * Σ max(0, 1 − labels * x)``, for labels of 1 and −1."""

    def __init__(self, labels: ArrayLike, weight: float = 1.0) -> None:
        super().__init__("hinge", weight, values=vector(labels, "labels"))


class SquaredHinge(Function):
    """``weight * Σ max(0, 1 − labels * x)²``."""

    def __init__(self, labels: ArrayLike, weight: float = 1.0) -> None:
        super().__init__("squared_hinge", weight, values=vector(labels, "labels"))


class Logistic(Function):
    """``weight * Σ log(1 + exp(−labels * x))``."""

    def __init__(self, labels: ArrayLike, weight: float = 1.0) -> None:
        super().__init__("logistic", weight, values=vector(labels, "labels"))


class Quantile(Function):
    """``weight * Σ max(level * x, (level − 1) * x)``."""

    def __init__(self, level: float, weight: float = 1.0) -> None:
        super().__init__("quantile", weight, level=level)


class KullbackLeibler(Function):
    """``weight * Σ x − counts + counts * log(counts / x)``."""

    def __init__(self, counts: ArrayLike, weight: float = 1.0) -> None:
        super().__init__("kullback_leibler", weight, values=vector(counts, "counts"))


class LogBarrier(Function):
    """``−weight * Σ log x``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__("log_barrier", weight)


class Box(Function):
    """The set ``low ≤ x ≤ high``."""

    def __init__(self, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        super().__init__("box", low=vector(low, "low"), high=vector(high, "high"))


class Point(Function):
    """The set ``x = point``."""

    def __init__(self, point: ArrayLike) -> None:
        super().__init__("box", low=vector(point, "point"), high=vector(point, "point"))


class HalfSpace(Function):
    """The set ``normal · x ≤ offset``."""

    def __init__(self, normal: ArrayLike, offset: float) -> None:
        super().__init__("half_space", offset=offset, values=vector(normal, "normal"))


class AffineSet(Function):
    """The set ``matrix @ x = target``. For a large map, use ``Point(target) @ matrix``."""

    def __init__(self, matrix: ArrayLike, target: ArrayLike) -> None:
        super().__init__(
            "affine_set", matrix=doubles(matrix, "matrix", axes=2), values=vector(target, "target")
        )


class Simplex(Function):
    """The set ``x ≥ 0`` with ``Σ x = total``."""

    def __init__(self, total: float = 1.0) -> None:
        super().__init__("simplex", total=total)


class L1Ball(Function):
    """The set ``‖x‖₁ ≤ radius``."""

    def __init__(self, radius: float = 1.0) -> None:
        super().__init__("l1_ball", radius=radius)


class L2Ball(Function):
    """The set ``‖x‖ ≤ radius``."""

    def __init__(self, radius: float = 1.0) -> None:
        super().__init__("l2_ball", radius=radius)


class NuclearBall(Function):
    """The matrices of ``shape`` with a nuclear norm up to ``radius``."""

    def __init__(self, shape: Shape, radius: float = 1.0) -> None:
        super().__init__("nuclear_ball", shape=lengths(shape), radius=radius)


class SecondOrderCone(Function):
    """The set ``‖x[1:]‖ ≤ x[0]``."""

    def __init__(self) -> None:
        super().__init__("second_order_cone")


class PSDCone(Function):
    """The symmetric positive semidefinite matrices with ``side`` rows."""

    def __init__(self, side: int) -> None:
        super().__init__("psd_cone", side=side)


class SeparableSum(Function):
    """Functions of consecutive parts of x, given as pairs of a function and a length."""

    def __init__(self, parts: Sequence[tuple[Any, int]]) -> None:
        super().__init__(
            "separable_sum", parts=[(as_function(f, size)._native, size) for f, size in parts]
        )

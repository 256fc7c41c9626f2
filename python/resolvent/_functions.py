"""The library's functions. A set stands for its indicator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import doubles, vector
from ._linear import Shape, as_map, lengths
from ._terms import Function, as_function


class Zero(Function):
    """Zero everywhere."""

    def __init__(self) -> None:
        super().__init__(_native.Function.zero())


class Linear(Function):
    """``Σ coefficients * x``."""

    def __init__(self, coefficients: ArrayLike) -> None:
        super().__init__(_native.Function.linear(vector(coefficients, "coefficients")))


class L1(Function):
    """``Σ weight * |x|``, with one weight or one for each entry."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        super().__init__(_native.Function.l1(vector(weight, "weight")))


class L2(Function):
    """``weight * ‖x‖``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(_native.Function.l2(), weight)


class SquaredL2(Function):
    """``weight/2 * ‖x‖²``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(_native.Function.squared_l2(), weight)


class LInf(Function):
    """``weight * max |x|``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(_native.Function.l_infinity(), weight)


class GroupL21(Function):
    """The weighted sum of the norms of groups; ``groups`` labels each entry."""

    def __init__(self, groups: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(
            _native.Function.group_l21(
                np.unique(groups, return_inverse=True)[1].astype(np.uintp).ravel()
            ),
            weight,
        )


class L21(Function):
    """The same for ``planes`` equal parts, with one entry of each in a group: for a gradient."""

    def __init__(self, planes: int, weight: float = 1.0) -> None:
        super().__init__(_native.Function.l21(planes), weight)


class ElasticNet(Function):
    """``l1 * ‖x‖₁ + l2/2 * ‖x‖²``."""

    def __init__(self, l1: float, l2: float) -> None:
        super().__init__(_native.Function.elastic_net(l1=l1, l2=l2))


class SortedL1(Function):
    """The falling ``weights`` times the entries' sizes, the largest first."""

    def __init__(self, weights: ArrayLike) -> None:
        super().__init__(_native.Function.sorted_l1(vector(weights, "weights")))


class Nuclear(Function):
    """The weighted sum of the singular values of a matrix of ``shape``."""

    def __init__(self, shape: Shape, weight: float = 1.0) -> None:
        super().__init__(_native.Function.nuclear(lengths(shape)), weight)


class Spectral(Function):
    """The weighted largest singular value of a matrix of ``shape``."""

    def __init__(self, shape: Shape, weight: float = 1.0) -> None:
        super().__init__(_native.Function.spectral(lengths(shape)), weight)


class TotalVariation1D(Function):
    """``Σ weight * |diff(x)|``, with one weight or one for each edge. Its prox is exact."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        super().__init__(_native.Function.total_variation_1d(vector(weight, "weight")))


class TotalVariation(Function):
    """The total variation, iso or aniso, of an array of ``shape``.

    Its prox iterates until it is within the error budget or, for research, ``inner_steps`` times.
    """

    def __init__(
        self, shape: Shape, weight: float = 1.0, tv: str = "iso", *, inner_steps: int | None = None
    ) -> None:
        super().__init__(
            _native.Function.total_variation(shape=lengths(shape), tv=tv, inner_steps=inner_steps),
            weight,
        )


class Quadratic(Function):
    """``½ xᵀ matrix x + linear · x``, for a positive semidefinite matrix, dense or sparse."""

    def __init__(self, matrix: Any, linear: ArrayLike) -> None:
        super().__init__(
            _native.Function.quadratic_form(as_map(matrix)._native, vector(linear, "linear"))
        )


class LeastSquares(Function):
    """``weight/2 * ‖matrix @ x − target‖²``, for any linear map."""

    def __init__(self, matrix: Any, target: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(
            _native.Function.least_squares(
                map=as_map(matrix)._native, values=vector(target, "target")
            ),
            weight,
        )


class Huber(Function):
    """``weight * Σ x²/2`` up to a size of ``width``, and straight lines beyond."""

    def __init__(self, width: float = 1.0, weight: float = 1.0) -> None:
        super().__init__(_native.Function.huber(width), weight)


class Hinge(Function):
    """``weight * Σ max(0, 1 − labels * x)``, for labels of 1 and −1."""

    def __init__(self, labels: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(_native.Function.hinge(vector(labels, "labels")), weight)


class SquaredHinge(Function):
    """``weight * Σ max(0, 1 − labels * x)²``."""

    def __init__(self, labels: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(_native.Function.squared_hinge(vector(labels, "labels")), weight)


class Logistic(Function):
    """``weight * Σ log(1 + exp(−labels * x))``."""

    def __init__(self, labels: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(_native.Function.logistic(vector(labels, "labels")), weight)


class Quantile(Function):
    """``weight * Σ max(level * x, (level − 1) * x)``."""

    def __init__(self, level: float, weight: float = 1.0) -> None:
        super().__init__(_native.Function.quantile(level), weight)


class KullbackLeibler(Function):
    """``weight * Σ x − counts + counts * log(counts / x)``."""

    def __init__(self, counts: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(_native.Function.kullback_leibler(vector(counts, "counts")), weight)


class LogBarrier(Function):
    """``−weight * Σ log x``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(_native.Function.log_barrier(), weight)


class Box(Function):
    """The set ``low ≤ x ≤ high``."""

    def __init__(self, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        super().__init__(_native.Function.box(low=vector(low, "low"), high=vector(high, "high")))


class Point(Function):
    """The set ``x = point``."""

    def __init__(self, point: ArrayLike) -> None:
        super().__init__(
            _native.Function.box(low=vector(point, "point"), high=vector(point, "point"))
        )


class HalfSpace(Function):
    """The set ``normal · x ≤ offset``."""

    def __init__(self, normal: ArrayLike, offset: float) -> None:
        super().__init__(
            _native.Function.half_space(offset=offset, values=vector(normal, "normal"))
        )


class AffineSet(Function):
    """The set ``matrix @ x = target``. For a large map, use ``Point(target) @ matrix``."""

    def __init__(self, matrix: ArrayLike, target: ArrayLike) -> None:
        super().__init__(
            _native.Function.affine_set(
                matrix=doubles(matrix, "matrix", axes=2), values=vector(target, "target")
            )
        )


class Simplex(Function):
    """The set ``x ≥ 0`` with ``Σ x = total``."""

    def __init__(self, total: float = 1.0) -> None:
        super().__init__(_native.Function.simplex(total))


class L1Ball(Function):
    """The set ``‖x‖₁ ≤ radius``."""

    def __init__(self, radius: float = 1.0) -> None:
        super().__init__(_native.Function.l1_ball(radius))


class L2Ball(Function):
    """The set ``‖x‖ ≤ radius``."""

    def __init__(self, radius: float = 1.0) -> None:
        super().__init__(_native.Function.l2_ball(radius))


class NuclearBall(Function):
    """The matrices of ``shape`` with a nuclear norm up to ``radius``."""

    def __init__(self, shape: Shape, radius: float = 1.0) -> None:
        super().__init__(_native.Function.nuclear_ball(shape=lengths(shape), radius=radius))


class SecondOrderCone(Function):
    """The set ``‖x[1:]‖ ≤ x[0]``."""

    def __init__(self) -> None:
        super().__init__(_native.Function.second_order_cone())


class ExponentialCone(Function):
    """The set ``b * exp(a / b) ≤ c`` with ``b > 0``, closed, for each three entries (a, b, c)."""

    def __init__(self) -> None:
        super().__init__(_native.Function.exponential_cone())


class PSDCone(Function):
    """The symmetric positive semidefinite matrices with ``side`` rows."""

    def __init__(self, side: int) -> None:
        super().__init__(_native.Function.psd_cone(side))


class SeparableSum(Function):
    """Functions of consecutive parts of x, given as pairs of a function and a length."""

    def __init__(self, parts: Sequence[tuple[Any, int]]) -> None:
        super().__init__(
            _native.Function.separable_sum(
                [(as_function(f, size)._native, size) for f, size in parts]
            )
        )

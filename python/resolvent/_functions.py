"""The library's functions. A set stands for its indicator."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Vector, doubles, packed, returning_vector, vector
from ._copying import made
from ._expressions import array_text
from ._linear import Shape, as_map, lengths
from ._terms import ARGUMENT, Function, as_function


class Zero(Function):
    """Zero everywhere."""

    def __init__(self) -> None:
        super().__init__(made(_native.Function.zero))
        self._formula = "0"


class Linear(Function):
    """``Σ coefficients * x``."""

    def __init__(self, coefficients: ArrayLike) -> None:
        super().__init__(made(_native.Function.linear, vector(coefficients, "coefficients")))
        self._formula = f"⟨{array_text(coefficients)}, {ARGUMENT}⟩"


class L1(Function):
    """``Σ weight * |x|``, with one weight or one for each entry."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        super().__init__(made(_native.Function.l1, vector(weight, "weight")))
        factor = array_text(weight)
        self._formula = f"‖{ARGUMENT}‖₁" if factor == "1" else f"{factor} ‖{ARGUMENT}‖₁"


class L2(Function):
    """``weight * ‖x‖``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.l2), weight)
        self._formula = f"‖{ARGUMENT}‖₂"


class SquaredL2(Function):
    """``weight/2 * ‖x‖²``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.squared_l2), weight)
        self._formula = f"½‖{ARGUMENT}‖²"


class LInf(Function):
    """``weight * max |x|``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.l_infinity), weight)
        self._formula = f"‖{ARGUMENT}‖∞"


class GroupL21(Function):
    """The weighted sum of the norms of groups; ``groups`` labels each entry."""

    def __init__(self, groups: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(
            made(
                _native.Function.group_l21,
                np.unique(groups, return_inverse=True)[1].astype(np.uintp).ravel(),
            ),
            weight,
        )
        self._formula = f"‖{ARGUMENT}‖₂,₁"


class L21(Function):
    """The same for ``planes`` equal parts, with one entry of each in a group: for a gradient."""

    def __init__(self, planes: int, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.l21, planes), weight)
        self._formula = f"‖{ARGUMENT}‖₂,₁"


class ElasticNet(Function):
    """``l1 * ‖x‖₁ + l2/2 * ‖x‖²``."""

    def __init__(self, l1: float, l2: float) -> None:
        super().__init__(made(_native.Function.elastic_net, l1=l1, l2=l2))
        self._formula = f"{l1:g} ‖{ARGUMENT}‖₁ + {l2:g} ½‖{ARGUMENT}‖²"


class SortedL1(Function):
    """The falling ``weights`` times the entries' sizes, the largest first."""

    def __init__(self, weights: ArrayLike) -> None:
        super().__init__(made(_native.Function.sorted_l1, vector(weights, "weights")))


class Nuclear(Function):
    """The weighted sum of the singular values of a matrix of ``shape``."""

    def __init__(self, shape: Shape, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.nuclear, lengths(shape)), weight)
        self._formula = f"‖{ARGUMENT}‖*"
        self._shape = lengths(shape)


class Spectral(Function):
    """The weighted largest singular value of a matrix of ``shape``."""

    def __init__(self, shape: Shape, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.spectral, lengths(shape)), weight)
        self._shape = lengths(shape)


class TotalVariation1D(Function):
    """``Σ weight * |diff(x)|``, with one weight or one for each edge. Its prox is exact."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        super().__init__(made(_native.Function.total_variation_1d, vector(weight, "weight")))


class TotalVariation(Function):
    """The total variation, iso or aniso, of an array of ``shape``.

    Its prox iterates until it is within the error budget or, for research, ``inner_steps`` times.
    """

    def __init__(
        self, shape: Shape, weight: float = 1.0, tv: str = "iso", *, inner_steps: int | None = None
    ) -> None:
        super().__init__(
            made(
                _native.Function.total_variation,
                shape=lengths(shape),
                tv=tv,
                inner_steps=inner_steps,
            ),
            weight,
        )
        self._formula = f"TV({ARGUMENT})"
        self._shape = lengths(shape)


class Quadratic(Function):
    """``½ xᵀ matrix x + linear · x``, for a positive semidefinite matrix, dense or sparse."""

    def __init__(self, matrix: Any, linear: ArrayLike) -> None:
        super().__init__(
            made(
                _native.Function.quadratic_form,
                as_map(matrix)._native_for(False),
                vector(linear, "linear"),
            )
        )


class LeastSquares(Function):
    """``weight/2 * ‖matrix @ x − target‖²``, for any linear map, real or complex."""

    def __init__(self, matrix: Any, target: ArrayLike, weight: float = 1.0) -> None:
        linear = as_map(matrix)
        self._is_complex = linear.is_complex or np.iscomplexobj(target)
        values = packed(target, "target", self._is_complex)
        native = linear._native_for(self._is_complex)
        super().__init__(made(_native.Function.least_squares, native, values), weight)
        self._formula = f"½‖{linear._symbol} {ARGUMENT} − {array_text(target)}‖²"
        self._shape = linear.input_shape


class Huber(Function):
    """``weight * Σ x²/2`` up to a size of ``width``, and straight lines beyond."""

    def __init__(self, width: float = 1.0, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.huber, width), weight)
        self._formula = f"Huber[{width:g}]({ARGUMENT})"


class Hinge(Function):
    """``weight * Σ max(0, 1 − labels * x)``, for labels of 1 and −1."""

    def __init__(self, labels: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.hinge, vector(labels, "labels")), weight)


class SquaredHinge(Function):
    """``weight * Σ max(0, 1 − labels * x)²``."""

    def __init__(self, labels: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.squared_hinge, vector(labels, "labels")), weight)


class Logistic(Function):
    """``weight * Σ log(1 + exp(−labels * x))``."""

    def __init__(self, labels: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.logistic, vector(labels, "labels")), weight)


class Quantile(Function):
    """``weight * Σ max(level * x, (level − 1) * x)``."""

    def __init__(self, level: float, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.quantile, level), weight)
        self._formula = f"Quantile[{level:g}]({ARGUMENT})"


class KullbackLeibler(Function):
    """``weight * Σ x − counts + counts * log(counts / x)``."""

    def __init__(self, counts: ArrayLike, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.kullback_leibler, vector(counts, "counts")), weight)


class LogBarrier(Function):
    """``−weight * Σ log x``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.log_barrier), weight)
        self._formula = f"(−Σ log({ARGUMENT}))"


class NegativeEntropy(Function):
    """``weight * Σ x * log x``, for ``x ≥ 0``. To minimize it is to maximize the entropy."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.negative_entropy), weight)


class LogSumExp(Function):
    """``weight * log Σ exp x``."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.log_sum_exp), weight)


class NegativeLogDet(Function):
    """``−weight * log det X``, for symmetric positive definite matrices with ``side`` rows."""

    def __init__(self, side: int, weight: float = 1.0) -> None:
        super().__init__(made(_native.Function.negative_log_det, side), weight)
        self._formula = f"(−log det({ARGUMENT}))"


class Smooth(Function):
    """A smooth convex function of your own, from its ``value`` and ``gradient``. It gives no gap.

    Both get an array of ``shape``, or a flat one. ``smoothness`` is a Lipschitz constant of the
    gradient, if you know one.
    """

    def __init__(
        self,
        value: Callable[[Vector], float],
        gradient: Callable[[Vector], ArrayLike],
        smoothness: float | None = None,
        *,
        shape: Shape | None = None,
    ) -> None:
        self._shape = None if shape is None else lengths(shape)
        flat_value = returning_vector(partial(_in_shape, value, self._shape), "a function")
        flat_gradient = returning_vector(partial(_in_shape, gradient, self._shape), "a gradient")
        super().__init__(made(_native.Function.smooth, flat_value, flat_gradient, smoothness))


class Denoiser(Function):
    """Plug and play: ``denoise`` stands in for a prox. There is then no objective and no gap.

    Parameters
    ----------
    denoise : callable
        From a noisy array of ``shape`` to a clean one.
    shape : tuple of int
    strength : float
        The deviation of the noise that ``denoise`` is set to remove.
    noise : float
        That of the data in the least-squares term beside it. The solver's step stays at
        ``(strength / noise)²``.
    """

    def __init__(
        self, denoise: Callable[[Vector], ArrayLike], shape: Shape, *, strength: float, noise: float
    ) -> None:
        if not (strength > 0 and noise > 0):
            raise ValueError(f"strength and noise must be positive, but are {strength} and {noise}")
        self._shape = lengths(shape)
        flat = returning_vector(partial(_in_shape, denoise, self._shape), "the denoiser")
        super().__init__(made(_native.Function.denoiser, flat, (strength / noise) ** 2))
        self.has_value = False


def _in_shape(function: Callable[[Vector], Any], shape: tuple[int, ...] | None, x: Vector) -> Any:
    return function(x.reshape(shape or -1))


class Box(Function):
    """The set ``low ≤ x ≤ high``."""

    def __init__(self, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        super().__init__(
            made(_native.Function.box, low=vector(low, "low"), high=vector(high, "high"))
        )
        self._formula = f"[{array_text(low)} ≤ {ARGUMENT} ≤ {array_text(high)}]"


class Point(Function):
    """The set ``x = point``."""

    def __init__(self, point: ArrayLike) -> None:
        self._is_complex = np.iscomplexobj(point)
        values = packed(point, "point", self._is_complex)
        super().__init__(made(_native.Function.box, values, values))
        self._formula = f"[{ARGUMENT} = {array_text(point)}]"


class HalfSpace(Function):
    """The set ``normal · x ≤ offset``."""

    def __init__(self, normal: ArrayLike, offset: float) -> None:
        super().__init__(
            made(_native.Function.half_space, offset=offset, values=vector(normal, "normal"))
        )
        self._formula = f"[⟨{array_text(normal)}, {ARGUMENT}⟩ ≤ {offset:g}]"


class AffineSet(Function):
    """The set ``matrix @ x = target``. For a large map, use ``Point(target) @ matrix``."""

    def __init__(self, matrix: ArrayLike, target: ArrayLike) -> None:
        super().__init__(
            made(
                _native.Function.affine_set,
                matrix=doubles(matrix, "matrix", axes=2),
                values=vector(target, "target"),
            )
        )


class Simplex(Function):
    """The set ``x ≥ 0`` with ``Σ x = total``."""

    def __init__(self, total: float = 1.0) -> None:
        super().__init__(made(_native.Function.simplex, total))
        self._formula = f"[{ARGUMENT} ≥ 0, Σ {ARGUMENT} = {total:g}]"


class L1Ball(Function):
    """The set ``‖x‖₁ ≤ radius``."""

    def __init__(self, radius: float = 1.0) -> None:
        super().__init__(made(_native.Function.l1_ball, radius))
        self._formula = f"[‖{ARGUMENT}‖₁ ≤ {radius:g}]"


class L2Ball(Function):
    """The set ``‖x‖ ≤ radius``."""

    def __init__(self, radius: float = 1.0) -> None:
        super().__init__(made(_native.Function.l2_ball, radius))
        self._formula = f"[‖{ARGUMENT}‖₂ ≤ {radius:g}]"


class NuclearBall(Function):
    """The matrices of ``shape`` with a nuclear norm up to ``radius``."""

    def __init__(self, shape: Shape, radius: float = 1.0) -> None:
        super().__init__(made(_native.Function.nuclear_ball, shape=lengths(shape), radius=radius))
        self._formula = f"[‖{ARGUMENT}‖* ≤ {radius:g}]"
        self._shape = lengths(shape)


class SecondOrderCone(Function):
    """The set ``‖x[1:]‖ ≤ x[0]``."""

    def __init__(self) -> None:
        super().__init__(made(_native.Function.second_order_cone))


class ExponentialCone(Function):
    """The set ``b * exp(a / b) ≤ c`` with ``b > 0``, closed, for each three entries (a, b, c)."""

    def __init__(self) -> None:
        super().__init__(made(_native.Function.exponential_cone))


class PowerCone(Function):
    """The set ``|c| ≤ a**exponent * b**(1 − exponent)``, for each three entries (a, b, c)."""

    def __init__(self, exponent: float) -> None:
        super().__init__(made(_native.Function.power_cone, exponent))


class PSDCone(Function):
    """The symmetric positive semidefinite matrices with ``side`` rows."""

    def __init__(self, side: int) -> None:
        super().__init__(made(_native.Function.psd_cone, side))
        self._formula = f"[{ARGUMENT} ⪰ 0]"


class SeparableSum(Function):
    """Functions of consecutive parts of x, given as pairs of a function and a length."""

    def __init__(self, parts: Sequence[tuple[Any, int]]) -> None:
        super().__init__(
            made(
                _native.Function.separable_sum,
                [(as_function(f, size)._native, size) for f, size in parts],
            )
        )

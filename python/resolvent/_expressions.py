"""Unknowns, and affine expressions of them. The extension does their algebra."""

import itertools
import math
import operator
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native
from ._arrays import Vector
from ._copying import made
from ._linear import LinearMap, Shape, as_map, lengths

if TYPE_CHECKING:
    from ._terms import Formula

_Native = _native.Expression
_numbers = itertools.count(1)


class Expression:
    """Maps of unknowns, plus a constant. A function of it is a term, and so is a scalar one.

    It has ``+``, ``-``, products with numbers and arrays, ``@``, indices, ``T``, ``real``,
    ``imag`` and the methods below. Wherever NumPy gives a formula a meaning, the expression has
    NumPy's shape and value. Where NumPy refuses the shapes, a flat array goes with any other of its
    size, and a matrix takes all entries as one vector, or else the last axis.

    ``e >= a`` and ``e <= a`` are constraints, for a number, an array or an expression ``a``.

    Expressions come from a `Variable`, and not from this constructor.

    Attributes
    ----------
    shape : tuple of int
    is_complex : bool
    """

    __array_ufunc__ = None

    def __init__(
        self,
        parts: Mapping["Variable", _native.Linear | None],
        constant: Vector | None,
        shape: tuple[int, ...],
        is_complex: bool,
        text: str,
    ) -> None:
        if constant is None:
            constant = np.zeros(math.prod(shape) * (2 if is_complex else 1))
        total = _Native.array(_arrays.vector(constant, "the constant"), shape, is_complex, text)
        for unknown, linear in parts.items():
            linear = linear or made(_native.Linear.identity, len(constant))
            part = made(_Native.through, unknown._native, linear, shape, is_complex)
            total = made(_Native.plus, total, part)
        self._hold(made(_Native.with_text, total, text))

    def _hold(self, native: _Native) -> None:
        self._native = native
        self.shape = tuple(native.shape)
        self.is_complex = native.is_complex

    def _then(self, operation: Callable[..., _Native], *arguments: Any) -> "Expression":
        return wrapped(made(operation, self._native, *arguments))

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    def __add__(self, other: Any) -> Any:
        """Add an expression, an array or a number."""
        # Terms take it as one more.
        if hasattr(other, "_plus_constant"):
            return NotImplemented
        return self._then(_Native.plus, _operand(other))

    def __radd__(self, other: Any) -> "Expression":
        """Add to an array or a number."""
        return wrapped(made(_Native.plus, _operand(other), self._native))

    def __sub__(self, other: Any) -> "Expression":
        """Subtract an expression, an array or a number."""
        return self._then(_Native.minus, _operand(other))

    def __rsub__(self, other: Any) -> "Expression":
        """Subtract from an array or a number."""
        return wrapped(made(_Native.minus, _operand(other), self._native))

    def __neg__(self) -> "Expression":
        """Negate it."""
        return self._then(_Native.negated)

    def __pos__(self) -> "Expression":
        """Return it as it is."""
        return self

    def __mul__(self, factor: Any) -> "Expression":
        """Multiply by a number, or entry by entry by an array."""
        self._refuse_unknowns(factor)
        if isinstance(factor, np.matrix):
            raise TypeError(
                "with an np.matrix, * means a matrix product; write @ for that, or convert it by "
                "np.asarray to multiply entry by entry"
            )
        return self._then(_Native.times, _operand(factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Expression":
        """Divide by a number, or entry by entry by an array."""
        self._refuse_unknowns(divisor)
        values = _numeric(divisor)
        if not values.all():
            raise ValueError(f"in {self!r} / {array_text(values)}: a divisor is zero")
        return self.__mul__(1 / values.astype(complex if np.iscomplexobj(values) else float))

    def _refuse_unknowns(self, factor: Any) -> None:
        if isinstance(factor, Expression):
            raise TypeError(f"in {self!r} and {factor!r}: a product of unknowns is not linear")

    def __rmatmul__(self, matrix: Any) -> "Expression":
        """Multiply by a vector, a matrix or an array of matrices from the left."""
        if np.ndim(matrix) > 2:
            return self._then(_Native.times_matrices, _operand(matrix), True)
        linear = _row(matrix) if np.ndim(matrix) == 1 else as_map(matrix)
        return self._then(_Native.times_matrix, _described(linear), True)

    def __matmul__(self, matrix: Any) -> "Expression":
        """Multiply by a vector, a matrix, an array of matrices or a map from the right."""
        self._refuse_unknowns(matrix)
        if isinstance(matrix, LinearMap):
            # The adjoint of a complex map conjugates, which a product from the right does not.
            adjoint = matrix.T
            given = self.conj() if matrix.is_complex else self
            product = given._then(_Native.mapped, _described(adjoint._over(self.shape)))
            return product.conj() if matrix.is_complex else product
        if np.ndim(matrix) > 2:
            return self._then(_Native.times_matrices, _operand(matrix), False)

        if np.ndim(matrix) == 1:
            linear = _row(matrix)
        else:
            linear = as_map(matrix.T if hasattr(matrix, "T") else np.transpose(matrix))
        linear._symbol = array_text(matrix)
        return self._then(_Native.times_matrix, _described(linear), False)

    def _mapped(self, linear: LinearMap) -> "Expression":
        if linear._takes_columns(self.shape):
            return self._then(_Native.times_matrix, _described(linear), True)
        return self._then(_Native.mapped, _described(linear._over(self.shape)))

    def __ge__(self, bound: Any) -> "Formula":
        """Return the constraint that no entry is below the bound."""
        from ._terms import Comparison

        return Comparison.of(self, "≥", bound)

    def __le__(self, bound: Any) -> "Formula":
        """Return the constraint that no entry is above the bound."""
        from ._terms import Comparison

        return Comparison.of(self, "≤", bound)

    def __getitem__(self, key: Any) -> "Expression":
        """Pick entries."""
        items = key if isinstance(key, tuple) else (key,)
        return self._then(_Native.index, [_index(item) for item in items])

    def __iter__(self) -> Iterator["Expression"]:
        """Go along the first axis. A scalar is its own only entry."""
        return (self[index] for index in range(self.shape[0] if self.shape else 1))

    @property
    def T(self) -> "Expression":
        """With its axes in reverse order."""
        return self.transpose()

    def transpose(self, *axes: Any) -> "Expression":
        """Return it with its axes in this order, or else reversed."""
        order = axes[0] if len(axes) == 1 else axes or None
        order = range(self.ndim)[::-1] if order is None else lengths(order)
        return self._then(_Native.transpose, list(order))

    @property
    def real(self) -> "Expression":
        """The real part."""
        return self._then(_Native.real) if self.is_complex else self

    @property
    def imag(self) -> "Expression":
        """The imaginary part."""
        return self._then(_Native.imaginary)

    def conj(self) -> "Expression":
        """Return the complex conjugate."""
        return self._then(_Native.conjugate)

    def sum(
        self, axis: Shape | None = None, *, keepdims: bool = False, out: None = None
    ) -> "Expression":
        """Return the sums along some axes, or of all entries. With ``keepdims`` the axes stay."""
        # `np.sum` passes it.
        if out is not None:
            raise TypeError("the sum of an expression cannot be written into an array")
        # NumPy lets a scalar be summed along the one axis that it would have as a vector.
        if self.ndim == 0 and axis in (0, -1):
            return self
        axes = range(self.ndim) if axis is None else lengths(axis)
        return self._then(_Native.sum, list(axes), keepdims)

    def reshape(self, *shape: Any, order: Literal["C", "F"] = "C") -> "Expression":
        """Return the same entries in another shape, of which one length may be −1."""
        if order not in ("C", "F"):
            raise ValueError(f"order must be 'C' or 'F', but is {order!r}")
        shape = np.broadcast_to(False, self.size).reshape(*shape).shape
        if order == "F":
            return self.T.reshape(shape[::-1]).T
        return self._then(_Native.reshape, shape)

    def __repr__(self) -> str:
        """Give the formula."""
        return self._native.text


class Variable(Expression):
    """An unknown array of ``shape``. A solution gives its value as ``found[variable]``.

    Examples
    --------
    >>> import resolvent as rv
    >>> u = rv.Variable(2, name="u")
    >>> terms = rv.SquaredL2()(u - [3.0, 0.2]) + rv.L1(0.5)(u)
    >>> terms
    ½‖u − array[2]‖² + 0.5 ‖u‖₁
    >>> rv.minimize(terms)[u].round(3)
    array([2.5, 0. ])
    """

    _key: uuid.UUID

    def __new__(cls, *_: Any, _key: uuid.UUID | None = None, **__: Any) -> "Variable":
        """Give it an identity that its copies share, in other processes too."""
        variable = super().__new__(cls)
        variable._key = _key or uuid.uuid4()
        return variable

    def __init__(
        self,
        shape: Shape,
        *,
        complex: bool = False,
        name: str | None = None,
        _key: uuid.UUID | None = None,
    ) -> None:
        shape = lengths(shape)
        if not all(isinstance(length, int) and length > 0 for length in shape):
            raise ValueError(f"a variable's shape must be positive whole numbers, but is {shape}")
        name = str(name or f"x{next(_numbers)}")
        self._hold(made(_Native.variable, name, shape, bool(complex), self._key.int))

    def __hash__(self) -> int:
        """Hash the identity."""
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        """Tell whether it is the same unknown. An equation is written as a `Point` term."""
        return isinstance(other, Variable) and self._key == other._key


def concatenate(parts: Iterable[Any], axis: int | None = 0) -> Any:
    """Join expressions and arrays along an axis, as ``numpy.concatenate`` does.

    With ``axis=None`` they are flattened first, so that scalars can be joined too.

    Examples
    --------
    >>> import resolvent as rv
    >>> u = rv.Variable((2, 3))
    >>> rv.concatenate([u, np.ones((2, 1))], axis=1).shape
    (2, 4)
    """
    parts = list(parts)
    if not any(isinstance(part, Expression) for part in parts):
        return np.concatenate(parts, axis)
    if axis is None:
        flat = [own.reshape(-1) if isinstance(own, Expression) else np.ravel(own) for own in parts]
        return concatenate(flat)
    return wrapped(made(_Native.concatenate, [_operand(part) for part in parts], axis))


def diag(v: Any, k: int = 0) -> Any:
    """Return a matrix's ``k``-th diagonal, or the matrix with a vector there, as NumPy does."""
    return v._then(_Native.diag, k) if isinstance(v, Expression) else np.diag(v, k)


def trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    """Return the sum along a diagonal of two axes, as ``numpy.trace`` does."""
    if isinstance(a, Expression):
        return a._then(_Native.trace, offset, (axis1, axis2))
    return np.trace(a, offset, axis1, axis2)


def wrapped(native: _Native) -> Expression:
    """Return the extension's expression as the package's."""
    expression = Expression.__new__(Expression)
    expression._hold(native)
    return expression


def _numeric(values: Any) -> NDArray[Any]:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"an expression cannot be joined with {values!r}")
    return array


def _operand(value: Any) -> _Native:
    if isinstance(value, Expression):
        return value._native
    array = _numeric(value)
    is_complex = np.iscomplexobj(array)
    values = _arrays.packed(array, "a constant", is_complex)
    return _Native.array(values, array.shape, is_complex, array_text(array))


def _row(vector: Any) -> LinearMap:
    """Return the inner product with a vector, whose result has no axis."""
    matrix = vector.reshape(1, -1) if _arrays.is_sparse(vector) else np.atleast_2d(vector)
    row = as_map(matrix)
    return row._describe(row._symbol, (), row.input_shape)


def _described(linear: LinearMap) -> tuple[_native.Linear, Sequence[int], Sequence[int], bool, str]:
    shapes = linear.input_shape, linear.output_shape
    return (linear._native, *shapes, bool(linear.is_complex), linear._symbol)


def _index(item: Any) -> Any:
    """Return one item of a key as the extension takes it."""
    if item is None or item is Ellipsis:
        return item
    if isinstance(item, slice):
        return [_slice_end(end) for end in (item.start, item.stop, item.step)]

    array = np.array(item)
    is_empty_list = array.size == 0 and not isinstance(item, np.ndarray)
    if (array.dtype.kind not in "biu" and not is_empty_list) or array.ndim > _arrays.MOST_AXES:
        raise IndexError(f"an index must be a slice, whole numbers or a mask, but is {item!r}")
    return array if array.dtype.kind == "b" else array.astype(np.intp)


def _slice_end(end: Any) -> int | None:
    farthest = np.iinfo(np.intp).max
    return None if end is None else max(-farthest, min(operator.index(end), farthest))


def array_text(values: ArrayLike) -> str:
    """Return a number as it is, and an array by its shape."""
    if np.shape(values) in [(), (1,)]:
        number = np.ravel(values)[0]
        return f"{number:g}" if isinstance(number, np.number) else str(number)
    return f"array[{'×'.join(map(str, np.shape(values)))}]"

"""Unknowns, and affine expressions of them."""

import itertools
import math
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native
from ._arrays import Vector
from ._copying import made
from ._linear import LinearMap, Shape, as_map, fits, lengths, places_of, selection, transposition
from ._maps import Diagonal, SumAlong

# From each unknown's real values to the expression's, where None is the identity.
Parts = dict["Variable", _native.Linear | None]

_numbers = itertools.count(1)


class Expression:
    """Maps of unknowns, plus a constant. A function of it is a term.

    It has ``+``, ``-``, products with numbers and arrays, ``A @ e``, ``e @ M``, indices and slices,
    ``T``, ``real``, ``imag``, `sum` and `reshape`, all as NumPy's.

    Attributes
    ----------
    shape : tuple of int
    is_complex : bool
    """

    __array_ufunc__ = None

    def __init__(
        self,
        parts: Parts,
        constant: Vector | None,
        shape: tuple[int, ...],
        is_complex: bool,
        text: str,
    ) -> None:
        self._parts = parts
        self._constant = constant
        self.shape = shape
        self.is_complex = is_complex
        self._text = text

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def _length(self) -> int:
        return 2 * self.size if self.is_complex else self.size

    @property
    def _factor_text(self) -> str:
        is_sum = " + " in self._text or " − " in self._text
        return f"({self._text})" if is_sum else self._text

    def _through(
        self, native: _native.Linear, shape: tuple[int, ...], is_complex: bool, text: str
    ) -> "Expression":
        parts: Parts = {
            unknown: native if own is None else made(_native.Linear.compose, native, own)
            for unknown, own in self._parts.items()
        }
        constant = None if self._constant is None else native.apply(self._constant)
        return Expression(parts, constant, shape, is_complex, text)

    def _as_complex(self) -> "Expression":
        if self.is_complex:
            return self
        embedding = selection((2 * self.size,), np.arange(self.size)).T
        return self._through(embedding._native, self.shape, True, self._text)

    def _mapped(self, linear: LinearMap, text: str | None = None) -> "Expression":
        text = text or f"{linear._symbol} {self._factor_text}"
        linear = linear._over(self.shape)
        if not fits(linear.input_shape, self.shape):
            raise ValueError(
                f"in {text}: the map takes the shape {linear.input_shape}, "
                f"but {self._text} has the shape {self.shape}"
            )
        argument = self._as_complex() if linear.is_complex else self
        native = linear._native_for(argument.is_complex)
        return argument._through(native, linear.output_shape, argument.is_complex, text)

    def _broadcast(self, other: tuple[int, ...], text: str) -> "Expression":
        """Return it in the shape that it shares with another operand."""
        if fits(self.shape, other):
            return self
        try:
            shape = np.broadcast_shapes(self.shape, other)
        except ValueError:
            raise ValueError(f"in {text}: the shapes {self.shape} and {other} differ") from None
        if shape == self.shape:
            return self
        copies = selection(self.shape, np.broadcast_to(places_of(self.shape), shape))
        return self._mapped(copies, self._text)

    def _spread(self, values: ArrayLike, text: str) -> NDArray[Any]:
        """Return an array in this expression's shape."""
        array = np.asarray(values)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"in {text}: an expression cannot be joined with {values!r}")
        if not np.isfinite(array).all():
            raise ValueError(f"in {text}: a constant is not finite")
        if fits(array.shape, self.shape):
            return array.reshape(self.shape)
        return np.broadcast_to(array, self.shape)

    def _plus(self, other: Any, text: str) -> "Expression":
        if not isinstance(other, Expression):
            first = self._broadcast(np.shape(other), text)
            values = first._spread(other, text)
            is_complex = np.iscomplexobj(values)
            constant = np.array(_arrays.packed(values, "a constant", is_complex))
            other = Expression({}, constant, first.shape, is_complex, "")

        first = self._broadcast(other.shape, text)
        second = other._broadcast(self.shape, text)
        if first.is_complex or second.is_complex:
            first, second = first._as_complex(), second._as_complex()

        parts = dict(first._parts)
        for unknown, own in second._parts.items():
            if unknown in parts:
                both = (_or_identity(each, first._length) for each in [parts[unknown], own])
                own = made(_native.Linear.sum, *both)
            parts[unknown] = own
        constants = [own for own in [first._constant, second._constant] if own is not None]
        total = np.sum(constants, axis=0) if constants else None
        return Expression(
            parts, total, max(first.shape, second.shape, key=len), first.is_complex, text
        )

    def __add__(self, other: Any) -> "Expression":
        """Add an expression, an array or a number."""
        return self._plus(other, f"{self._text} + {_operand_text(other)}")

    def __radd__(self, other: Any) -> "Expression":
        """Add to an array or a number."""
        return self._plus(other, f"{_operand_text(other)} + {self._text}")

    def __sub__(self, other: Any) -> "Expression":
        """Subtract an expression, an array or a number."""
        negative = -other if isinstance(other, Expression) else np.multiply(other, -1.0)
        return self._plus(negative, f"{self._text} − {_operand_text(other)}")

    def __rsub__(self, other: Any) -> "Expression":
        """Subtract from an array or a number."""
        return (-self)._plus(other, f"{_operand_text(other)} − {self._factor_text}")

    def __neg__(self) -> "Expression":
        """Negate it."""
        return self._scaled(-1.0, f"−{self._factor_text}")

    def _scaled(self, factor: float, text: str) -> "Expression":
        parts: Parts = {
            unknown: made(_native.Linear.scale, _or_identity(own, self._length), factor)
            for unknown, own in self._parts.items()
        }
        constant = None if self._constant is None else factor * self._constant
        return Expression(parts, constant, self.shape, self.is_complex, text)

    def __mul__(self, factor: Any) -> "Expression":
        """Multiply by a number, or entry by entry by an array."""
        text = f"{_operand_text(factor)} {self._factor_text}"
        if isinstance(factor, Expression):
            raise TypeError(f"in {text}: a product of unknowns is not linear")
        if np.ndim(factor) == 0 and np.isrealobj(factor):
            return self._scaled(float(factor), text)
        if np.shape(factor)[-len(self.shape) :] == self.shape:
            return self._mapped(Diagonal(factor, self.shape), text)
        whole = self._broadcast(np.shape(factor), text)
        return whole._mapped(Diagonal(whole._spread(factor, text)), text)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Expression":
        """Divide by a number, or entry by entry by an array."""
        return self.__mul__(1 / np.asarray(divisor))

    def __rmatmul__(self, matrix: Any) -> "Expression":
        """Multiply by a matrix from the left: the flat vector, or else each column."""
        linear = as_map(np.atleast_2d(matrix) if np.ndim(matrix) == 1 else matrix)
        if len(self.shape) == 2 and self.shape[0] == linear.shape[1] != self.size:
            return self.T._mapped(linear)._transposed(f"{linear._symbol} {self._factor_text}")
        return self._mapped(linear)

    def __matmul__(self, matrix: Any) -> "Expression":
        """Multiply each row by a matrix from the right."""
        text = f"{self._factor_text} {_operand_text(matrix)}"
        if isinstance(matrix, Expression):
            raise TypeError(f"in {text}: a product of unknowns is not linear")
        if np.ndim(matrix) == 1:
            product = self._mapped(as_map(np.atleast_2d(matrix)), text)
            return product.reshape(-1) if len(self.shape) == 2 else product
        return self._mapped(
            as_map(matrix.T if hasattr(matrix, "T") else np.transpose(matrix)), text
        )

    def __getitem__(self, key: Any) -> "Expression":
        """Pick entries."""
        text = f"{self._factor_text}[{_key_text(key)}]"
        places = np.asarray(places_of(self.shape)[key])
        if places.size == 0:
            raise ValueError(f"{text} has no entries")
        return self._mapped(selection(self.shape, places), text)

    def _transposed(self, text: str) -> "Expression":
        return self._mapped(transposition(self.shape), text)

    @property
    def T(self) -> "Expression":
        """With its axes in reverse order."""
        return self._transposed(f"{self._factor_text}ᵀ")

    def _plane(self, first: int, text: str) -> "Expression":
        plane = selection((2 * self.size,), first + np.arange(self.size))
        return self._as_complex()._through(plane._native, self.shape, False, text)

    @property
    def real(self) -> "Expression":
        """The real part."""
        return self._plane(0, f"Re {self._factor_text}") if self.is_complex else self

    @property
    def imag(self) -> "Expression":
        """The imaginary part."""
        return self._plane(self.size, f"Im {self._factor_text}")

    def sum(self, axis: int | None = None) -> "Expression":
        """Return the sums along an axis, or the sum of all entries."""
        if axis is None:
            return self.reshape(-1).sum(0)
        return self._mapped(SumAlong(self.shape, axis))

    def reshape(self, *shape: Any) -> "Expression":
        """Return the same entries in another shape."""
        shape = np.empty(self.shape, bool).reshape(*shape).shape
        return Expression(self._parts, self._constant, shape, self.is_complex, self._text)

    def __repr__(self) -> str:
        """Give the formula."""
        return self._text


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

    def __init__(self, shape: Shape, *, complex: bool = False, name: str | None = None) -> None:
        shape = lengths(shape) or (1,)
        if not all(isinstance(length, int) and length > 0 for length in shape):
            raise ValueError(f"a variable's shape must be positive whole numbers, but is {shape}")
        super().__init__({self: None}, None, shape, complex, name or f"x{next(_numbers)}")

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        """Restore the identity first, since the variable is a key within its own state."""
        return (), {"_key": self._key}

    def __hash__(self) -> int:
        """Hash the identity."""
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        """Tell whether it is the same unknown. An equation is written as a `Point` term."""
        return isinstance(other, Variable) and self._key == other._key


class Unknowns:
    """The unknowns of a problem, which lie one after another in the extension's real vector."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.starts: dict[Variable, int] = {}
        self.length = 0
        for variable in dict.fromkeys(variables):
            self.starts[variable] = self.length
            self.length += variable._length

    def map_of(self, expression: Expression) -> _native.Linear | None:
        """Return the map from that vector to an expression, or None for the identity."""
        for unknown in expression._parts.keys() - self.starts.keys():
            raise KeyError(f"the unknown {unknown!r} is in no term of this problem")
        if len(self.starts) == 1:
            return next(iter(expression._parts.values()))
        blocks = [
            (start, _or_identity(expression._parts[unknown], unknown._length))
            for unknown, start in self.starts.items()
            if unknown in expression._parts
        ]
        return made(_native.Linear.side_by_side, self.length, blocks)

    def value_of(self, expression: Expression, vector: Vector) -> NDArray[Any]:
        """Return an expression's value in its shape."""
        linear = self.map_of(expression)
        values = vector if linear is None else linear.apply(vector)
        if expression._constant is not None:
            values = values + expression._constant
        return _arrays.unpacked(values, expression.is_complex).reshape(expression.shape)

    def shown(self, vector: Vector) -> NDArray[Any]:
        """Return a lone unknown in its shape, and several as they lie."""
        return self.value_of(next(iter(self.starts)), vector) if len(self.starts) == 1 else vector

    def joined(self, values: ArrayLike | Mapping[Variable, ArrayLike], name: str) -> Vector:
        """Undo `shown`, or join the values of some unknowns with zeros for the rest."""
        if not isinstance(values, Mapping):
            if len(self.starts) > 1:
                if np.size(values) != self.length:
                    raise ValueError(f"{name} must be a dict with a value for some of the unknowns")
                return _arrays.vector(values, name)
            values = {next(iter(self.starts)): values}

        vector = np.zeros(self.length)
        for unknown, value in values.items():
            if unknown not in self.starts:
                raise ValueError(f"{name} names {unknown!r}, which is in no term")
            if not fits(np.shape(value), unknown.shape):
                shapes = f"{np.shape(value)}, but {unknown!r} has {unknown.shape}"
                raise ValueError(f"{name} has the shape {shapes}")
            start = self.starts[unknown]
            vector[start : start + unknown._length] = _arrays.packed(
                value, name, unknown.is_complex
            )
        return vector


def _or_identity(linear: _native.Linear | None, length: int) -> _native.Linear:
    return made(_native.Linear.identity, length) if linear is None else linear


def _operand_text(operand: Any) -> str:
    return operand._factor_text if isinstance(operand, Expression) else array_text(operand)


def array_text(values: Any) -> str:
    """Return a number as it is, and an array by its shape."""
    if np.shape(values) in [(), (1,)]:
        number = np.ravel(values)[0]
        return f"{number:g}" if isinstance(number, np.number) else str(number)
    return f"array[{'×'.join(map(str, np.shape(values)))}]"


def _key_text(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_key_text, key))
    if isinstance(key, slice):
        ends = [key.start, key.stop] + ([] if key.step is None else [key.step])
        return ":".join("" if end is None else str(end) for end in ends)
    return "..." if key is Ellipsis else array_text(key)

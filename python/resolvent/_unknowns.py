"""Between the unknowns of a problem and the extension's one real vector."""

import uuid
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native
from ._arrays import Vector
from ._copying import Call
from ._expressions import Expression, Variable


class Unknowns:
    """Those of some expressions. They lie one after another, in the order of their first use."""

    def __init__(self, expressions: Sequence[Expression]) -> None:
        self._native = _native.Unknowns([expression._native for expression in expressions])

    def __reduce__(self) -> tuple[Any, ...]:
        """Store the variables alone."""
        return Unknowns, (self.variables,)

    def __contains__(self, variable: object) -> bool:
        """Tell whether it is one of them."""
        return self._start(variable) is not None

    def _start(self, variable: object) -> int | None:
        return self._native.start(variable._key.int) if isinstance(variable, Variable) else None

    @cached_property
    def variables(self) -> list[Variable]:
        """In their order."""
        return [
            Variable(shape, complex=is_complex, name=name, _key=uuid.UUID(int=key))
            for name, shape, is_complex, key in self._native.variables()
        ]

    def maps_of(self, expressions: Sequence[Expression]) -> list[_native.Linear | None]:
        """Return the map from that vector to each expression, or None for the identity."""
        maps = self._native.maps([expression._native for expression in expressions])
        for linear, expression in zip(maps, expressions, strict=True):
            if linear is not None:
                vars(linear)["call"] = Call(_map_of, [self, expression._native], {})
        return maps

    def value_of(self, expression: Expression, vector: Vector) -> NDArray[Any]:
        """Return an expression's value in its shape."""
        values = self._native.value(expression._native, vector)
        return _arrays.unpacked(values, expression.is_complex).reshape(expression.shape)

    def shown(self, vector: Vector) -> NDArray[Any]:
        """Return a lone unknown in its shape, and several as they lie."""
        return self.value_of(self.variables[0], vector) if self._native.count == 1 else vector

    def joined(self, values: ArrayLike | Mapping[Variable, ArrayLike], name: str) -> Vector:
        """Undo `shown`, or join the values of some unknowns with zeros for the rest."""
        if not isinstance(values, Mapping):
            if self._native.count == 1:
                return _packed(values, self.variables[0], name)
            if np.size(values) != self._native.length:
                raise ValueError(f"{name} must be a dict with a value for some of the unknowns")
            return _arrays.vector(values, name)

        vector = np.zeros(self._native.length)
        for unknown, value in values.items():
            start = self._start(unknown)
            if start is None:
                raise ValueError(f"{name} names {unknown!r}, which is in no term")
            own = _packed(value, unknown, name)
            vector[start : start + len(own)] = own
        return vector


def _packed(value: ArrayLike, unknown: Variable, name: str) -> Vector:
    """Return an unknown's real values. As in an assignment, the value broadcasts."""
    if not _native.fits(np.shape(value), unknown.shape):
        try:
            value = np.broadcast_to(value, unknown.shape)
        except ValueError:
            shapes = f"{np.shape(value)}, but {unknown!r} has {unknown.shape}"
            raise ValueError(f"{name} has the shape {shapes}") from None
    return _arrays.packed(value, name, unknown.is_complex)


def _map_of(unknowns: Unknowns, expression: _native.Expression) -> _native.Linear | None:
    return unknowns._native.maps([expression])[0]

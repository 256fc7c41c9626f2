"""The model of a restoration, as terms."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from . import _native
from ._copying import Call
from ._linear import LinearMap
from ._terms import Function, Sum


class Posed(NamedTuple):
    """What a restoration was asked for. Its terms are made from that when they are wanted."""

    data: NDArray[Any]
    options: dict[str, Any]

    def terms(self) -> Sum:
        """Return the sum."""
        pairs, scene_shape = _native.restoration_terms(self.data, self.options)
        terms = []
        for index, pair in enumerate(pairs):
            for member, native in enumerate(pair):
                vars(native)["call"] = Call(_member_of_pair, [self, index, member], {})

            function, native_map = pair
            rows, columns = native_map.shape
            shape = scene_shape if math.prod(scene_shape) == columns else columns
            inner = LinearMap(native_map)._describe(f"A[{rows}×{columns}]", rows, shape)
            terms.append((Function(function), inner))
        return Sum(terms)


def _member_of_pair(posed: Posed, index: int, member: int) -> Any:
    """Make a function or a map again, for a pickle."""
    return _native.restoration_terms(*posed)[0][index][member]

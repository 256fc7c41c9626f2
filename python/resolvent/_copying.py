"""Pickles and copies of the extension's objects, which repeat the call that made them."""

import copyreg
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from . import _native

Arguments = ParamSpec("Arguments")
Native = TypeVar("Native", _native.Function, _native.Linear)


def made(
    constructor: Callable[Arguments, Native], *given: Arguments.args, **named: Arguments.kwargs
) -> Native:
    """Call a constructor of the extension, and keep the call with its result."""
    native = constructor(*given, **named)
    kept = {name: _snapshot(value) for name, value in named.items()}
    vars(native)["call"] = (constructor, [_snapshot(value) for value in given], kept)
    return native


def _snapshot(value: Any) -> Any:
    # The user may change an array later, which the extension's own copy would not follow.
    return value.copy() if isinstance(value, np.ndarray) else value


def _repeat(constructor: Any, given: list[Any], named: dict[str, Any]) -> Any:
    return made(constructor, *given, **named)


def _reduce(native: Any) -> tuple[Any, tuple[Any, ...]]:
    if "call" in vars(native):
        return _repeat, native.call
    # A dense matrix is too large to keep twice, so it is read back.
    return _native.Linear.dense, (native.entries(),)


copyreg.pickle(_native.Function, _reduce)
copyreg.pickle(_native.Linear, _reduce)

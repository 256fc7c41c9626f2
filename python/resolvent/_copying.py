"""Pickles and copies of the extension's objects, which repeat the calls that made them."""

import copyreg
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from . import _native

Arguments = ParamSpec("Arguments")
Native = TypeVar("Native", _native.Function, _native.Linear, _native.Expression)
_NATIVE = (_native.Function, _native.Linear, _native.Expression)


class Call(NamedTuple):
    """How one of the extension's objects is made."""

    constructor: Callable[..., Any]
    given: list[Any]
    named: dict[str, Any]


class _Earlier:
    """In a list of calls, it stands for the result of the one with this index."""

    def __init__(self, index: int) -> None:
        self.index = index


def made(
    constructor: Callable[Arguments, Native], *given: Arguments.args, **named: Arguments.kwargs
) -> Native:
    """Call a constructor of the extension, and keep the call with its result."""
    native = constructor(*given, **named)
    kept = {name: _snapshot(value) for name, value in named.items()}
    vars(native)["call"] = Call(constructor, [_snapshot(value) for value in given], kept)
    return native


def _snapshot(value: Any) -> Any:
    # The user may change an array later, which the extension's own copy would not follow.
    return value.copy() if isinstance(value, np.ndarray) else value


def changed(function: _native.Function, change: str, value: Any) -> _native.Function:
    """Scale, translate or tilt. The extension folds such changes, so no call is kept for each."""
    # A weight of zero gives another function.
    if change == "scale" and value == 0:
        return made(_native.Function.scale, function, 0.0)
    native: _native.Function = getattr(_native.Function, change)(function, value)
    vars(native)["origin"] = vars(function).get("origin", function)
    return native


def _with_changes(origin: _native.Function, changes: list[tuple[str, Any]]) -> _native.Function:
    native = origin.unchanged()
    for change, values in changes:
        value = values.item() if change == "scale" else values
        native = getattr(_native.Function, change)(native, value)
    return native


def _call_of(native: Any) -> Call:
    notes = vars(native)
    if "call" in notes:
        call: Call = notes["call"]
        return call
    if "origin" in notes:
        return Call(_with_changes, [notes["origin"], native.changes()], {})

    # Matrices and arrays are too large to keep twice, so they are read back.
    if isinstance(native, _native.Linear):
        return Call(_native.Linear.dense, [native.entries()], {})
    parts = [native.constant(), native.shape, native.is_complex, native.text]
    return Call(_native.Expression.array, parts, {})


def _operands(native: Any) -> list[Any]:
    """Return the extension's objects that this one was made of."""
    notes = vars(native)
    if "call" not in notes:
        return [notes["origin"]] if "origin" in notes else []
    values = [*notes["call"].given, *notes["call"].named.values()]
    for value in values:
        if type(value) in (list, tuple):
            values += value
    return [value for value in values if type(value) in _NATIVE]


def _replaced(value: Any, replacement: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return {name: _replaced(item, replacement) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_replaced(item, replacement) for item in value)
    return replacement(value)


class Together(list[Any]):
    """Some of the extension's objects, whose pickle is one flat list of the calls behind them all.

    So no depth exhausts the stack, and what they share is stored once. It loads as a plain list.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        """List the calls, each after those that give its operands."""
        calls: list[Call] = []
        listed: dict[int, _Earlier] = {}

        def reference(value: Any) -> Any:
            return listed.get(id(value), value)

        pending = list(self)
        while pending:
            native = pending.pop()
            # One without operands is stored as itself, and so once in the whole pickle.
            if id(native) in listed or not (operands := _operands(native)):
                continue
            missing = [own for own in operands if id(own) not in listed and _operands(own)]
            if missing:
                pending += [native, *missing]
                continue
            constructor, given, named = _call_of(native)
            listed[id(native)] = _Earlier(len(calls))
            calls.append(Call(constructor, *_replaced((given, named), reference)))
        return _repeat_all, (calls, [reference(native) for native in self])


def _repeat_all(calls: list[Call], wanted: list[Any]) -> list[Any]:
    results: list[Any] = []

    def result(value: Any) -> Any:
        return results[value.index] if isinstance(value, _Earlier) else value

    for constructor, given, named in calls:
        results.append(_repeat(constructor, *_replaced((given, named), result)))
    return [result(own) for own in wanted]


def _repeat(constructor: Any, given: list[Any], named: dict[str, Any]) -> Any:
    return made(constructor, *given, **named)


def _reduce(native: Any) -> tuple[Any, tuple[Any, ...]]:
    if _operands(native):
        return operator.getitem, (Together([native]), 0)
    return _repeat, tuple(_call_of(native))


for _kind in _NATIVE:
    copyreg.pickle(_kind, _reduce)

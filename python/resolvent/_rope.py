"""A sequence that joins another in constant time, so that a loop adds terms in linear time."""

from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")


class Rope(Generic[Item]):
    """Some items, or two ropes one after the other. It never changes."""

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._items = tuple(items)
        self._halves: tuple[Rope[Item], ...] = ()

    def __add__(self, other: "Rope[Item]") -> "Rope[Item]":
        """Join them."""
        joined: Rope[Item] = Rope()
        joined._halves = self, other
        return joined

    def __iter__(self) -> Iterator[Item]:
        """Go through the items, with no recursion."""
        pending = [self]
        while pending:
            rope = pending.pop()
            yield from rope._items
            pending += reversed(rope._halves)

    def __reduce__(self) -> tuple[Any, ...]:
        """Store it flat."""
        return Rope, (list(self),)

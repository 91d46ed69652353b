"""A queue that serves its owners in turn."""

from collections import deque
from collections.abc import Iterator
from itertools import chain, count
from typing import Generic, TypeVar

T = TypeVar("T")


class Turns(Generic[T]):
    """Next is the oldest item of the owner who was served longest ago."""

    def __init__(self) -> None:
        self._lines: dict[str, deque[T]] = {}
        self._served_at: dict[str, int] = {}
        self._clock = count(1)

    def __bool__(self) -> bool:
        return bool(self._lines)

    def __len__(self) -> int:
        return sum(map(len, self._lines.values()))

    def __iter__(self) -> Iterator[T]:
        return chain.from_iterable(self._lines.values())

    def add(self, owner: str, item: T, *, first: bool = False) -> None:
        line = self._lines.setdefault(owner, deque())
        line.insert(0 if first else len(line), item)

    def remove(self, owner: str, item: T) -> None:
        self._lines[owner].remove(item)
        if not self._lines[owner]:
            del self._lines[owner]

    def peek(self) -> T:
        return self._lines[self._next_owner()][0]

    def pop(self) -> T:
        owner = self._next_owner()
        item, self._served_at[owner] = self._lines[owner][0], next(self._clock)
        self.remove(owner, item)
        return item

    def _next_owner(self) -> str:
        return min(self._lines, key=lambda owner: self._served_at.get(owner, 0))

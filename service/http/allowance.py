"""A limit on what the server holds, of which each key is sure of a share."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from service.refusal import Refusal
from service.settings import share_of


class Allowance:
    """One key may take all of it. Even then the others get their shares, so up to twice the limit may be held."""

    def __init__(self, limit: int, keys: int, refusal: str) -> None:
        self._limit, self._share, self._refusal = limit, share_of(limit, keys), refusal
        self._held_by: Counter[str] = Counter()
        self.held = 0

    def check(self, owner: str, amount: int, already: int = 0) -> None:
        """`already` is what the same request holds. Alone in the server, a request may pass the limit."""
        if self.held > already and self.held + amount > self._limit and self._held_by[owner] + amount > self._share:
            raise Refusal(429, self._refusal)

    def take(self, owner: str, amount: int, already: int = 0) -> None:
        self.check(owner, amount, already)
        self.held += amount
        self._held_by[owner] += amount

    def give_back(self, owner: str, amount: int) -> None:
        self.held -= amount
        self._held_by[owner] -= amount

    @contextmanager
    def holding(self, owner: str, amount: int) -> Iterator[None]:
        self.take(owner, amount)
        try:
            yield
        finally:
            self.give_back(owner, amount)

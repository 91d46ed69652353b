"""How much a store can still take, and when that is too little for one more job."""

from math import inf
from typing import NamedTuple

# Jobs stop this far short of the end, so that those already accepted can store their results.
_MARGIN_SHARE, _LARGEST_MARGIN = 0.1, 64 * 2**20
# However large results have been, a store that is half empty takes jobs.
_MOST_RESERVED_SHARE = 0.5
# The typical result's size jumps up to that of a larger one, moves this share of the way to that of a smaller,
TYPICAL_RESULT_DECAY = 0.2
# and is forgotten this long after the last.
TYPICAL_RESULT_SECONDS = 600


class Room(NamedTuple):
    """In bytes. `free` is infinite where no limit is known."""

    used: float
    free: float
    unfinished_jobs: int = 0
    typical_result: float = 0
    eviction_policy: str | None = None
    """The rule by which the store drops jobs when it is full, if it does."""

    def admits(self, request_bytes: int) -> bool:
        """Whether a job fits, with its likely result and those of all that are ahead of it."""
        if self.free == inf:
            return True
        total = self.used + self.free
        reserved = min(_MARGIN_SHARE * total, _LARGEST_MARGIN) + (self.unfinished_jobs + 1) * self.typical_result
        return self.free > request_bytes + min(reserved, _MOST_RESERVED_SHARE * total)

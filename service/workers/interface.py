"""What a route or a job hands to the workers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from time import monotonic
from typing import Literal, Protocol, TypeAlias

from visolve._engine import messages
from visolve._engine.messages import Reply

Kind: TypeAlias = messages.Kind | Literal["report"]

# Each lane may use all the worker processes but one, so that none starves another.
Lane = Literal["inspection", "request", "job"]
LANES: tuple[Lane, ...] = ("inspection", "request", "job")


def lane_of(kind: Kind) -> Lane:
    return "job" if kind == "job" else "request" if kind in ("solve", "sweep") else "inspection"


@dataclass(eq=False, slots=True)
class Order:
    """One piece of work. Setting `stopped` ends it early, with a reply that says `cancelled`.

    So does waiting for more than `patience` seconds behind other work.
    """

    kind: Kind
    body: bytes
    owner: str = ""
    on_progress: Callable[[str, bytes], None] | None = None
    queued_at: float = field(default_factory=monotonic)
    patience: float = inf
    stopped: bool = False


class WorkerDied(Exception):
    """The process that ran an order ended unasked. The message says how."""


class Workers(Protocol):
    async def run(self, order: Order) -> Reply:
        """Raises `WorkerDied`, or `Refusal` when the work cannot be taken now."""

"""The cluster's job store. `redis.lua` holds the keys' layout and every operation that must be atomic."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from math import inf
from typing import Any

import orjson
import redis

from service.cluster.address import Address
from service.jobs.room import TYPICAL_RESULT_DECAY, TYPICAL_RESULT_SECONDS, Room
from service.jobs.store import (
    FORMAT_VERSION,
    Body,
    Capacity,
    Event,
    Job,
    Mishap,
    NewerFormat,
    Piece,
    QueueFull,
    State,
    StoreFull,
    StoreUnavailable,
)
from service.settings import Settings
from service.workers.interface import Lane

# Redis's own limit on a value, by default. It answers a longer one by closing the connection.
_LARGEST_VALUE = 512 * 2**20
_NO_ROOM = "Redis is near its maxmemory, or VISOLVE_MAX_STORE_BYTES"


class RedisStore:
    def __init__(self, settings: Settings) -> None:
        self._lease_seconds = settings.lease_seconds
        self._most_bytes = settings.max_store_bytes
        self._redis: Any = Address(settings.redis_url).client()
        self._script = self._redis.register_script((files("service.cluster") / "redis.lua").read_bytes())

    def open(self) -> None:
        self._operate("open")

    def close(self) -> None:
        self._redis.close()

    def room(self) -> Room:
        used, limit, unfinished, typical_result, policy = self._operate("room", self._most_bytes)
        evicting = None if policy in (None, b"noeviction") else policy.decode()
        return Room(used, max(limit - used, 0) if limit else inf, unfinished, typical_result, evicting)

    def add(self, job: Job, request: bytes, capacity: Capacity) -> Job:
        if not self.room().admits(len(request)):
            raise StoreFull(_NO_ROOM)
        limits = capacity.jobs, capacity.bytes, capacity.share.jobs, capacity.share.bytes
        if stored := _job(self._operate("add", orjson.dumps(job), _fitting(request), *limits)):
            return stored
        raise QueueFull

    def get(self, job_id: str) -> Job | None:
        return _job(self._operate("get", job_id))

    def find(self, idempotency: str) -> Job | None:
        return _job(self._operate("find", idempotency))

    def request(self, job_id: str) -> bytes | None:
        return self._command("GET", f"visolve:job:{job_id}:request")

    def response(self, job_id: str) -> bytes | None:
        return self._command("GET", f"visolve:job:{job_id}:response")

    def piece(self, body: Body, job_id: str, offset: int, length: int) -> Piece | None:
        found = self._operate("piece", job_id, body, offset, length)
        return Piece(*found) if found else None

    def events(self, job_id: str, after: int, limit: int) -> list[Event]:
        lines = self._command("LRANGE", f"visolve:job:{job_id}:events", after, after + limit - 1)
        return [Event(name.decode(), data) for name, data in (line.split(b" ", 1) for line in lines)]

    def cancel(self, job_id: str, expires_at: float) -> None:
        self._operate("cancel", job_id, expires_at)

    def delete(self, job_id: str) -> None:
        self._operate("delete", job_id)

    def queue_depth(self, lane: Lane) -> int:
        return self._command("ZCARD", f"visolve:queued:{lane}")

    def heartbeat(self, runner: str) -> dict[str, bool]:
        return {job.id: job.cancel_requested for job in map(_job, self._operate("heartbeat", runner)) if job}

    def claim(self, runner: str, lane: Lane) -> Job | None:
        return _job(self._operate("claim", runner, lane))

    def record(self, runner: str, job_id: str, events: Sequence[Event], cases_done: int, cases: int) -> None:
        lines = b"\n".join(b"%b %b" % (name.encode(), data) for name, data in events)
        self._operate("record", runner, job_id, lines, cases_done, cases, self._most_bytes)

    def finish(self, runner: str, job_id: str, state: State, status: int, body: bytes, expires_at: float) -> None:
        room = self._most_bytes, TYPICAL_RESULT_DECAY, TYPICAL_RESULT_SECONDS
        self._operate("finish", runner, job_id, state, status, _fitting(body), expires_at, *room)

    def requeue(self, runner: str, job_id: str, mishap: Mishap | None = None) -> None:
        self._operate("requeue", runner, job_id, mishap or "")

    def abandoned(self) -> list[tuple[str, str]]:
        return [
            (runner.decode(), job_id.decode()) for runner, job_id in self._operate("abandoned", self._lease_seconds)
        ]

    def purge(self) -> None:
        """Redis expires the keys itself."""

    def living_runners(self, seconds: float) -> int:
        """Those that have shown a sign of life within so long."""
        return self._operate("living_runners", seconds)

    def _operate(self, *arguments: Any) -> Any:
        with _translated_errors():
            return self._script(args=(FORMAT_VERSION, *arguments))

    def _command(self, *arguments: Any) -> Any:
        with _translated_errors():
            return self._redis.execute_command(*arguments)


def _job(text: bytes | None) -> Job | None:
    return Job(**orjson.loads(text)) if text else None


def _fitting(value: bytes) -> bytes:
    if len(value) > _LARGEST_VALUE:
        raise StoreFull("the body is too large for Redis")
    return value


@contextmanager
def _translated_errors() -> Iterator[None]:
    """The messages go to clients, so they leave out Redis's address."""
    try:
        yield
    except redis.OutOfMemoryError as error:
        raise StoreFull(_NO_ROOM) from error
    except redis.AuthenticationError as error:
        raise StoreUnavailable("Redis refuses the password") from error
    except redis.ResponseError as error:
        if str(error).startswith("FORMAT "):
            raise NewerFormat(int(str(error).split()[1])) from None
        if str(error).startswith("FULL "):
            raise StoreFull(_NO_ROOM) from None
        raise StoreUnavailable(f"Redis says: {error}") from error
    except redis.RedisError as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise StoreUnavailable("Redis's certificate is not trusted, or is for another name") from error
        raise StoreUnavailable("Redis does not answer") from error

"""The cluster's job store. `redis.lua` holds the keys' layout and every operation that must be atomic."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from typing import Any

import orjson
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from service.jobs.store import (
    FORMAT_VERSION,
    Capacity,
    Event,
    Job,
    Mishap,
    NewerFormat,
    QueueFull,
    State,
    StoreFull,
    StoreUnavailable,
)
from service.settings import SettingError, Settings
from service.workers.interface import Lane

# Redis's own limit on a value, by default. It answers a longer one by closing the connection.
_LARGEST_VALUE = 512 * 2**20


class RedisStore:
    def __init__(self, settings: Settings) -> None:
        self._lease_seconds = settings.lease_seconds
        try:
            self._redis: Any = redis.Redis.from_url(
                settings.redis_url, socket_connect_timeout=2, socket_timeout=10, retry=Retry(NoBackoff(), 0)
            )
        except ValueError:
            # Not the parser's message, which may quote the password.
            raise SettingError("VISOLVE_REDIS_URL must look like redis://host:6379/0 or rediss://…") from None
        self._script = self._redis.register_script((files("service.cluster") / "redis.lua").read_bytes())

    def open(self) -> None:
        self._operate("open")

    def close(self) -> None:
        self._redis.close()

    def add(self, job: Job, request: bytes, capacity: Capacity) -> Job:
        if stored := _job(self._operate("add", orjson.dumps(job), _fitting(request), *capacity)):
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
        self._operate("record", runner, job_id, lines, cases_done, cases)

    def finish(self, runner: str, job_id: str, state: State, status: int, body: bytes, expires_at: float) -> None:
        self._operate("finish", runner, job_id, state, status, _fitting(body), expires_at)

    def requeue(self, runner: str, job_id: str, mishap: Mishap | None = None) -> None:
        self._operate("requeue", runner, job_id, mishap or "")

    def abandoned(self) -> list[tuple[str, str]]:
        return [
            (runner.decode(), job_id.decode()) for runner, job_id in self._operate("abandoned", self._lease_seconds)
        ]

    def purge(self) -> None:
        """Redis expires the keys itself."""

    def living_runners(self) -> int:
        return self._operate("living_runners", self._lease_seconds)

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
        raise StoreFull("Redis is out of memory") from error
    except redis.AuthenticationError as error:
        raise StoreUnavailable("Redis refuses the password") from error
    except redis.ResponseError as error:
        if str(error).startswith("FORMAT "):
            raise NewerFormat(int(str(error).split()[1])) from None
        raise StoreUnavailable(f"Redis says: {error}") from error
    except redis.RedisError as error:
        raise StoreUnavailable("Redis does not answer") from error

"""The embedded job store: one SQLite file, which several servers on one machine may share.

A runner lives for as long as it holds the lock on its file under `runners/`. The kernel drops that lock when the
process ends, so a dead server's jobs are seen at once, and a slow one's are never taken from it.
"""

import fcntl
import sqlite3
from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path
from time import monotonic, time
from typing import IO, Any

from service.jobs.database import Database, translated_errors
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
)
from service.workers.interface import Lane

# Bodies have tables of their own, since SQLite rewrites a whole row to change one column.
_SCHEMA = (
    """CREATE TABLE jobs (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL, kind TEXT NOT NULL, created_at REAL NOT NULL,
        idempotency TEXT UNIQUE, digest TEXT, state TEXT NOT NULL, runner TEXT, cancel_requested INTEGER NOT NULL,
        crashes INTEGER NOT NULL, abandonments INTEGER NOT NULL, cases_done INTEGER NOT NULL, cases INTEGER NOT NULL,
        http_status INTEGER, started_at REAL, ended_at REAL, expires_at REAL, size INTEGER NOT NULL)""",
    "CREATE INDEX jobs_by_state ON jobs (state, created_at)",
    "CREATE INDEX jobs_by_expiry ON jobs (expires_at)",
    "CREATE TABLE requests (job TEXT PRIMARY KEY REFERENCES jobs ON DELETE CASCADE, body BLOB NOT NULL)",
    "CREATE TABLE responses (job TEXT PRIMARY KEY REFERENCES jobs ON DELETE CASCADE, body BLOB NOT NULL)",
    """CREATE TABLE events (
        job TEXT REFERENCES jobs ON DELETE CASCADE, number INTEGER, name TEXT NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (job, number)) WITHOUT ROWID""",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
_COLUMNS = ", ".join(column.name for column in fields(Job))
_HELD = "id = ? AND runner = ? AND state = 'running'"
_QUEUED_IN_LANE = "state = 'queued' AND (kind = 'job') = (? = 'job')"
_COUNTS = {"crashes": ", crashes = crashes + 1", "abandonments": ", crashes = 0, abandonments = abandonments + 1"}
_NO_ROOM = "free some of its disk, or raise VISOLVE_MAX_STORE_BYTES"


class SqliteStore:
    def __init__(self, directory: Path, most_bytes: int | None = None) -> None:
        self._directory, self._runners = directory, directory / "runners"
        self._database = Database(directory, most_bytes)
        self._value, self._rows = self._database.value, self._database.rows
        self._life_signs: dict[str, IO[bytes]] = {}
        self._served_at: dict[str, float] = {}
        self._typical_result, self._last_result_at = 0.0, 0.0

    def open(self) -> None:
        with translated_errors():
            self._directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._runners.mkdir(exist_ok=True)
        self._database.create()
        if (version := self._value("PRAGMA user_version")) > FORMAT_VERSION:
            raise NewerFormat(version)
        if not version:
            self._database.write(self._create_tables)

    def close(self) -> None:
        for runner, file in self._life_signs.items():
            (self._runners / runner).unlink(missing_ok=True)
            file.close()
        self._database.close()

    def room(self) -> Room:
        unfinished = self._value("SELECT count(*) FROM jobs WHERE state IN ('queued', 'running')")
        return Room(*self._database.used_and_free(), unfinished, self._recent_result())

    def add(self, job: Job, request: bytes, capacity: Capacity) -> Job:
        def is_over(limit: Capacity, condition: str = "", *arguments: str) -> bool:
            query = f"SELECT count(*), total(size) FROM jobs WHERE state = 'queued' {condition}"
            [(count, size)] = self._rows(query, *arguments)
            return count >= limit.jobs or bool((count or condition) and size + len(request) > limit.bytes)

        def write(database: sqlite3.Connection) -> Job:
            if job.idempotency and (earlier := self.find(job.idempotency)):
                return earlier
            if is_over(capacity) and is_over(capacity.share, "AND owner = ?", job.owner):
                raise QueueFull
            if not self.room().admits(len(request)):
                raise StoreFull(_NO_ROOM)
            database.execute("DELETE FROM jobs WHERE idempotency = ?", (job.idempotency,))
            row = (*astuple(job), len(request))
            database.execute(f"INSERT INTO jobs ({_COLUMNS}, size) VALUES ({', '.join('?' * len(row))})", row)
            _write_body(database, "request", job.id, request)
            return job

        return self._database.write(write)

    def get(self, job_id: str) -> Job | None:
        return self._job("id", job_id)

    def find(self, idempotency: str) -> Job | None:
        return self._job("idempotency", idempotency)

    def request(self, job_id: str) -> bytes | None:
        return self._whole("request", job_id)

    def response(self, job_id: str) -> bytes | None:
        return self._whole("response", job_id)

    def piece(self, body: Body, job_id: str, offset: int, length: int) -> Piece | None:
        with self._database.snapshot() as database:
            if row := self._value(f"SELECT rowid FROM {body}s WHERE job = ?", job_id):
                with database.blobopen(f"{body}s", "body", row, readonly=True) as blob:
                    blob.seek(offset)
                    return Piece(blob.read(length), len(blob))
        return None

    def events(self, job_id: str, after: int, limit: int) -> list[Event]:
        query = "SELECT name, data FROM events WHERE job = ? AND number > ? ORDER BY number LIMIT ?"
        return [Event(*row) for row in self._rows(query, job_id, after, limit)]

    def cancel(self, job_id: str, expires_at: float) -> None:
        def write(database: sqlite3.Connection) -> None:
            database.execute("UPDATE jobs SET cancel_requested = 1 WHERE id = ? AND state = 'running'", (job_id,))
            database.execute(
                "UPDATE jobs SET state = 'cancelled', ended_at = ?, expires_at = ? WHERE id = ? AND state = 'queued'",
                (time(), expires_at, job_id),
            )

        self._database.write(write, must_succeed=True)

    def delete(self, job_id: str) -> None:
        self._insist("DELETE FROM jobs WHERE id = ?", job_id)

    def queue_depth(self, lane: Lane) -> int:
        return self._value(f"SELECT count(*) FROM jobs WHERE {_QUEUED_IN_LANE}", lane)

    def heartbeat(self, runner: str) -> dict[str, bool]:
        if runner not in self._life_signs:
            # Locked before it takes its name, or `abandoned` could take it for a dead runner's and remove it.
            with translated_errors():
                draft = self._directory / f"{runner}.new"
                file = draft.open("wb")
                fcntl.flock(file, fcntl.LOCK_EX)
                draft.rename(self._runners / runner)
            self._life_signs[runner] = file
        return dict(self._rows("SELECT id, cancel_requested FROM jobs WHERE state = 'running' AND runner = ?", runner))

    def claim(self, runner: str, lane: Lane) -> Job | None:
        def write(database: sqlite3.Connection) -> Job | None:
            oldest = f"SELECT min(created_at), owner, id FROM jobs WHERE {_QUEUED_IN_LANE} GROUP BY owner"
            if not (heads := self._rows(oldest, lane)):
                return None
            _, owner, job_id = min(heads, key=lambda head: (self._served_at.get(head[1], 0.0), head[0]))
            self._served_at[owner] = monotonic()
            database.execute(
                "UPDATE jobs SET state = 'running', runner = ?, started_at = ? WHERE id = ?", (runner, time(), job_id)
            )
            return self.get(job_id)

        is_waiting = self._value(f"SELECT 1 FROM jobs WHERE {_QUEUED_IN_LANE} LIMIT 1", lane)
        return self._database.write(write, must_succeed=True) if is_waiting else None

    def record(self, runner: str, job_id: str, events: Sequence[Event], cases_done: int, cases: int) -> None:
        def write(database: sqlite3.Connection) -> None:
            self._check_room(sum(len(event.data) for event in events))
            update = f"UPDATE jobs SET cases_done = ?, cases = ? WHERE {_HELD}"
            if database.execute(update, (cases_done, cases, job_id, runner)).rowcount:
                last = self._value("SELECT max(number) FROM events WHERE job = ?", job_id) or 0
                rows = ((job_id, number, *event) for number, event in enumerate(events, last + 1))
                database.executemany("INSERT INTO events VALUES (?, ?, ?, ?)", rows)

        self._database.write(write)

    def finish(self, runner: str, job_id: str, state: State, status: int, body: bytes, expires_at: float) -> None:
        def write(database: sqlite3.Connection) -> None:
            update = f"UPDATE jobs SET state = ?, http_status = ?, ended_at = ?, expires_at = ? WHERE {_HELD}"
            if database.execute(update, (state, status, time(), expires_at, job_id, runner)).rowcount:
                if state != "failed":
                    self._check_room(len(body))
                _write_body(database, "response", job_id, body)

        if state != "failed":
            typical = self._recent_result()
            self._typical_result = max(len(body), typical + TYPICAL_RESULT_DECAY * (len(body) - typical))
            self._last_result_at = monotonic()
        self._database.write(write, must_succeed=state == "failed")

    def requeue(self, runner: str, job_id: str, mishap: Mishap | None = None) -> None:
        count = _COUNTS[mishap] if mishap else ""
        queued = "state = 'queued', runner = NULL, started_at = NULL, cases_done = 0"
        self._insist(f"UPDATE jobs SET {queued}{count} WHERE {_HELD}", job_id, runner)

    def abandoned(self) -> list[tuple[str, str]]:
        # In this order: a runner has its file before it claims, so one that starts meanwhile is not missed.
        running = self._rows("SELECT runner, id FROM jobs WHERE state = 'running'")
        with translated_errors():
            living = {path.name for path in self._runners.iterdir() if _is_locked(path)}
        return [(runner, job_id) for runner, job_id in running if runner not in living | self._life_signs.keys()]

    def purge(self) -> None:
        expired = "SELECT id FROM jobs WHERE expires_at <= ? LIMIT ?"
        if self._value(expired, time(), 1):
            try:
                self._insist(f"DELETE FROM jobs WHERE id IN ({expired})", time(), 200)
            except StoreFull:
                self._insist(f"DELETE FROM jobs WHERE id IN ({expired})", time(), 1)
        self._database.shrink()

    def _create_tables(self, database: sqlite3.Connection) -> None:
        for statement in () if self._value("PRAGMA user_version") else _SCHEMA:
            database.execute(statement)

    def _check_room(self, size: int) -> None:
        if size >= self._database.used_and_free()[1]:
            raise StoreFull(_NO_ROOM)

    def _recent_result(self) -> float:
        return self._typical_result if monotonic() < self._last_result_at + TYPICAL_RESULT_SECONDS else 0.0

    def _insist(self, statement: str, *arguments: Any) -> None:
        self._database.write(lambda database: database.execute(statement, arguments), must_succeed=True)

    def _whole(self, body: Body, job_id: str) -> bytes | None:
        piece = self.piece(body, job_id, 0, -1)
        return None if piece is None else piece.data

    def _job(self, column: str, value: str) -> Job | None:
        query = f"SELECT {_COLUMNS} FROM jobs WHERE {column} = ? AND (expires_at IS NULL OR expires_at > ?)"
        return next((Job(*row) for row in self._rows(query, value, time())), None)


def _write_body(database: sqlite3.Connection, body: Body, job_id: str, data: bytes) -> None:
    """A blob handle, unlike a bound parameter, copies without holding up the server's other threads."""
    row = database.execute(f"INSERT INTO {body}s VALUES (?, zeroblob(?))", (job_id, len(data))).lastrowid
    with database.blobopen(f"{body}s", "body", row or 0) as blob:
        blob.write(data)


def _is_locked(path: Path) -> bool:
    """Removes the file if it is not."""
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            path.unlink()
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False

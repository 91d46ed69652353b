"""One SQLite file: its connections, its transactions, and the room that it takes and gives back.

A write goes first to SQLite's log and is later copied into the file, so it needs its size twice. Were the disk to
fill in between, the log could never be emptied. So data is written only where there is room for both.
"""

import fcntl
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from math import inf
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

from service.jobs.disk import RESERVE_BYTES, Disk, size_of
from service.jobs.store import StoreFull, StoreUnavailable

T = TypeVar("T")

_LOCK_WAIT_SECONDS = 30
_PRAGMAS = (
    "journal_mode = WAL",
    "synchronous = FULL",
    "foreign_keys = ON",
    "journal_size_limit = 8388608",
    # Some builds overwrite all that is deleted, which takes as much room in the log as writing it did.
    "secure_delete = FAST",
)
_NO_ROOM = ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE", "SQLITE_TOOBIG")
# Free pages are given back once there are this many bytes of them, in steps of this size, for this long at a time.
_STEP_BYTES, _SHRINKING_SECONDS = RESERVE_BYTES // 4, 0.25
# A file that cannot shrink in steps is rewritten as one that can, when it holds no more than this.
_MOST_BYTES_TO_REWRITE = 32 * 2**20


class Database:
    def __init__(self, directory: Path, most_bytes: int | None) -> None:
        self._directory, self._disk, self._most_bytes = directory, Disk(directory), most_bytes or inf
        self._file = directory / "jobs.sqlite3"
        self._local = threading.local()
        self._connections: list[sqlite3.Connection] = []
        # SQLite's own waiting for a writer sleeps and polls; among this process's threads a lock is quicker.
        self._write_lock = threading.Lock()

    def create(self) -> None:
        with translated_errors():
            if not self._file.exists():
                self._file.touch(mode=0o600)

    def close(self) -> None:
        for connection in self._connections:
            connection.close()

    def value(self, query: str, *arguments: Any) -> Any:
        return next((row[0] for row in self.rows(query, *arguments)), None)

    def rows(self, query: str, *arguments: Any) -> list[Any]:
        with translated_errors():
            return self._connection().execute(query, arguments).fetchall()

    @contextmanager
    def snapshot(self) -> Iterator[sqlite3.Connection]:
        with translated_errors(), self._connection() as database:
            database.execute("BEGIN")
            yield database

    def write(self, change: Callable[[sqlite3.Connection], T], *, must_succeed: bool = False) -> T:
        """One transaction. If it finds no room it is tried again with the log's, and if it must, the reserve's."""
        with suppress(StoreFull), self._transaction() as database:
            return change(database)
        if must_succeed:
            with translated_errors():
                self._disk.spend_reserve()
        self._empty_log()
        with self._transaction() as database:
            return change(database)

    def used_and_free(self) -> tuple[int, float]:
        """The bytes that hold data, and the most that one more write could add."""
        size, unused = self._size_and_unused()
        with translated_errors():
            # What the log has added to the database, the file has yet to grow by.
            on_disk = self._disk.free_bytes() - max(size - size_of(self._file), 0)
        free = min(on_disk, (on_disk + unused) / 2, self._most_bytes - (size - unused))
        return size - unused, max(free, 0)

    def shrink(self) -> None:
        """Gives some free pages back to the disk. On a large store it takes many calls to give back all."""
        size, unused = self._size_and_unused()
        if unused >= _STEP_BYTES:
            with translated_errors():
                if self._disk.free_bytes() < 0:
                    self._disk.spend_reserve()
            with suppress(StoreFull):
                if self.value("PRAGMA auto_vacuum"):
                    self._shrink_in_steps()
                else:
                    self._rewrite(size - unused, unused)
        with translated_errors():
            self._disk.restore_reserve()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._write_lock, translated_errors(), self._connection() as database:
            database.execute("BEGIN IMMEDIATE")
            yield database

    def _empty_log(self) -> None:
        """Copies the log into the file, and gives up its room. It does not wait for a long reader, such as a backup."""
        with self._write_lock, suppress(StoreUnavailable):
            self.rows("PRAGMA busy_timeout = 100")
            try:
                self.rows("PRAGMA wal_checkpoint(TRUNCATE)")
            finally:
                self.rows(f"PRAGMA busy_timeout = {_LOCK_WAIT_SECONDS * 1000}")

    def _shrink_in_steps(self) -> None:
        deadline, pages = monotonic() + _SHRINKING_SECONDS, _STEP_BYTES // self.value("PRAGMA page_size")
        while self.value("PRAGMA freelist_count") and monotonic() < deadline:
            self._run_alone(f"PRAGMA incremental_vacuum({pages})")

    def _rewrite(self, used: int, unused: int) -> None:
        with translated_errors():
            fits = used <= max(self._disk.free_bytes(), _STEP_BYTES)
        if fits and used <= min(unused, _MOST_BYTES_TO_REWRITE):
            # The copy is made in memory, since the temporary directory may be small too.
            self._run_alone("PRAGMA temp_store = MEMORY; PRAGMA auto_vacuum = INCREMENTAL; VACUUM")

    def _run_alone(self, script: str) -> None:
        try:
            with self._write_lock, translated_errors():
                self._connection().executescript(script)
        finally:
            self._empty_log()

    def _size_and_unused(self) -> tuple[int, int]:
        page = self.value("PRAGMA page_size")
        return page * self.value("PRAGMA page_count"), page * self.value("PRAGMA freelist_count")

    def _connection(self) -> sqlite3.Connection:
        """One for each thread, so that a long write holds up no reader."""
        if not hasattr(self._local, "connection"):
            connection = sqlite3.connect(
                self._file, timeout=_LOCK_WAIT_SECONDS, isolation_level=None, check_same_thread=False
            )
            # Two processes that turn a new file to WAL at once make one of them fail, whatever the timeout.
            with (self._directory / "open.lock").open("wb") as turn:
                fcntl.flock(turn, fcntl.LOCK_EX)
                if not size_of(self._file):
                    connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
                for pragma in _PRAGMAS:
                    connection.execute(f"PRAGMA {pragma}")
            self._local.connection = connection
            self._connections.append(connection)
        return self._local.connection


@contextmanager
def translated_errors() -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        if getattr(error, "sqlite_errorname", None) in _NO_ROOM:
            raise StoreFull(str(error)) from error
        raise StoreUnavailable(getattr(error, "strerror", None) or str(error)) from error

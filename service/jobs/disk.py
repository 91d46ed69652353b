"""The disk under the embedded store: how much of it is free, and a reserve for when none is."""

import os
from contextlib import suppress
from pathlib import Path

RESERVE_BYTES = 4 * 2**20
"""Enough for SQLite's log to take a deletion, and a step of giving space back."""


class Disk:
    """The reserve is a file, so that it is there even when another program has filled the disk."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._reserve = directory, directory / "reserve"

    def free_bytes(self) -> int:
        """Less what the reserve lacks: that is not for storing in."""
        disk = os.statvfs(self._directory)
        return disk.f_bavail * disk.f_frsize - RESERVE_BYTES + size_of(self._reserve)

    def spend_reserve(self) -> None:
        self._reserve.unlink(missing_ok=True)

    def restore_reserve(self) -> None:
        if size_of(self._reserve) < RESERVE_BYTES < self.free_bytes():
            with suppress(OSError):
                # Random, since a file system that compresses would give zeros no room.
                self._reserve.write_bytes(os.urandom(RESERVE_BYTES))


def size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0

"""The server's settings. Each field is read from the environment variable `VISOLVE_<FIELD>`."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from platformdirs import user_data_path

from visolve._engine.limits import Limits, positive_number

GIB = 2**30


class SettingError(Exception):
    """The server cannot start as it is set up. The message names the setting."""


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_of(limit: int, keys: int) -> int:
    """What one key may hold of a queue even when the others have filled it."""
    return -(-limit // keys)


@dataclass(frozen=True)
class Settings:
    workers: int = min(available_cores(), 8)
    data_dir: Path = field(default_factory=lambda: user_data_path("visolve"))
    redis_url: str = field(default="", repr=False)
    api_keys: tuple[str, ...] = field(default=(), repr=False)
    cors_origins: tuple[str, ...] = ()
    allowed_hosts: tuple[str, ...] = ()
    path_prefix: str = ""
    result_ttl_seconds: float = 7 * 24 * 3600
    shutdown_seconds: float = 5
    lease_seconds: float = 20
    max_upload_seconds: float = 30
    max_download_stall_seconds: float = 30
    max_worker_memory_bytes: int = 8 * GIB
    max_queued_requests: int = 256
    max_queued_request_bytes: int = GIB
    max_response_bytes_held: int = GIB
    max_queued_jobs: int = 1000
    max_queued_job_bytes: int = 2 * GIB
    max_store_bytes: int = 0
    """0 for no limit but that of the disk, or of Redis."""
    limits: Limits = field(default_factory=Limits)

    @property
    def key_count(self) -> int:
        return max(len(set(self.api_keys)), 1)

    @classmethod
    def from_environment(cls) -> "Settings":
        given = {}
        try:
            for setting in fields(cls):
                variable = f"VISOLVE_{setting.name.upper()}"
                if setting.type is not Limits and (text := os.environ.get(variable, "").strip()):
                    given[setting.name] = _parse(variable, text, setting.type)
            return cls(**given, limits=Limits.from_environment())
        except ValueError as error:
            raise SettingError(error) from None


def _parse(variable: str, text: str, kind: Any) -> Any:
    if kind in (int, float):
        return positive_number(variable, text, kind)
    if kind is Path:
        return Path(text).expanduser()
    if kind is str:
        return text
    # A list with no entries is refused: `VISOLVE_API_KEYS=","` must not open the server.
    if entries := tuple(entry.strip() for entry in text.split(",") if entry.strip()):
        return entries
    raise ValueError(f"{variable} is set, but lists nothing")

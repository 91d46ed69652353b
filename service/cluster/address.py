"""`VISOLVE_REDIS_URL`, read once, so that it means the same to the job store and to Celery."""

import re
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from service.settings import SettingError
from visolve._engine.limits import positive_number

_CHECKS = {"required": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "none": ssl.CERT_NONE}
_FLAGS = dict.fromkeys(("true", "yes", "y", "t", "1"), True) | dict.fromkeys(("false", "no", "n", "f", "0"), False)
_TIMEOUTS = {"socket_timeout": 10.0, "socket_connect_timeout": 2.0}


def _whole(text: str) -> int:
    if not text.isdecimal():
        raise ValueError
    return int(text)


def _seconds(text: str) -> float:
    return positive_number("", text, float)


def _flag(text: str) -> bool:
    return _FLAGS[text.lower()]


def _existing(text: str) -> str:
    Path(text).stat()
    return text


_Readers = dict[str, Callable[[str], Any]]
_LOGIN: _Readers = {"db": _whole, "username": str, "password": str}
_ANY_SOCKET: _Readers = {"socket_timeout": _seconds, "health_check_interval": _whole}
_TCP: _Readers = {"socket_connect_timeout": _seconds, "socket_keepalive": _flag}
_TLS: _Readers = {
    "ssl_cert_reqs": lambda text: _CHECKS[text.lower().removeprefix("cert_")],
    "ssl_check_hostname": _flag,
    **dict.fromkeys(("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile"), _existing),
    "ssl_password": str,
}
_OPTIONS = {"unix": _LOGIN | _ANY_SOCKET, "redis": _LOGIN | _ANY_SOCKET | _TCP}
_OPTIONS["rediss"] = _OPTIONS["redis"] | _TLS


class Address:
    """Refuses whatever the two would read differently. No message quotes the address, which may hold a password."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            self._host, self._port = parts.hostname or "localhost", parts.port or 6379
            if parts.scheme not in _OPTIONS or parts.fragment or (parts.scheme == "unix" and not parts.path):
                raise ValueError
            self._socket = unquote(parts.path) if parts.scheme == "unix" else None
            database = 0 if self._socket else _whole(parts.path.strip("/") or "0")
        except ValueError:
            shapes = "redis://host:6379/0, rediss://host:6379/0 or unix:///path?db=0"
            raise SettingError(f"VISOLVE_REDIS_URL must look like {shapes}") from None
        given = _read_options(parts.scheme, parts.query)
        self._database = given.get("db", database)
        self._username = unquote(parts.username or "") or given.get("username")
        self._password = unquote(parts.password or "") or given.get("password")
        self._socket_options: dict[str, Any] = {
            name: value
            for name, value in (_TIMEOUTS | given).items()
            if name in _ANY_SOCKET or (name in _TCP and not self._socket)
        }
        self._tls = _tls_options(given) if parts.scheme == "rediss" else {}

    def client(self) -> redis.Redis:
        place: dict[str, Any] = {"host": self._host, "port": self._port}
        if self._socket:
            place = {"connection_class": redis.UnixDomainSocketConnection, "path": self._socket}
        elif self._tls:
            place |= {"connection_class": redis.SSLConnection, **self._tls}
        login = {"db": self._database, "username": self._username, "password": self._password}
        pool = redis.ConnectionPool(**place, **login, **self._socket_options, retry=Retry(NoBackoff(), 0))
        return redis.Redis.from_pool(pool)

    def celery_settings(self) -> dict[str, Any]:
        username, password = (quote(part or "", safe="") for part in (self._username, self._password))
        login = f"{username}:{password}@" if username or password else ""
        host = f"[{self._host}]" if ":" in self._host else self._host
        url = f"redis://{login}{host}:{self._port}/{self._database}"
        if self._socket:
            url = f"redis+socket://{login}{quote(self._socket)}?virtual_host={self._database}"
        return {
            # Not `broker_url`, which a CELERY_BROKER_URL meant for some other program would override.
            "broker_read_url": url,
            "broker_write_url": url,
            "broker_use_ssl": self._tls or None,
            "broker_transport_options": {**self._socket_options, "max_retries": 0},
        }


def _read_options(scheme: str, query: str) -> dict[str, Any]:
    readers, given = _OPTIONS[scheme], {}
    for name, text in parse_qsl(query):
        if name not in readers:
            which = f"the option {name}" if re.fullmatch("[a-z_]+", name) else "an option"
            raise SettingError(f"VISOLVE_REDIS_URL has {which}, but {scheme}:// takes only {', '.join(readers)}")
        try:
            given[name] = readers[name](text)
        except (ValueError, KeyError, OSError) as error:
            fault = "names no file" if isinstance(error, OSError) else "has a value that makes no sense"
            raise SettingError(f"VISOLVE_REDIS_URL: its option {name} {fault}") from None
    return given


def _tls_options(given: dict[str, Any]) -> dict[str, Any]:
    """Both checks are stated, since the libraries' defaults differ from each other and between versions."""
    checks = given.get("ssl_cert_reqs", ssl.CERT_REQUIRED)
    checks_name = checks != ssl.CERT_NONE and given.get("ssl_check_hostname", True)
    chosen = {name: value for name, value in given.items() if name in _TLS}
    return chosen | {"ssl_cert_reqs": checks, "ssl_check_hostname": checks_name}

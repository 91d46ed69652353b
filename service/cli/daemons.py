"""The subcommands `serve` and `worker`. They import what they need when they run."""

import argparse
import sys
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from visolve._installed import SERVER, require


def add_commands(subparsers: Any) -> None:
    serve = subparsers.add_parser("serve", help="run the HTTP service", description="Run the HTTP service.")
    serve.add_argument("--port", type=_port, default=8000, help="the port to listen on (default: 8000)")
    serve.set_defaults(run=lambda args: _run("service.http.listener", args))
    worker = subparsers.add_parser(
        "worker", help="solve for a cluster", description="Solve for the cluster at VISOLVE_REDIS_URL."
    )
    worker.add_argument("--metrics-port", dest="port", type=_port, help="serve Prometheus metrics on this port")
    worker.set_defaults(run=lambda args: _run("service.cluster.worker", args))
    for command in (serve, worker):
        command.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
        command.add_argument(
            "--workers", type=_count, metavar="N", help="solves at once (default: one a core, up to 8)"
        )


def _run(module: str, args: argparse.Namespace) -> int:
    if obstacle := _obstacle():
        print(f"visolve: {obstacle}", file=sys.stderr)
        return 2

    from service.settings import SettingError, Settings
    from service.telemetry import configure_logging

    configure_logging()
    try:
        settings = Settings.from_environment()
        if module == "service.cluster.worker" and not settings.redis_url:
            raise SettingError("a worker belongs to a cluster: set VISOLVE_REDIS_URL")
        if settings.redis_url and not (find_spec("celery") and find_spec("redis")):
            raise SettingError('VISOLVE_REDIS_URL is set, which needs the cluster extra: pip install ".[cluster]"')
        import_module(module).run(replace(settings, workers=args.workers or settings.workers), args.host, args.port)
    except SettingError as error:
        print(f"visolve: {error}", file=sys.stderr)
        return 2
    return 0


def _obstacle() -> str | None:
    """Why no server or worker can run on this system, or with this install."""
    try:
        import_module("fcntl")
    except ImportError:
        return (
            "the service needs Linux or macOS: run it in WSL or a container; `visolve solve` and the client work here"
        )
    try:
        require(SERVER, "the service")
    except ModuleNotFoundError as error:
        return str(error)
    return None


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number, 1 or more, not {text!r}")
    return int(text)


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"expected a port, 0 to 65535, not {text!r}")
    return int(text)

"""What this process tells its operator: metrics for Prometheus, and a log of one JSON object a line."""

import logging
from datetime import UTC, datetime
from typing import Any

import orjson
from prometheus_client import Counter, Gauge, Histogram

_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, 1800)

REQUESTS = Counter("visolve_requests", "HTTP requests answered.", ["method", "route", "status"])
REQUEST_SECONDS = Histogram(
    "visolve_request_duration_seconds", "Time to answer a request.", ["route"], buckets=_SECONDS
)
SOLVES = Counter("visolve_solves", "Solves ended; each case of a sweep is one.", ["algorithm", "status"])
SOLVE_SECONDS = Histogram("visolve_solve_duration_seconds", "Time to solve.", ["algorithm"], buckets=_SECONDS)
QUEUE_DEPTH = Gauge("visolve_queue_depth", "Requests and jobs that wait for a worker.", ["queue"])
REQUEST_BYTES = Gauge("visolve_request_bytes", "Bytes of request bodies held, uploads in progress included.")
RESPONSE_BYTES = Gauge("visolve_response_bytes", "Bytes of large responses held for their readers.")
READERS_DROPPED = Counter("visolve_readers_dropped", "Connections dropped because they stopped reading.")
STORE_UP = Gauge("visolve_store_up", "1 if the job store answers.")
STORE_FULL = Gauge("visolve_store_full", "1 if the job store refuses new jobs for want of room.")
STORE_EVICTS = Gauge("visolve_store_evicts", "1 if Redis's maxmemory-policy lets it drop accepted jobs.")
STORE_BYTES = Gauge("visolve_store_bytes", "Bytes that the job store uses, and that it can still take.", ["kind"])
WORKERS_READY = Gauge("visolve_workers_ready", "Worker processes that are warm, busy or not.")
WORKERS_BUSY = Gauge("visolve_workers_busy", "Worker processes that are running something.")
WORKER_RESTARTS = Counter("visolve_worker_restarts", "Worker processes replaced, whatever the reason.")

_logger = logging.getLogger("visolve")


def log(event: str, level: int = logging.INFO, *, traceback: bool = False, **fields: Any) -> None:
    """Never pass a key, or anything from a request's body."""
    _logger.log(level, event, exc_info=traceback, extra={"fields": fields})


def configure_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    _logger.setLevel(logging.INFO)
    # A log on a full disk must not answer each line with a traceback.
    logging.raiseExceptions = False


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return orjson.dumps(line, default=str).decode()

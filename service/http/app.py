"""The FastAPI application. It never parses a model: it moves bytes to a worker, and back."""

from functools import cache

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware

from service.http import openapi
from service.http.dispatcher import Dispatcher
from service.http.middleware.compression import Compression
from service.http.middleware.guard import Guard
from service.http.middleware.observer import Observer
from service.http.middleware.prefix import Prefix, read_prefix
from service.http.responses import refuse, respond
from service.http.routes import catalog, docs, jobs, operations, solve
from service.refusal import Refusal
from service.settings import Settings
from visolve._version import __version__

_DESCRIPTION = """Solves variational inequalities, complementarity problems and KKT systems.

Find x in X with F(x)ᵀ(v − x) ≥ 0 for every v in X = {x : g(x) ≥ 0, h(x) = 0, lower ≤ x ≤ upper}.
To begin, open **POST /v1/solve**, pick an example and press **Execute**.
**Authorize** is needed only if the server sets `VISOLVE_API_KEYS`.

Fields, statuses and warning codes may be added; none is renamed or removed."""


def create_app(settings: Settings) -> FastAPI:
    dispatcher, prefix = Dispatcher(settings), read_prefix(settings.path_prefix)
    app = FastAPI(
        title="visolve",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        default_response_class=Response,
        generate_unique_id_function=lambda route: route.name,
        middleware=_middleware(settings, prefix),
        servers=[{"url": prefix}] if prefix else None,
        lifespan=lambda app: dispatcher.running(),
    )
    app.state.dispatcher, app.state.path_prefix = dispatcher, prefix
    for resource in (solve, jobs, catalog, operations, docs):
        app.include_router(resource.router)
    app.exception_handler(Refusal)(_on_refusal)
    app.exception_handler(HTTPException)(_on_no_route)
    app.exception_handler(RequestValidationError)(_on_bad_parameter)
    app.openapi = cache(lambda: openapi.document(app, keyed=bool(settings.api_keys)))  # type: ignore[method-assign]
    return app


def _middleware(settings: Settings, prefix: str) -> list[Middleware]:
    """Outermost first."""
    origins = [origin.rstrip("/").lower() for origin in settings.cors_origins]
    cors = Middleware(
        CORSMiddleware,
        allow_origins=origins,
        allow_methods=["GET", "POST", "DELETE"],
        allow_headers=["*"],
        expose_headers=["Location", "Retry-After", "X-Request-ID"],
    )
    guard = Middleware(Guard, keys=settings.api_keys, origins=origins, hosts=settings.allowed_hosts)
    outer = [Middleware(Prefix, prefix=prefix)] if prefix else []
    return [*outer, Middleware(Observer), *([cors] if origins else []), guard, Middleware(Compression)]


async def _on_refusal(request: Request, refusal: Refusal) -> Response:
    return respond(refusal.reply)


async def _on_no_route(request: Request, error: HTTPException) -> Response:
    route, docs = f"{request.method} {request.scope['path'][:200]}", f"{request.app.state.path_prefix}/docs"
    detail = f"There is no route {route}; {docs} lists those there are."
    return refuse(error.status_code, detail, error.headers)


async def _on_bad_parameter(request: Request, error: RequestValidationError) -> Response:
    return refuse(422, " ".join(f"`{found['loc'][-1]}`: {found['msg']}." for found in error.errors()))

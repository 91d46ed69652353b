"""What is offered: the algorithms and the examples."""

from functools import cache
from typing import Annotated

import orjson
from fastapi import APIRouter, Path, Response

from service.http.openapi import answers, list_of, schema_of
from service.http.responses import JSON
from service.refusal import Refusal
from visolve._engine.examples import EXAMPLES
from visolve.problem import SolveRequest
from visolve.result import AlgorithmInfo, ExampleInfo

router = APIRouter(tags=["Catalog"])


@router.get("/v1/algorithms", summary="List the algorithms", **answers("The algorithms.", list_of(AlgorithmInfo), 401))
def list_algorithms() -> Response:
    """For each: its source, what it assumes, when to choose it, and its settings."""
    return Response(_algorithms(), media_type=JSON)


@router.get("/v1/examples", summary="List the examples", **answers("The examples.", list_of(ExampleInfo), 401))
async def list_examples() -> Response:
    """Each has a request that is ready to post."""
    return Response(orjson.dumps(list(EXAMPLES.values())), media_type=JSON)


@router.get(
    "/v1/examples/{name}", summary="Get an example", **answers("Its request.", schema_of(SolveRequest), 401, 404)
)
async def get_example(
    name: Annotated[str, Path(description="The example's name.", examples=list(EXAMPLES))],
) -> Response:
    """A request that is ready to post to `/v1/solve`."""
    if name not in EXAMPLES:
        raise Refusal(404, f"There is no example {name!r}; there are {', '.join(EXAMPLES)}.")
    return Response(orjson.dumps(EXAMPLES[name].request), media_type=JSON)


@cache
def _algorithms() -> bytes:
    # This imports the solver, so it waits until it is asked for, and its route runs in a thread.
    from visolve._engine.catalog import algorithms

    return orjson.dumps(algorithms())

"""Solve, check or sweep, and wait for the answer."""

from fastapi import APIRouter, Request, Response

from service.http.openapi import UPLOAD_REFUSALS, answers, schema_of, takes
from service.http.routes.relay import relay
from visolve._engine.examples import EXAMPLES, SWEEP_EXAMPLES
from visolve.problem import SolveRequest, SweepRequest
from visolve.result import CheckResult, Result, SweepResult

router = APIRouter(tags=["Solve"])


@router.post(
    "/v1/solve",
    summary="Solve a problem",
    openapi_extra=takes(schema_of(SolveRequest), EXAMPLES),
    **answers("Every numerical outcome: `status` says which.", schema_of(Result), *UPLOAD_REFUSALS),
)
async def solve(request: Request) -> Response:
    """Pick an example from the menu and press **Execute**. The solve stops if the client hangs up."""
    return await relay(request, "solve")


@router.post(
    "/v1/check",
    summary="See how a problem is read",
    openapi_extra=takes(schema_of(SolveRequest), EXAMPLES),
    **answers("The problem as it was read.", schema_of(CheckResult), *UPLOAD_REFUSALS),
)
async def check(request: Request) -> Response:
    """Solves nothing. Gives the sizes, each row, the residuals at `start`, and the algorithms that apply."""
    return await relay(request, "check")


@router.post(
    "/v1/sweep",
    summary="Solve for many parameter values",
    openapi_extra=takes(schema_of(SweepRequest), SWEEP_EXAMPLES),
    **answers("One result for each case, in order.", schema_of(SweepResult), *UPLOAD_REFUSALS),
)
async def sweep(request: Request) -> Response:
    """The model is compiled once, and each case starts from the last one's solution. `time_limit` is per case."""
    return await relay(request, "sweep")

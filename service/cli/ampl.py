"""`visolve STUB -AMPL [key=value …]`, as Pyomo, AMPL and JuMP call a solver: reads STUB.nl and writes STUB.sol."""

import argparse
import os
import time
from dataclasses import replace
from pathlib import Path

import orjson

from service.cli.ampl_options import Options, read_options
from service.cli.answering import reply_from
from service.cli.progress import IterationLog
from service.cli.request import read_file
from service.cli.terminal import Exit, UsageError, say
from visolve._ampl.formulation import without_side_bounds
from visolve._ampl.header import Header, read_header
from visolve._ampl.lowering import lower
from visolve._ampl.model import Model
from visolve._ampl.naming import renamed
from visolve._ampl.reader import read_model
from visolve._ampl.refusal import Refusal
from visolve._ampl.sol import Sol, sol_of
from visolve._engine.limits import UNLIMITED
from visolve._text import counted

_BAD_OPTION = 501
_NO_ANSWER = 502
_FREE_STEPS = 50


def run(args: argparse.Namespace) -> Exit:
    """The exit status is 0 whenever a .sol is written, for otherwise the caller would not read it."""
    stub = args.stub.removesuffix(".nl")
    source, target = Path(f"{stub}.nl"), Path(f"{stub}.sol")
    data, header = read_file(source), Header()
    try:
        header, body = read_header(data)
        options = read_options(os.environ.get("visolve_options", ""), args.options)  # noqa: SIM112
        sol = _solve(read_model(header, body, source), options)
        sol = replace(sol, notes=sol.notes + options.warnings)
    except Refusal as refusal:
        sol = Sol(refusal.code, f"refused: {refusal}")
    except UsageError as error:
        sol = Sol(_BAD_OPTION, f"refused: {error}")
    try:
        target.write_text(sol.text(header), encoding="utf-8", newline="\n")
    except OSError as error:
        raise UsageError(f"cannot write {target}: {error.strerror}") from None
    say(*sol.message)
    return Exit.OK


def _solve(model: Model, options: Options) -> Sol:
    log, began = IterationLog(visible=options.log), time.monotonic()
    if options.log:
        pairs = counted(int((model.partners >= 0).sum()), "complementarity pair")
        say(f"{counted(model.header.n, 'variable')}, {counted(model.header.m, 'row')}, {pairs}")
    if options.algorithm == "auto" and options.max_iterations is None and (free := without_side_bounds(model)):
        # As a rule such bounds only guard a domain, and Newton's method does better without them.
        limit = options.time_limit
        sol = _sol(free, replace(options, max_iterations=_FREE_STEPS, time_limit=limit and limit / 4), log)
        is_within = sol.values is not None and ((model.lower <= sol.values) & (sol.values <= model.upper)).all()
        if (sol.code == 0 and is_within) or (log.interrupted and sol.code):
            return sol
        options = replace(options, time_limit=limit and max(limit - (time.monotonic() - began), limit / 4))
    return _sol(model, options, log)


def _sol(model: Model, options: Options, log: IterationLog) -> Sol:
    lowered = lower(model)
    limits = {key: getattr(options, key) for key in ("tolerance", "max_iterations", "time_limit")}
    request = lowered.request | {"algorithm": options.algorithm, "options": limits | {"trace": "none"}}
    reply = reply_from(options.url, "job", orjson.dumps(request), log, UNLIMITED)
    response = orjson.loads(reply.body)
    if reply.status != 200:
        raise Refusal(renamed(response["detail"], lowered.originals), _NO_ANSWER)
    return sol_of(model, lowered, response, options.tolerance)

"""`visolve check FILE`."""

import argparse

from service.cli.answering import answer, refuse
from service.cli.layout import check_lines
from service.cli.progress import Progress
from service.cli.request import read_request
from service.cli.terminal import Exit, say
from visolve.result import CheckResult


def run(args: argparse.Namespace) -> Exit:
    body = read_request(args)
    reply = answer(args, "check", body, Progress(visible=False))
    if reply.status != 200:
        return refuse(body, reply)
    if not args.json:
        say(*check_lines(CheckResult.model_validate_json(reply.body)))
    return Exit.OK

"""`visolve examples [NAME]`."""

import argparse
import json
from typing import Any

from service.cli.terminal import Exit, UsageError, say
from visolve._engine.examples import EXAMPLES, SWEEP_EXAMPLES

_ALL = EXAMPLES | SWEEP_EXAMPLES
_WIDTH = 100


def run(args: argparse.Namespace) -> Exit:
    if args.name is None:
        width = max(map(len, _ALL))
        say(*(f"{name:{width}}  {example.summary}" for name, example in _ALL.items()))
    elif args.name in _ALL:
        say(*laid_out(_ALL[args.name].request).split("\n"))
    else:
        raise UsageError(f"there is no example `{args.name}`; there are {', '.join(_ALL)}")
    return Exit.OK


def laid_out(value: Any, indent: str = "") -> str:
    """JSON to edit by hand: whatever fits on a line stays on one, as does a list of numbers."""
    line, inner = json.dumps(value), indent + "  "
    if len(indent + line) <= _WIDTH:
        return line
    if isinstance(value, dict):
        items, brackets = [f"{json.dumps(key)}: {laid_out(item, inner)}" for key, item in value.items()], "{}"
    elif isinstance(value, list) and any(isinstance(item, str | list | dict) for item in value):
        items, brackets = [laid_out(item, inner) for item in value], "[]"
    else:
        return line
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{brackets[1]}"

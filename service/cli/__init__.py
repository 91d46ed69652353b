"""The `visolve` command. Each subcommand imports what it needs when it runs, so start-up stays quick."""

import argparse
import atexit
import gc
import io
import json
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from service.cli import daemons
from service.cli.terminal import Exit, UsageError, complain
from visolve._version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_EXIT_STATUSES = "Exit status: 0 solved, 1 not solved, 2 bad input, 3 the server or the solver failed, 130 interrupted."


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = _ampl_call(sys.argv[1:] if argv is None else argv) or parser.parse_args(argv)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return Exit.BAD_INPUT
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal that lacks λ should still get the answer
    try:
        status = args.run(args)
        sys.stdout.flush()
    except (UsageError, ModuleNotFoundError) as error:  # The latter in an install that has only the client.
        complain(str(error))
        return Exit.BAD_INPUT
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except BrokenPipeError:  # as with `| head`; the redirection keeps Python's last flush quiet
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.BROKEN_PIPE
    return int(status)


def _ampl_call(words: Sequence[str]) -> argparse.Namespace | None:
    """The protocol puts the file first, where a command would be."""
    if "-AMPL" not in words[1:]:
        return None
    options = [word for word in words[1:] if word != "-AMPL"]
    return argparse.Namespace(stub=words[0], options=options, run=_runner("ampl"))


def _runner(name: str) -> Callable[[argparse.Namespace], int]:
    def run(args: argparse.Namespace) -> int:
        # A short run is mostly imports, and the collector's walks through them took an eighth of it.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        return import_module(f"service.cli.{name}").run(args)

    return run


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="visolve",
        description="Solve variational inequalities, complementarity problems and KKT systems.",
        epilog="To try it: visolve examples lcp | visolve solve -. "
        "Pyomo, AMPL and JuMP call it as: visolve STUB -AMPL [key=value ...]",
    )
    parser.add_argument("-v", "--version", action="version", version=f"visolve {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND")

    solve = _command(commands, "solve", "solve a request, or sweep it if it has cases", epilog=_EXIT_STATUSES)
    _add_request_arguments(solve)
    solve.add_argument("--report", type=Path, metavar="OUT.html", help="also write the HTML report")
    solve.add_argument("--csv", type=Path, metavar="OUT.csv", help="also write the numbers as tidy CSV")
    solve.add_argument("--algorithm", metavar="NAME", help="run this algorithm alone")
    solve.add_argument("--tolerance", type=float, metavar="RESIDUAL", help="the residual that counts as solved")
    solve.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop with the best point after this long")
    solve.add_argument("--solutions", type=int, metavar="K", help="look for up to this many distinct solutions")
    solve.add_argument(
        "--sweep",
        type=_assignment("[{}]"),
        action="append",
        metavar="NAME=A,B,...",
        help="solve for each of these values of a parameter; if repeated, for every combination",
    )

    _add_request_arguments(_command(commands, "check", "show how a request is read, without solving it"))

    convert = _command(commands, "convert", "print an AMPL .nl file as a JSON request")
    convert.add_argument("file", metavar="FILE", help="a .nl file, or - for standard input")

    examples = _command(commands, "examples", "list the examples, or print one as a request")
    examples.add_argument("name", nargs="?", metavar="NAME", help="the example to print")

    daemons.add_commands(commands)
    return parser


def _command(commands: Any, name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
    description = f"{summary[0].upper()}{summary[1:]}."
    # An abbreviation that works today would break when a later flag came to share it.
    command = commands.add_parser(name, help=summary, description=description, epilog=epilog, allow_abbrev=False)
    command.set_defaults(run=_runner(name))
    return command


def _add_request_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help="a request as JSON, an AMPL .nl file, or - for standard input")
    command.add_argument("--url", help="use this server, with the key in VISOLVE_API_KEY, instead of this process")
    command.add_argument("--json", action="store_true", help="print only the response, as JSON")
    command.add_argument(
        "--set", type=_assignment("{}"), action="append", metavar="NAME=VALUE", help="change a parameter; repeatable"
    )


def _assignment(template: str) -> Callable[[str], tuple[str, Any]]:
    def read(text: str) -> tuple[str, Any]:
        name, _, value = text.partition("=")
        try:
            return name.strip(), json.loads(template.format(value.strip() or "?"))
        except ValueError:
            raise argparse.ArgumentTypeError(
                f"expected a name, =, and JSON such as 0.5 or [1, 2], not {text!r}"
            ) from None

    return read

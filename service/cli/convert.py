"""`visolve convert FILE.nl`."""

import argparse
import sys

from service.cli.examples import laid_out
from service.cli.request import nl_request, read_file
from service.cli.terminal import Exit


def run(args: argparse.Namespace) -> Exit:
    sys.stdout.write(laid_out(nl_request(args.file, read_file(args.file))) + "\n")
    return Exit.OK

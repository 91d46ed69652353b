"""Fuzzes the .nl reader: `python -m tests.benchmarks.fuzz_nl [SECONDS] [FIRST_SEED]`."""

import argparse
import sys
import tempfile
import time
import traceback
from pathlib import Path

import psutil

from tests.support.nl_files import fuzz

SLOW_SECONDS = 3
MOST_BYTES = 2**30


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", nargs="?", type=float, default=600)
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    arguments = parser.parse_args()
    seed, accepted, finds, memory = arguments.first_seed, 0, 0, 0
    deadline, process = time.monotonic() + arguments.seconds, psutil.Process()
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < deadline and memory < MOST_BYTES:
            began = time.process_time()
            try:
                accepted += fuzz(seed, Path(folder))
                assert time.process_time() - began < SLOW_SECONDS, "it is slow"
            except Exception:
                finds += 1
                print(f"seed {seed}", traceback.format_exc(limit=-2), flush=True)
            seed, memory = seed + 1, max(memory, process.memory_info().rss)
    print(f"{seed - arguments.first_seed} files, {accepted} accepted, {finds} finds, at most {memory / 2**20:.0f} MB")
    return 1 if finds or memory >= MOST_BYTES else 0


if __name__ == "__main__":
    sys.exit(main())

"""Reading and compiling a .nl file, beside Pyomo's building and writing of it.

`python -m tests.benchmarks.ampl [FAMILY …]`
"""

import gc
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import orjson

from solver_core import model
from tests.support.pyomo_models import FAMILIES, trade, written
from visolve._ampl.header import read_header
from visolve._ampl.lowering import lower
from visolve._ampl.reader import read_model
from visolve._engine import responder
from visolve._engine.answers.compiled import compile_request
from visolve._engine.limits import UNLIMITED
from visolve._engine.reading.decoding import decode
from visolve._engine.reading.request import read_request

SIZES = (10_000, 30_000)
ROUNDS = 2


def best(work, *arguments):
    """The least CPU time, and the result."""
    times = []
    for _ in range(ROUNDS):
        gc.collect()
        began = time.process_time()
        result = work(*arguments)
        times.append(time.process_time() - began)
    return min(times), result


def build(family, size, path, names):
    written(family(size), path, names)


def read(path):
    return orjson.dumps(lower(read_model(*read_header(path.read_bytes()), path)).request)


def compile_afresh(body):
    compile_request(read_request(decode(body), UNLIMITED), UNLIMITED, model.ModelCache())


def whole_run(path):
    before, began = os.times(), time.perf_counter()
    subprocess.run([sys.executable, "-m", "service", str(path), "-AMPL"], check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return cpu, time.perf_counter() - began


def main():
    responder.warm_up()
    with tempfile.TemporaryDirectory() as folder:
        print("model      variables  names     MB   Pyomo    read  compile  ratio   µs a byte")
        for family in [each for each in FAMILIES if each.__name__ in sys.argv] or FAMILIES:
            for size, names in ((SIZES[0], False), (SIZES[0], True), (SIZES[1], False)):
                path = Path(folder, f"{family.__name__}{size}{names}.nl")
                pyomo, _ = best(build, family, size, path, names)
                reading, body = best(read, path)
                compiling, _ = best(compile_afresh, body)
                ours, length = reading + compiling, path.stat().st_size
                print(
                    f"{family.__name__:10} {size:9,}  {'yes' if names else 'no':5} {length / 1e6:6.2f} {pyomo:7.3f} "
                    f"{reading:7.3f} {compiling:8.3f} {ours / pyomo:6.2f} {1e6 * ours / length:11.2f}"
                )
        small = written(trade(9), Path(folder, "small.nl"))
        cpu, wall = map(min, zip(*(whole_run(small) for _ in range(5)), strict=True))
        print(f"A model of 15 variables, from the process's start to its end: {cpu:.2f} s of CPU, {wall:.2f} s in all")


if __name__ == "__main__":
    main()

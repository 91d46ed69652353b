"""`visolve.solve`, `check` and `sweep`."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

import visolve
from solver_core.model import cache
from tests.support.servers import PATIENCE, interruptible
from tests.support.workloads import endless, planted
from visolve._engine.examples import EXAMPLES, SWEEP_EXAMPLES
from visolve.errors import InvalidRequestError, TooLargeError


def test_the_answers_are_a_server_s(server_url):
    request, cases = EXAMPLES["cournot"].request, SWEEP_EXAMPLES["tax_sweep"].request
    with visolve.Client(server_url) as client:
        assert visolve.solve(request).solution.x == approx(client.solve(request).solution.x)
        assert visolve.check(request) == client.check(request)
        for ours, theirs in zip(visolve.sweep(cases).results, client.sweep(cases).results, strict=True):
            assert ours.solution.x == approx(theirs.solution.x)


def test_the_errors_are_a_server_s(server_url):
    with visolve.Client(server_url) as client, pytest.raises(InvalidRequestError) as theirs:
        client.solve(variables=["x"], F="x + y")
    with pytest.raises(InvalidRequestError) as ours:
        visolve.solve(variables=["x"], F="x + y")
    assert (ours.value.status, ours.value.errors) == (422, theirs.value.errors)


def test_a_model_is_compiled_once(monkeypatch):
    made, structure = [], cache.Structure
    monkeypatch.setattr(cache, "Structure", lambda *given: made.append(1) or structure(*given))
    for root in (2.0, 3.0):
        result = visolve.solve(variables=["once"], parameters={"a": root**3}, F="once^3 - a")
        assert result.values["once"] == approx(root)
    assert len(made) == 1


def test_threads_that_share_a_model_each_get_their_own_answer():
    def solved(answer):
        return visolve.solve(planted(answer, 200), sensitivities=["t"])

    answers = np.linspace(1, 5, 48).tolist()
    with ThreadPoolExecutor(8) as threads:
        for answer, result in zip(answers, threads.map(solved, answers), strict=True):
            assert result.solution.x == approx([answer] * 200)
            assert np.ravel(result.sensitivities["t"]) == approx(1)


def test_a_server_s_limits_bind_only_when_set(monkeypatch):
    assert visolve.solve(planted(1.0), time_limit=1e6).status == "solved"
    assert visolve.check(F="x", variables=2_000_001).sizes.variables == 2_000_001
    monkeypatch.setenv("VISOLVE_MAX_VARIABLES", "2")
    with pytest.raises(TooLargeError, match="VISOLVE_MAX_VARIABLES"):
        visolve.solve(planted(1.0))


def test_it_runs_beside_a_user_s_service_module_and_leaves_the_process_as_it_was(tmp_path):
    (tmp_path / "service.py").write_text("raise SystemExit('the wrong service')")
    (tmp_path / "model.py").write_text("""
import gc, logging, os, signal, sys
import numpy as np, psutil, visolve
def state():
    numpy = np.geterr(), np.random.get_state()[1].tolist()
    python = gc.isenabled(), gc.get_threshold(), gc.get_freeze_count(), sys.getrecursionlimit()
    return numpy, python, signal.getsignal(signal.SIGINT), logging.root.handlers[:], dict(os.environ)
before = state()
print(round(visolve.solve(variables=["x"], F="exp(x) - exp(2)").values["x"], 6))
assert state() == before and not psutil.Process().children()
""")
    assert subprocess.check_output([sys.executable, "model.py"], cwd=tmp_path, text=True) == "2.0\n"


def test_ctrl_c_ends_a_solve_and_the_next_one_works():
    script = f"""
import threading, time, visolve
visolve.solve(variables=["x"], F="x - 1")
try:
    threading.Timer(0.2, lambda: print("solving", flush=True)).start()
    visolve.solve({json.dumps(endless(10 * PATIENCE))!r})
except KeyboardInterrupt:
    while threading.active_count() > 1:
        time.sleep(0.01)
    print(visolve.solve(variables=["x"], F="x - 3").values)
"""
    with interruptible([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "solving\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=PATIENCE)[0] == "{'x': 3.0}\n"
        finally:
            process.kill()


@pytest.mark.parametrize("field", ["definitions", "F", "g", "lower"])
def test_models_that_differ_in_one_text_are_not_confused(field):
    def solved(number):
        texts = {name: number if name == field else 0 for name in ("definitions", "F", "g", "lower")}
        return visolve.solve(
            variables=[{"name": "x", "lower": f"{texts['lower']} + 0"}],
            definitions={"target": f"{texts['definitions']}"},
            F=f"x - target - {texts['F']}",
            g=f"x >= {texts['g']}",
        )

    assert [solved(number).values["x"] for number in (1, 2)] == approx([1, 2])

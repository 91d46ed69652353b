"""The command line, in this process and against a real server."""

import io
import json
import os
import pty
import select
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from service.cli import main
from tests.support.servers import PATIENCE, free_port, interruptible
from tests.support.workloads import endless
from visolve import __version__
from visolve._engine.examples import EXAMPLES, SWEEP_EXAMPLES

MARKET = {
    "problem": {
        "variables": [{"name": "price", "lower": 0}, {"name": "idle", "lower": 0}],
        "parameters": {"tax": 1, "cap": 10},
        "F": ["price - 4 - tax", "idle + 2"],
        "g": {"name": "ceiling", "expr": "price <= cap"},
    }
}


@pytest.fixture
def visolve(capsys, tmp_path, monkeypatch):
    """Runs the command. A request among its arguments is first written to a file."""
    monkeypatch.chdir(tmp_path)

    def as_argument(value):
        if isinstance(value, str):
            return value
        (tmp_path / "request.json").write_bytes(value if isinstance(value, bytes) else json.dumps(value).encode())
        return "request.json"

    def run(*arguments):
        try:
            status = main([as_argument(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err, rows=[line.split() for line in out.splitlines()])

    return run


@pytest.fixture(params=["local", "remote"])
def where(request):
    return ["--url", request.getfixturevalue("server_url")] if request.param == "remote" else []


def test_prints_the_named_solution(visolve, where):
    run = visolve("solve", MARKET, "--set", "cap=3", *where)
    assert (run.status, run.err, run.rows[0][0]) == (0, "", "solved")
    assert ["price", "3"] in run.rows
    assert ["ceiling", "0", "2", "binding"] in run.rows
    assert "2  at lower bound" in run.out


def test_json_is_the_response_alone_and_the_report_is_written(visolve, where, tmp_path):
    run = visolve("solve", MARKET, "--json", "--report", "out.html", "--algorithm", "lemke", *where)
    response = json.loads(run.out)
    assert (response["algorithm"], response["values"]) == ("lemke", pytest.approx({"price": 5, "idle": 0}))
    assert "ceiling" in (tmp_path / "out.html").read_text(encoding="utf-8")


def test_reads_standard_input_in_any_encoding(visolve, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(json.dumps(MARKET).encode("utf-16"))))
    assert ["price", "6"] in visolve("solve", "-", "--set", "tax=2").rows


def test_a_sweep_is_solved_only_if_every_case_is(visolve, where):
    run = visolve("solve", MARKET, "--sweep", "tax=0,2", "--sweep", "cap=10,-1", *where)
    assert run.status == 1
    assert "tax = 2, cap = 10 solved 6 " in " ".join(run.out.split())
    assert "tax = 0, cap = -1: " in run.out
    assert visolve("solve", {**MARKET, "cases": [{"tax": 0}]}, *where).status == 0


def test_several_solutions_are_asked_for_by_a_flag(visolve, where):
    run = visolve("solve", {"problem": {"variables": ["x"], "F": "x^2 - 4"}}, "--solutions", "2", "--json", *where)
    assert sorted(each["values"]["x"] for each in json.loads(run.out)["solutions"]) == pytest.approx([-2, 2])


def test_a_failure_is_explained(visolve):
    run = visolve("solve", MARKET, "--set", "cap=-1")
    assert (run.status, run.rows[0][0]) == (1, "infeasible")
    assert "ceiling" in run.out.splitlines()[1]


def test_a_large_solution_is_summarised(visolve):
    run = visolve("solve", {"problem": {"variables": 5000, "F": "x + 1", "lower": 0}})
    assert "5,000 at lower bound" in run.out
    assert len(run.rows) < 10


def test_check_shows_the_pairs_and_the_jacobian(visolve, where):
    run = visolve("check", MARKET, *where)
    assert run.status == 0
    assert ["idle", "idle", "+", "2"] in run.rows
    assert ["F", "for", "price", "price", "1"] in run.rows
    assert "affine" in json.loads(visolve("check", MARKET, "--json", *where).out)["class"]


@pytest.mark.parametrize("command", ["solve", "check"])
@pytest.mark.parametrize("before", ["", "x +\n\t", "x + " * 500])
def test_the_caret_is_under_the_fault(visolve, where, command, before):
    run = visolve(command, {"problem": {"variables": ["x"], "F": [before + "oops + 1"]}}, *where)
    message, excerpt, caret = run.err.splitlines()
    assert (run.status, run.out) == (2, "")
    assert message.startswith("visolve: /problem/F/0: ")
    assert excerpt[caret.index("^") :] == "oops + 1"
    assert len(excerpt) < 120


def test_a_refusal_is_json_too(visolve, where):
    run = visolve("solve", b"{", "--json", "--tolerance", "1e-3", *where)
    assert (run.status, json.loads(run.out)["status"]) == (2, 400)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "usage"),
        (["solve", "missing.json"], "cannot read missing.json"),
        (["solve", MARKET, "--set", "taxx=1"], "no parameter `taxx`; it has tax, cap"),
        (["solve", MARKET, "--set", "tax=1,5"], "expected a name"),
        (["solve", MARKET, "--sweep", "tax"], "expected a name"),
        (["solve", MARKET, "--solutions", "0"], "/options/solutions"),
        (["solve", MARKET, "--tolerance", "-1"], "/options/tolerance"),
        (["solve", MARKET, "--report", "no/such/out.html"], "cannot write"),
        (["solve", MARKET, "--report", "request.json"], "would overwrite"),
        (["examples", "nope"], "cournot"),
    ],
)
def test_bad_usage(visolve, arguments, words):
    run = visolve(*arguments)
    assert (run.status, run.out) == (2, "")
    assert words in run.err


def test_no_server_is_neither_bad_input_nor_an_unsolved_problem(visolve, monkeypatch):
    monkeypatch.setattr("visolve._exchange._FIRST_PAUSE", 0)
    run = visolve("solve", MARKET, "--url", f"http://127.0.0.1:{free_port()}")
    assert run.status == 3
    assert "no answer from" in run.err


@pytest.mark.parametrize("arguments", [["solve"], ["solve", "--json"], ["check"]])
@pytest.mark.parametrize("expression", ["x >= 1", "x >= \x1b[2J"])
def test_users_text_cannot_steer_the_terminal(visolve, arguments, expression):
    constraint = {"name": "a\x1b[2J\x9b\x07\r\x7fz", "expr": expression}
    run = visolve(*arguments, {"problem": {"variables": ["x"], "F": "x", "g": constraint}})
    assert "[2J" in run.out + run.err
    assert (run.out + run.err).replace("\n", "").isprintable()


def test_examples_are_listed_and_printed_as_requests(visolve):
    assert [row[0] for row in visolve("examples").rows] == list(EXAMPLES | SWEEP_EXAMPLES)
    for name, example in (EXAMPLES | SWEEP_EXAMPLES).items():
        assert json.loads(visolve("examples", name).out) == example.request


def test_version_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "service", "--version"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout == f"visolve {__version__}\n"
    assert not {"numpy", "pydantic", "httpx"} & set(run.stderr.split())


def test_a_terminal_sees_the_residual_and_ctrl_c_keeps_the_best_point(where, tmp_path):
    (tmp_path / "long.json").write_text(json.dumps(endless()))
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "service", "solve", str(tmp_path / "long.json"), *where]
    environment = os.environ | {"TERM": "xterm"}
    with interruptible(command, stdout=subprocess.PIPE, stderr=terminal, env=environment, text=True) as process:
        try:
            shown = b""
            while shown.count(b"residual") < 2:
                assert select.select([screen], [], [], PATIENCE)[0], shown
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            out, _ = process.communicate(timeout=PATIENCE)
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert process.returncode == 130
    assert out.startswith("cancelled")
    assert "\nbest point" in out

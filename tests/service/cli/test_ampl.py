"""The AMPL protocol's entry and its options, and .nl files in the other commands."""

import json
from pathlib import Path

import pytest
from pytest import approx

from service.cli import main
from service.cli.ampl_options import read_options
from tests.support.nl_files import nl
from tests.support.servers import free_port
from tests.test_installs import WITHOUT_POSIX, run
from visolve import __version__

# Minimise (price − 5)² with price ≤ 3.
CAPPED = nl(1, 1, "C0;n0;O0 0;o5;o0;v0;n-5;n2;r;1 3;b;3;J0 1;0 1", 1)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, data in (("m.1.nl", CAPPED), ("m.1.col", b"price\n"), ("m.1.row", b"ceiling\ngoal\n")):
        Path(name).write_bytes(data)


def call(*options, stub="m.1"):
    """The message, the duals and values, and the code."""
    assert main([stub, "-AMPL", *options]) == 0
    message, rest = Path("m.1.sol").read_text(encoding="utf-8").split("\n\nOptions\n")
    numbers, end = rest.split("objno 0 ")
    return message, [float(word) for word in numbers.split()[8:]], int(end.split()[0])


@pytest.mark.parametrize("stub", ["m.1", "m.1.nl"])
def test_the_sol_lies_beside_the_file(stub, capsys):
    message, numbers, code = call(stub=stub)
    assert (numbers, code) == (approx([-4, 3]), 0)
    assert message in capsys.readouterr().out


def test_on_a_server(server_url, monkeypatch, capsys):
    assert call(f"url={server_url}")[1:] == (approx([-4, 3]), 0)
    monkeypatch.setattr("visolve._exchange._FIRST_PAUSE", 0)
    message, numbers, code = call(f"url=http://127.0.0.1:{free_port()}")
    assert ("no answer" in message, numbers, code) == (True, [], 502)


def test_arguments_win_over_the_variable(monkeypatch, capsys):
    monkeypatch.setenv("visolve_options", "major_iteration_limit 0 outlev=0")
    assert call()[2] == 400
    assert call("max_iterations=50")[2] == 0
    assert "iteration  residual" not in capsys.readouterr().out


def test_options_as_people_write_them():
    variable = 'crash_method="p newton" TOL = 1e-6 lemke_start time_limit=1e5 maxit 7 max_iterations=8 output no'
    options = read_options(variable, ["logfile=a b=c", "algorithm", "lemke", "wantsol=1", "maxit=9"])
    assert (options.tolerance, options.time_limit, options.max_iterations) == (1e-6, 1e5, 9)
    assert (options.algorithm, options.log) == ("lemke", False)
    assert [text.split("`")[1] for text in options.warnings] == ["crash_method", "lemke_start", "logfile"]


@pytest.mark.parametrize(
    ("option", "words"),
    [("tolerance=-1", "positive"), ("maxit=1.5", "whole"), ("log=", "yes"), ("algorithm=no", "`no`")],
)
def test_a_bad_option_is_refused_in_the_sol(option, words):
    message, numbers, code = call(option)
    assert (words in message, numbers, code // 100) == (True, [], 5)


def test_a_damaged_file_gets_a_sol_and_a_missing_one_cannot(capsys):
    Path("m.1.nl").write_bytes(CAPPED[:-9])
    message, _, code = call()
    assert ("cut short" in message, code) == (True, 500)
    assert [main([command, "m.1.nl"]) for command in ("solve", "check", "convert")] == [2, 2, 2]
    assert main(["absent", "-AMPL"]) == 2
    assert "cannot read absent.nl" in capsys.readouterr().err


def test_the_short_version_flag(capsys):
    with pytest.raises(SystemExit):
        main(["-v"])
    assert capsys.readouterr().out == f"visolve {__version__}\n"


def test_solve_and_check_use_the_modeller_s_names(capsys):
    assert main(["solve", "m.1.nl", "--report", "out.html"]) == main(["check", "m.1.nl"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["price", "3"] in rows
    assert ["ceiling", "0", "4", "binding"] in rows
    assert "ceiling" in Path("out.html").read_text(encoding="utf-8")


def test_a_converted_file_can_be_swept(capsys):
    assert main(["convert", "m.1.nl"]) == 0
    Path("m.json").write_text(capsys.readouterr().out, encoding="utf-8")
    assert main(["solve", "m.json", "--sweep", "ceiling_rhs=1,9", "--json"]) == 0
    assert [case["values"]["price"] for case in json.loads(capsys.readouterr().out)["results"]] == approx([1, 5])


def test_it_needs_neither_posix_nor_a_default_encoding(tmp_path):
    Path("m.1.col").write_text("λ\n", encoding="utf-8")
    Path("m.1.nl").write_bytes(CAPPED.replace(b"b\n3", b"b\n2 4"))
    code = f"""import psutil  # On Linux it loads a part of its own that needs POSIX.
{WITHOUT_POSIX}
from service.cli import main
assert [main(["m.1", "-AMPL"]), main(["solve", "m.1.nl"]), main(["convert", "m.1.nl"])] == [0, 1, 0]
"""
    run(code, "-X", "utf8=0", directory=tmp_path, LC_ALL="C", PYTHONIOENCODING="cp1252")
    assert "λ >= 4" in Path("m.1.sol").read_text(encoding="utf-8")

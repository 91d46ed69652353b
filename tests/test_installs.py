"""What works on a system with nothing of POSIX, and in an install that has only the client's dependencies."""

import json
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from tests.support.requirements import needed

ROOT = Path(__file__).parents[1]
REQUEST = {"problem": {"variables": ["λ"], "F": "λ^3 - 8", "lower": 0}}

WITHOUT_POSIX = """
import os, signal, socket, sys, warnings
sys.modules.update(dict.fromkeys("fcntl grp pty pwd readline resource syslog termios tty uvloop".split()))
for module, names in (
    (os, "fork getuid geteuid killpg memfd_create mkfifo pread pwrite sched_getaffinity setsid statvfs"),
    (signal, "SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGUSR1 alarm setitimer pthread_sigmask"),
    (socket, "AF_UNIX"),
):
    for name in names.split():
        vars(module).pop(name, None)
warnings.filterwarnings("error", category=EncodingWarning, module="service|solver_core|visolve")
"""


def run(code, *flags, directory, path=ROOT, **environment):
    command = [sys.executable, "-X", "warn_default_encoding", *flags, "-c", code]
    environment = os.environ | {"PYTHONPATH": str(path), **environment}
    finished = subprocess.run(command, cwd=directory, env=environment, capture_output=True, timeout=300)
    assert finished.returncode == 0, finished.stderr.decode(errors="replace")
    return finished.stderr.decode()


def test_all_but_the_service_works_without_posix(tmp_path, server_url):
    (tmp_path / "model.json").write_text(json.dumps(REQUEST, ensure_ascii=False), encoding="utf-8")
    code = f"""{WITHOUT_POSIX}
import visolve
from service.cli import main
for result in visolve.solve({REQUEST!a}), visolve.Client({server_url!r}).submit({REQUEST!a}).wait():
    assert abs(result.solution.x[0] - 2) < 1e-6
assert main(["solve", "model.json", "--report", "report.html"]) == 0
assert main(["solve", "model.json", "--url", {server_url!r}]) == main(["check", "model.json"]) == 0
assert main(["serve"]) == main(["worker"]) == 2
"""
    # As on Windows, the default encodings of files and of the terminal lack λ.
    complaints = run(code, "-X", "utf8=0", directory=tmp_path, LC_ALL="C", PYTHONIOENCODING="cp1252").splitlines()
    assert ["needs Linux or macOS" in line for line in complaints if line.startswith("visolve:")] == [True] * 2
    assert "λ" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_client_only_install_calls_a_server_and_says_what_solving_needs(tmp_path, server_url):
    installed = {ROOT / "visolve", ROOT / "service", ROOT / "solver_core"}
    for requirement in set(needed(["httpx", "pydantic"], {})):
        package = metadata.distribution(Requirement(requirement).name)
        installed |= {package.locate_file(file.parts[0]) for file in package.files if file.parts[0][0] not in "._"}
    for path in installed:
        (tmp_path / path.name).symlink_to(path)
    code = f"""
import sys, visolve
from service.cli import main
job = visolve.Client({server_url!r}).submit({REQUEST!a})
assert abs(list(job.stream())[-1].solution.x[0] - 2) < 1e-6 and "solved" in str(job.wait()).lower()
try:
    visolve.solve({REQUEST!a})
except ModuleNotFoundError as error:
    print(error, file=sys.stderr)
assert main(["serve"]) == 2
"""
    solving, serving = run(code, "-S", directory=tmp_path, path=tmp_path).splitlines()
    assert all(word in solving for word in ("numpy", "scipy", "sympy", "pip install ."))
    assert "fastapi" in serving

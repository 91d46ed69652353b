"""Real visolve and Redis processes on loopback, for tests and benchmarks."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

# Generous, for a loaded machine: it is only ever reached by a test that fails.
PATIENCE = 120


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, seconds=PATIENCE):
    """Gives the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.02)
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def start_together(stack, programs):
    """Starts the programs side by side, to be ended with the `ExitStack`."""
    for program in programs:
        program.launch()
        stack.push(program)
    return [program.wait_until_ready() for program in programs]


class Program:
    """A process that can be killed and started again, logging to a file in `directory`."""

    def __init__(self, directory, command, environment=None):
        Path(directory).mkdir(parents=True, exist_ok=True)
        self.command, self.environment = command, environment
        self.log_path = Path(directory) / f"{self.port}.log"

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *exception):
        self.kill()

    def launch(self):
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(self.command, env=self.environment, stdout=log, stderr=log)

    def start(self):
        self.launch()
        return self.wait_until_ready()

    def wait_until_ready(self):
        wait_until(lambda: self.process.poll() is not None or self.is_ready())
        assert self.process.poll() is None, self.log_path.read_text()
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def terminate(self):
        """Gives the exit status."""
        self.process.terminate()
        return self.process.wait(PATIENCE)


class Server(Program):
    """`visolve serve`. Keywords are settings without their `VISOLVE_`: `Server(path, API_KEYS="a,b")`."""

    subcommand = ("serve", "--port")

    def __init__(self, directory, workers=1, **settings):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=PATIENCE, trust_env=False)
        self.workers, self.data_dir = workers, Path(directory) / "data"
        environment = {name: value for name, value in os.environ.items() if not name.startswith("VISOLVE_")}
        environment |= {
            f"VISOLVE_{name}": str(value) for name, value in {"DATA_DIR": self.data_dir, **settings}.items()
        }
        command = [sys.executable, "-m", "service", *self.subcommand, str(self.port), "--workers", str(workers)]
        super().__init__(directory, command, {"OMP_NUM_THREADS": "1", **environment})

    def __exit__(self, *exception):
        self.http.close()
        self.kill()

    def is_ready(self):
        with suppress(httpx.TransportError):
            return self.http.get("/readyz").status_code == 200
        return False

    def children(self):
        return [child for child in psutil.Process(self.process.pid).children() if is_alive(child)]

    def logged(self):
        return [json.loads(line) for line in self.log_path.read_text().splitlines() if line.startswith("{")]

    def metric(self, name):
        """The sum of the samples whose name and labels begin so."""
        lines = self.http.get("/metrics").text.splitlines()
        return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(name))


class Worker(Server):
    """`visolve worker`."""

    subcommand = ("worker", "--metrics-port")

    def is_ready(self):
        with suppress(httpx.TransportError):
            return self.metric("visolve_workers_ready") > 0
        return False


class Redis(Program):
    """`redis-server`, with the durability that a cluster needs. Keywords are further options, with _ for -."""

    def __init__(self, directory, **options):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        options = {
            "bind": "127.0.0.1",
            "port": self.port,
            "dir": directory,
            "appendonly": "yes",
            "appendfsync": "always",
            **options,
        }
        words = (word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", str(value)))
        super().__init__(directory, ["redis-server", *words])

    def is_ready(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)) as connection:
            connection.sendall(b"PING\r\n")
            return connection.recv(5) in (b"+PONG", b"-NOAU")
        return False

    @contextmanager
    def frozen(self):
        """It keeps its connections, and answers none."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


class Nginx(Program):
    """A reverse proxy. `locations` is the inside of its `server` block."""

    program = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")

    def __init__(self, directory, locations):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        scratch = "".join(f"{kind}_temp_path {directory}/{kind};" for kind in kinds)
        site = f"access_log off; {scratch} server {{ listen 127.0.0.1:{self.port}; {locations} }}"
        settings = Path(directory) / "nginx.conf"
        super().__init__(directory, [self.program, "-e", "stderr", "-c", str(settings)])
        settings.write_text(f"daemon off; master_process off; pid {directory}/pid; events {{}} http {{ {site} }}")

    def is_ready(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
        return False


def on_small_disk(directory, size):
    """Words that run a command with a file system of its own at `directory`; None where one cannot be mounted."""
    Path(directory).mkdir(parents=True, exist_ok=True)
    script = f'mount -t tmpfs -o size={size} none "$0" && exec "$@"'
    words = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, str(directory)]
    works = shutil.which("unshare") and subprocess.run([*words, "true"], capture_output=True).returncode == 0
    return words if works else None


def interruptible(command, **keywords):
    """A process that heeds Ctrl-C even when the tests run as a background job, whose children ignore it."""
    return subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **keywords)

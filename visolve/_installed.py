"""What a client-only install lacks, said in one line."""

from importlib.util import find_spec

SOLVER = ("numpy", "orjson", "qdldl", "scipy", "sympy", "threadpoolctl")
SERVER = (*SOLVER, "fastapi", "fastapi_offline", "isal", "platformdirs", "prometheus_client", "psutil", "uvicorn")


def require(modules: tuple[str, ...], purpose: str) -> None:
    if missing := [name for name in modules if find_spec(name) is None]:
        advice = "install visolve with its dependencies (pip install .), or use a server through visolve.Client"
        raise ModuleNotFoundError(f"{purpose} needs {', '.join(missing)}: {advice}", name=missing[0])

"""Checks on what pyproject.toml asks for.

python tests/support/requirements.py lowest    prints pip constraints that hold each dependency at its lower bound
python tests/support/requirements.py wheels    has pip look for wheels of every dependency on other platforms
"""

import subprocess
import sys
import tempfile
import tomllib
from importlib import metadata
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]

# Each platform's markers, and the newest wheel tags that it takes.
PLATFORMS = {
    ("win32", "Windows", "AMD64"): ["win_amd64"],
    ("darwin", "Darwin", "arm64"): ["macosx_14_0_arm64"],
    ("darwin", "Darwin", "x86_64"): ["macosx_14_0_x86_64"],
    ("linux", "Linux", "aarch64"): [f"manylinux{glibc}_aarch64" for glibc in ("_2_28", "_2_26", "2014")],
}


def lowest():
    for line in (
        *PROJECT["dependencies"],
        *(line for extra in PROJECT["optional-dependencies"].values() for line in extra),
    ):
        requirement, semicolon, marker = line.partition(";")
        name, is_bounded, version = requirement.partition(">=")
        if is_bounded:
            print(f"{name.partition('[')[0]}=={version}{semicolon}{marker}")


def needed(lines, markers, extras=("",)):
    """These requirements and all of theirs. pip would read the markers as this machine's, whatever `--platform`."""
    from packaging.requirements import Requirement

    for requirement in map(Requirement, lines):
        if not requirement.marker or any(requirement.marker.evaluate(markers | {"extra": e}) for e in extras):
            yield f"{requirement.name}{requirement.specifier}"
            try:
                theirs = metadata.requires(requirement.name) or []
            except metadata.PackageNotFoundError:
                continue
            yield from needed(theirs, markers, ("", *requirement.extras))


def wheels():
    failed = False
    for (platform, system, machine), tags in PLATFORMS.items():
        markers = {"sys_platform": platform, "platform_system": system, "platform_machine": machine}
        markers["os_name"] = "nt" if platform == "win32" else "posix"
        wanted = sorted(set(needed(PROJECT["dependencies"], markers)))
        with tempfile.TemporaryDirectory() as directory:
            command = [sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check", "--no-deps"]
            command += ["--only-binary=:all:", "--dest", directory, *(f"--platform={tag}" for tag in tags)]
            status = subprocess.run([*command, *wanted]).returncode
            print(
                system, machine, "lacks a wheel" if status else f"has all {len(list(Path(directory).iterdir()))} wheels"
            )
        failed |= bool(status)
    return failed


if __name__ == "__main__":
    sys.exit({"lowest": lowest, "wheels": wheels}[sys.argv[1]]())

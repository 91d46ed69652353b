"""The options of `visolve STUB -AMPL`, from the variable `visolve_options` and then from the arguments."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from service.cli.terminal import UsageError
from visolve._text import clipped

_OPTION = re.compile(r"""([^\s=]+)(?:\s*=\s*|\s+(?![^\s=]+\s*=))?("[^"]*"|'[^']*'|(?<=[\s=])[^\s=]\S*|)""")
_SWITCH = {"0": False, "no": False, "false": False, "off": False, "yes": True, "true": True, "on": True}
_OTHER_NAMES = {
    **dict.fromkeys(("convergence_tolerance", "tol"), "tolerance"),
    **dict.fromkeys(("major_iteration_limit", "max_iter", "maxit"), "max_iterations"),
    **dict.fromkeys(("timelimit", "max_wall_time"), "time_limit"),
    **dict.fromkeys(("output", "output_major_iterations", "outlev"), "log"),
}


@dataclass(slots=True)
class Options:
    algorithm: str = "auto"
    tolerance: float = 1e-8
    max_iterations: int | None = None
    time_limit: float | None = None
    log: bool = True
    url: str | None = None
    warnings: list[str] = field(default_factory=list)


def read_options(variable: str, arguments: Sequence[str]) -> Options:
    options = Options()
    given = (*_pairs(variable), *_pairs(" ".join(map(_quoted, arguments))))
    for key, (name, text) in {_OTHER_NAMES.get(name, name): (name, text) for name, text in given}.items():
        if key in _READERS:
            read, expected = _READERS[key]
            try:
                setattr(options, key, read(text))
            except ValueError:
                raise UsageError(f"the option `{name}` must be {expected}, not `{clipped(text)}`") from None
        elif key != "wantsol":  # The .sol is always written.
            options.warnings.append(f"Warning: visolve has no option `{clipped(name)}`, so it was ignored.")
    return options


def _quoted(argument: str) -> str:
    """An argument may hold spaces without quotes, which the variable may not."""
    name, equals, value = argument.partition("=")
    return f'{name}="{value}"' if equals and name and value[:1] not in ("", '"', "'") and '"' not in value else argument


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """AMPL's users write `name value` as well as `name=value`."""
    return ((name.lower(), value.strip("\"'")) for name, value in _OPTION.findall(text))


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError
    return float(text)


def _count(text: str) -> int:
    if not (float(text) >= 0 and float(text).is_integer()):
        raise ValueError
    return int(float(text))


def _switch(text: str) -> bool:
    return _SWITCH[text.lower()] if text.lower() in _SWITCH else _count(text) > 0


_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "algorithm": (str, "a name"),
    "tolerance": (_positive, "a positive number"),
    "max_iterations": (_count, "a whole number"),
    "time_limit": (_positive, "a positive number of seconds"),
    "log": (_switch, "yes or no"),
    "url": (str, "a server's address"),
}

"""Checks a model's names and sizes, before anything is allocated for it."""

from math import prod

from solver_core.errors import InputError, LimitError
from solver_core.expressions.array_functions import MOST_AXES
from solver_core.expressions.tokens import is_name
from solver_core.model.spec import ModelLimits, ModelSpec
from solver_core.quoting import quoted


def pointer_to(name: str, parent: str = "") -> str:
    return f"{parent}/{name.replace('~', '~0').replace('/', '~1')}"


def declared_names(spec: ModelSpec) -> dict[str, str]:
    """Each name, and what kind of thing it is."""
    declarations = [
        *((name, "set", pointer_to(name, "/problem/sets")) for name in spec.sets),
        *((variable.name, "variable", variable.where) for variable in spec.variables),
        *((name, "parameter", pointer_to(name, "/problem/parameters")) for name in spec.parameters),
        *((name, "definition", source.where) for name, source in spec.definitions.items()),
    ]
    kinds: dict[str, str] = {}
    for name, kind, where in declarations:
        if not (name.isascii() and name.isidentifier()) and not is_name(name):
            array = "; declare an array once, with a `shape`" if "[" in name else ""
            rule = f"a name is letters, digits and underscores, and does not begin with a digit{array}"
            raise InputError(where, f"{quoted(name)} cannot be a name: {rule}")
        if name in kinds:
            twice = f"twice as a {kind}" if kinds[name] == kind else f"both as a {kinds[name]} and as a {kind}"
            raise InputError(where, f"{quoted(name)} is declared {twice}: rename one of them")
        kinds[name] = kind
    return kinds


def count_variables(spec: ModelSpec, limits: ModelLimits) -> int:
    total = 0
    for variable in spec.variables:
        if len(variable.shape) > MOST_AXES:
            raise LimitError(variable.where, f"a variable may have at most {MOST_AXES} axes")
        if variable.shape and min(variable.shape) < 1:
            raise InputError(variable.where, f"{quoted(variable.name)} has no entries: each length must be at least 1")
        total += prod(variable.shape)
        if total > limits.variables:
            detail = (
                f"with {quoted(variable.name)} there are {total:,} variables, and the limit is {limits.variables:,}"
            )
            raise LimitError(variable.where, detail, limit="variables")
    if not total:
        raise InputError("/problem/variables", "the model has no variables")
    return total

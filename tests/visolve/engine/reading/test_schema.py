"""The request's shape is written twice, in the pydantic models and in the reader. Neither may have a field alone.

A new field of a model must be added to one of the requests here.
"""

import copy
import inspect

import pytest
from pydantic import BaseModel

from tests.support.wire import answered, post
from visolve import problem as wire

COO = {"format": "coo", "shape": [1, 2], "row": [0], "col": [0], "data": [1]}
CSR = {"format": "csr", "shape": [1, 2], "indptr": [0, 1], "indices": [1], "data": [1]}
REQUESTS = [
    {
        "problem": {
            "variables": [{"name": "x", "shape": 2, "lower": 0, "upper": 9, "start": 1}],
            "parameters": {"t": 1},
            "definitions": {"d": "x - t"},
            "F": [{"for": "x", "expr": "d", "description": "."}],
            "g": [
                {"name": "a", "expr": "x[0] >= 0", "description": "."},
                {"name": "b", "A": COO, "sense": "<=", "b": [5], "description": "."},
                {"name": "c", "A": CSR, "lower": [0], "upper": [5], "description": "."},
            ],
            "h": [{"name": "e", "A": [[1, -1]], "b": [0], "description": "."}],
            "lower": 0,
            "upper": 9,
        },
        "start": {"x": 1, "y": 0, "z": 0, "z_lower": 0, "z_upper": 0},
        "algorithm": "semismooth",
        "options": {
            "tolerance": 1e-8,
            "max_iterations": 50,
            "time_limit": 10,
            "trace": "none",
            "settings": {},
            "sensitivities": ["t"],
        },
        "cases": [{"t": 2}],
    },
    {"problem": {"F": {"M": [[1]], "q": [1], "description": "."}}},
    {
        "problem": {
            "description": ".",
            "sets": {"firm": ["A", "B"], "plant": {"owner": {"in": "firm", "labels": ["A", "B"]}}},
            "parameters": {"cost": {"shape": "plant", "data": {"A": 1}, "default": 2}},
            "variables": [{"name": "q", "shape": "plant", "description": "."}, {"name": "r", "fixed": 1}],
            "players": [
                {"each": "firm", "variables": ["q"], "minimize": "sum((q - cost)^2, by=plant.owner)", "g": "q >= 0"},
                {"variables": ["r"], "minimize": "r^2", "h": "r == 1", "description": "."},
            ],
        },
        "start": {"values": {"q": {"B": 1}}},
    },
    {"problem": {"minimize": {"P": [[1]], "q": [1], "r": 1}}},
    {"problem": {"variables": ["a"], "maximize": "-a^2"}},
    {
        "problem": {
            "variables": ["a", "b"],
            "minimize": "a^2 + b^2",
            "followers": [{"variables": ["b"], "F": "b - a"}],
        },
        "start": {"adjoint": 0},
        "options": {"solutions": 2},
    },
    {
        "problem": {
            "variables": ["a", "b"],
            "players": [{"name": "A", "variables": ["a"], "minimize": "a^2"}, {"variables": ["b"], "maximize": "-b^2"}],
        }
    },
]
NONSENSE = [{"no": {"such": ["thing"]}}]


def keys_of(model, names):
    return {model.model_fields[name].alias or name: name for name in names}


def objects_in(value, path=()):
    """Each model within a validated request: its place, its type and the keys that it was given."""
    if isinstance(value, BaseModel):
        given = keys_of(type(value), value.model_fields_set)
        yield path, type(value), given
        value = {key: getattr(value, name) for key, name in given.items()}
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from objects_in(item, (*path, step))


def kind_of(request):
    return "sweep" if "cases" in request else "solve"


OBJECTS = [
    (request, *found)
    for request in REQUESTS
    for found in objects_in((wire.SweepRequest if "cases" in request else wire.SolveRequest).model_validate(request))
]


def is_refused_at(request, path, key):
    spoiled = owner = copy.deepcopy(request)
    for step in path:
        owner = owner[step]
    owner[key] = NONSENSE
    status, body = post(spoiled, kind_of(request))
    pointer = "/".join(map(str, ("", *path, key)))
    return status == 422 and any(error["pointer"].startswith(pointer) for error in body["errors"])


@pytest.mark.parametrize("request_", REQUESTS)
def test_the_reader_takes_what_the_models_take(request_):
    answered(request_, kind_of(request_))


def test_the_requests_here_use_every_field():
    for model in vars(wire).values():
        if inspect.isclass(model) and issubclass(model, BaseModel):
            used = {key for _, _, kind, keys in OBJECTS if issubclass(kind, model) for key in keys}
            assert not keys_of(model, model.model_fields).keys() - used, model.__name__


def test_the_reader_reads_every_field_of_the_models():
    ignored = [
        (path, key) for request, path, _, keys in OBJECTS for key in keys if not is_refused_at(request, path, key)
    ]
    assert not ignored


def test_the_reader_takes_no_field_that_the_models_lack():
    assert not [path for request, path, _, _ in OBJECTS if not is_refused_at(request, path, "unheard_of")]

"""pandas in and out."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import visolve
from visolve.errors import InvalidRequestError

PLANTS = pd.DataFrame({"cost": [2.0, 3.0], "note": ["old", "new"]}, pd.Index(["a", "b"], name="plant"))
ROUTES = pd.DataFrame({"plant": ["b", "a", "b"], "year": [2030.0, 2031.0, 2031.0], "toll": [1, 2, 3]})
SETS = {"plant": PLANTS, "year": range(2030, 2032), "route": ROUTES}


def echo(data, shape, sets=SETS, **more):
    return visolve.solve(
        sets=sets, parameters={"p": data}, variables=[{"name": "x", "shape": shape}], F="x - p", **more
    )


@pytest.mark.parametrize("routes", [ROUTES, ROUTES.iloc[::-1], ROUTES.set_index(["plant", "year"])])
def test_a_data_frame_is_a_set_with_links_and_parameters(routes):
    sets, variables = SETS | {"route": routes}, [{"name": "x", "shape": "route"}]
    x = visolve.solve(sets=sets, variables=variables, F="x - toll * cost[route.plant]")["x"]
    assert x.to_dict() == approx({("b", 2030): 3, ("a", 2031): 4, ("b", 2031): 9}) and x.index.names == [
        "plant",
        "year",
    ]


def test_tables_are_aligned_by_label():
    wide = pd.DataFrame([[1, 2], [3, 4]], pd.Index(["b", "a"], name="plant"), ["2031", "2030"])
    tall = wide.rename_axis(columns="year").stack()
    for data in (wide, wide.T, tall, tall.swaplevel(), {"shape": ["plant", "year"], "data": tall.to_dict()}):
        assert echo(data, ["plant", "year"]).solution.x == approx([4, 3, 2, 1])
    sparse = ROUTES.set_index(["year", "plant"])["toll"].iloc[::-1]
    assert echo(sparse, "route").solution.x == approx([1, 2, 3])


@pytest.mark.parametrize(
    "days", [pd.date_range("2026-01-01", periods=3, name="day", tz=zone) for zone in (None, "UTC")]
)
def test_dates_come_back_as_dates(days):
    series = pd.Series([1.0, 2.0, 3.0], days)
    result = echo(series.iloc[::-1], "day", {"day": days})
    assert (result["x"] - series).abs().sum(skipna=False) < 1e-9


def test_a_date_is_found_in_any_usual_spelling():
    days = pd.date_range("2026-01-01", periods=2)
    assert echo(
        {"shape": "day", "data": {"2026-01-02": 2, "2026-01-01 00:00": 1}}, "day", {"day": days}
    ).solution.x == [1, 2]


@pytest.mark.parametrize(
    ("values", "labels", "name", "words"),
    [
        ([1, 2, 3], ["a", "b", "a"], "plant", "`a` is repeated"),
        ([1, np.nan], ["a", "b"], "plant", "no value for `b`"),
        ([1, 2], ["a", None], "plant", "label is missing"),
        ([1, 2], ["a", "B"], "plant", "did you mean `b`?"),
        ([1, 2], ["a", "c"], None, "an axis with no name"),
        ([1, "2,5"], ["a", "b"], "plant", "decimal comma"),
    ],
)
def test_refusals(values, labels, name, words):
    with pytest.raises(InvalidRequestError) as refusal:
        echo(pd.Series(values, pd.Index(labels, name=name)), "plant")
    assert words in str(refusal.value)


def test_bounds_cases_marginals_and_a_sweep_s_table():
    backwards = pd.Series({"b": 1.0, "a": 9.0})
    problem = {
        "sets": {"plant": PLANTS},
        "variables": [{"name": "x", "shape": "plant", "upper": backwards}],
        "F": "x - cost",
    }
    result = visolve.solve(problem, g={"name": "band", "expr": "0 <= x <= 1.5"})
    assert result.marginal("x").to_dict() == approx({"a": 0, "b": -2}, abs=1e-7)
    assert result.marginal("band")["a"] == approx(-0.5) and result.marginal("band (upper)")["a"] == approx(0.5)
    assert "a: 1.5; b: 1" in result._repr_html_()
    table = visolve.sweep(problem, cases={"cost": [backwards, backwards / 2]}).table()
    assert list(table) == ["cost[a]", "cost[b]", "status", "x[a]", "x[b]"] and list(table["x[a]"]) == approx([9, 4.5])
    with pytest.raises(KeyError, match="did you mean 'x'"):
        result["xx"]


def test_without_sets_different_orders_are_warned_of():
    parameters = {"u": pd.Series({"a": 1, "b": 2}), "v": pd.Series({"b": 10, "a": 20})}
    with pytest.warns(UserWarning, match="`u` and `v` hold the same labels in different orders"):
        assert visolve.solve(variables=2, parameters=parameters, F="x - u - v")["x"] == approx([11, 22])


def test_pandas_is_not_imported_unless_it_is_used():
    script = (
        "import sys, visolve; r = visolve.solve(sets={'s': ['a']}, variables=[{'name': 'x', 'shape': 's'}], F='x - 1');"
        "repr(r); assert 'pandas' not in sys.modules; sys.modules['pandas'] = None; assert r['x'].tolist() == [1]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)

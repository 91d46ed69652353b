"""Models over sets, from the request to the labelled response."""

import numpy as np
import pytest
from pytest import approx

import visolve
from visolve.errors import InvalidRequestError, TooLargeError

ROUTES = [
    ("Seattle", "Chicago", 9),
    ("Montréal", "Chicago", 16),
    ("Montréal", "Miami, FL", 11),
    ("O'Hare", "Miami, FL", 4),
]
COSTS = {"Seattle": 20, "Montréal": 15, "O'Hare": 30}


def market(plants=tuple(COSTS), towns=("Chicago", "Miami, FL"), routes=ROUTES, years=(2030, 2031, 2032), **more):
    plant, town, freight = map(list, zip(*routes, strict=True))
    return {
        "sets": {
            "route": {"plant": plant, "town": town},
            "plant": list(plants),
            "town": list(towns),
            "year": list(years),
        },
        "parameters": {"cost": {"shape": "plant", "data": COSTS}, "freight": {"shape": "route", "data": freight}},
        "variables": [
            {"name": "ship", "shape": ["route", "year"]},
            {"name": "price", "shape": ["year", "town"], "start": 30},
        ],
        "lower": 0,
        "definitions": {"made": "sum(ship, by=route.plant)"},
        "F": [
            {"for": "ship", "expr": "(cost + made/50)[route.plant] + freight >= price[route.town]"},
            {"for": "price", "expr": "sum(ship, by=route.town) >= 9000 * 1.1^(year - 2030) / price"},
        ],
    } | more


def value_of(text):
    problem = market()
    problem["sets"] |= {"other": "plant", "north": ["Montréal", "Seattle"], "hour": [1, 2, 3]}
    problem["parameters"] |= {"load": {"shape": "hour", "data": {"1": 5, "2.0": 6}, "default": 7}, "bare": [1, 2, 3]}
    problem["definitions"]["d"] = text
    result = visolve.solve(problem, max_iterations=0)
    return result.axes.get("d", []), result.definitions["d"]


def refusal_of(problem, kind=InvalidRequestError, **more):
    with pytest.raises(kind) as refusal:
        visolve.check(problem, **more)
    return refusal.value.errors[0]


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_labels_and_rows_changes_nothing(seed):
    def shuffled(items):
        return [items[at] for at in rng.permutation(len(items))]

    rng, base = np.random.default_rng(seed), visolve.solve(market())
    other = visolve.solve(market(*map(shuffled, (list(COSTS), ["Chicago", "Miami, FL"], ROUTES, [2030, 2031, 2032]))))
    assert base.status == other.status == "solved"
    for name in ("ship", "price", "made"):
        assert other[name].reindex_like(base[name]).to_numpy() == approx(base[name].to_numpy(), abs=1e-6)


def test_a_labelled_model_is_its_positional_twin():
    twin = visolve.solve(
        variables=[{"name": "ship", "shape": [4, 3]}, {"name": "price", "shape": [3, 2], "start": 30}],
        parameters={"P": np.eye(3)[[0, 1, 1, 2]], "M": np.eye(2)[[0, 0, 1, 1]], "c": [29, 31, 26, 34]},
        F=["c[:, None] + P @ P.T @ ship/50 - M @ price.T", "ship.T @ M - 9000 * 1.1^[[0], [1], [2]] / price"],
        lower=0,
    )
    result = visolve.solve(market())
    assert result.solution.x == approx(twin.solution.x, abs=1e-6)
    assert result.axes == {"ship": ["route", "year"], "price": ["year", "town"], "made": ["plant", "year"]}
    assert result.labels["route"][2] == ["Montréal", "Miami, FL"] and result.links == {"route": ["plant", "town"]}


@pytest.mark.parametrize(
    ("text", "axes", "value"),
    [
        ("cost['O''Hare'] + cost[\"O'Hare\"] + cost[‘Seattle’]", [], 80),
        ("cost[north]", ["north"], [15, 20]),
        ("(cost - cost[other])[:2, 'Seattle']", ["plant[:-1]"], [0, -5]),
        ("(cost * cost[other])[plant, plant]", ["plant"], [400, 225, 900]),
        ("(load * cost)['Seattle']", ["hour"], [100, 120, 140]),
        ("(load * cost)[..., 0]", ["hour"], [100, 120, 140]),
        ("freight['Montréal', 'Chicago']", [], 16),
        ("sum(1, by=route.plant)", ["plant"], [1, 2, 1]),
        ("sum(freight, by=(route.town, route.plant))", ["town", "plant"], [[9, 16, 0], [0, 11, 4]]),
        ("sum(freight[1:], by=route.town)", ["town"], [16, 15]),
        ("where(route.plant == 'Montréal', freight, 0)", ["route"], [0, 16, 11, 0]),
        ("sum(where(plant != other, cost, 0), axis=plant)", ["other"], [45, 50, 35]),
        ("where(plant > 'Seattle', 1, 0)", ["plant"], [0, 1, 1]),
        ("diff(load^2)", ["hour[1:]"], [11, 13]),
        ("shift(load, 1, fill=cost)['Seattle']", ["hour"], [20, 5, 6]),
        ("max(cumsum(cost * load, axis=hour), axis=(plant, hour))", [], 540),
        ("(cost * load) @ cost", ["hour"], [7625, 9150, 10675]),
        ("load['3'] + load[-1] + year[0]", [], 2044),
        ("reshape(cost, -1) * bare", [], [20, 30, 90]),
    ],
)
def test_expressions_over_sets(text, axes, value):
    found = value_of(text)
    assert found[0] == axes and np.array(found[1]) == approx(np.array(value))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("cost + bare", "`bare` is a vector of 3 entries with no named axes, but `cost` is over `plant`"),
        ("load[1:] - load[:-1]", "different labels on the axis `hour`"),
        ("cost['seattle']", "did you mean `Seattle`? They differ only in capitals"),
        ("cost['Seattle ']", "spaces at an end"),
        ("cost[Seattle]", "put it in quotes"),
        ("cost[town]", "`Chicago` is not a label of `plant`"),
        ("(cost * cost[other])['Seattle']", "fits both `plant` and `other`"),
        ("(cost * load)[0]", "a position fits any axis"),
        ("load[1]", "1 could be a position or a label of `hour`"),
        ("year[2031:]", "2031 could be a position or a label of `year`"),
        ("cost[route.plnt]", "did you mean `plant`?"),
        ("sum(cost, axis=year)", "there is no axis `year`: the argument is over `plant`"),
        ("sum(cost, by=plant)", "is not a link"),
        ("cumsum(cost * load)", "say which"),
        ("plant * 2", "not numbers"),
        ("bare[plant]", "no named axes"),
        ("concatenate([cost, cost])", "goes by position"),
    ],
)
def test_expressions_that_are_refused(text, words):
    with pytest.raises(InvalidRequestError) as refusal:
        value_of(text)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("field", "change", "pointer", "words"),
    [
        ("sets", {"year": [2030, 2031, "2030"]}, "/year/2", "`2030` is repeated"),
        ("sets", {"year": [2030, None]}, "/year/1", "is missing"),
        ("sets", {"year": [2030.5]}, "/year/0", "whole number"),
        ("sets", {"year": "period", "period": "year"}, "/period", "circle"),
        ("sets", {"town": ["Chicago", "Miami"]}, "/route/town/2", "`Miami, FL` is not a label of `town`"),
        ("sets", {"route": {"plant": ["Seattle"] * 2, "town": ["Chicago"] * 2}}, "/route", "`Seattle, Chicago` is rep"),
        ("parameters", {"cost": {"shape": "plant", "data": {"Seattle": 1}}}, "/cost/data", "no value for `Montréal`"),
        ("parameters", {"cost": {"shape": "plant", "data": {"Seatle": 1}}}, "/cost/data/Seatle", "mean `Seattle`"),
        ("parameters", {"cost": {"shape": "plant", "data": [1, 2]}}, "/cost/data", "`plant` has 3 labels"),
        ("parameters", {"cost": {"shape": "plant", "data": [1, 2, "inf"]}}, "/cost", "only bounds may read it"),
        ("parameters", {"plant": 1}, "/plant", "both as a set and as a parameter"),
    ],
)
def test_data_that_is_refused(field, change, pointer, words):
    error = refusal_of(market(**{field: market()[field] | change}))
    assert error.pointer == f"/problem/{field}{pointer}" and words in error.detail


def test_an_axis_left_over_is_named_with_its_cure():
    error = refusal_of(market(F=[{"for": "ship", "expr": "freight - price"}, {"for": "price", "expr": "price"}]))
    assert "`town` is left over" in error.detail and "`v[route.town]`" in error.detail


def test_a_product_of_sets_is_limited(monkeypatch):
    monkeypatch.setenv("VISOLVE_MAX_ENTRIES", "1000")
    sets = {"a": list(range(100)), "b": "a"}
    parameters = {"p": {"shape": ["a", "b"], "data": {}, "default": 0}}
    assert (
        "`a` × `b`"
        in refusal_of({"variables": ["x"], "F": "x"}, TooLargeError, sets=sets, parameters=parameters).detail
    )


def test_rows_for_parts_fixed_entries_and_relations():
    problem = {
        "sets": {"year": [2030, 2031, 2032]},
        "variables": [{"name": "k", "shape": "year", "fixed": {"2030": 8}, "upper": 9}],
        "F": [{"for": "k[1:]", "expr": "diff(k) == -shift(k, 1)[1:]/2"}, {"for": "k['2030']", "expr": "k == 8"}],
    }
    result = visolve.solve(problem)
    assert result.values["k"] == approx([8, 4, 2]) and not result.diagnostics.warnings
    problem["F"][1]["expr"] = "k <= 5"
    (warning,) = visolve.solve(problem).diagnostics.warnings
    assert warning.code == "relation_not_met" and "k[2030] (off by 3)" in warning.message
    assert "no block for `k[2030]`" in refusal_of(problem, F=problem["F"][:1]).detail
    assert (
        "already has a block for `k[2032]`"
        in refusal_of(problem, F=[*problem["F"], {"for": "k[-1]", "expr": 0}]).detail
    )


def test_rows_in_order_are_laid_out_as_their_variable():
    sets, data = {"a": ["p", "q"], "b": ["r", "s"]}, {"c": {"shape": ["b", "a"], "data": [[1, 2], [3, 4]]}}
    result = visolve.solve(sets=sets, parameters=data, variables=[{"name": "x", "shape": ["a", "b"]}], F="-c + x")
    assert result.solution.x == approx([1, 3, 2, 4])


def test_labels_in_checks_certificates_and_starts():
    check = visolve.check(market(), start={"values": {"price": {"2031": {"Chicago": 7}}}})
    assert check.F[0].name == "ship[Seattle, Chicago, 2030]" and "cost[Seattle]" in check.F[0].text
    assert check.start.x[12:] == [30, 30, 7, 30, 30, 30]
    result = visolve.solve(
        market(g={"name": "cap", "expr": "made['Seattle', '2031'] + 1 <= where(town == 'Chicago', 0, 9)"})
    )
    assert result.status == "infeasible" and "cap[Chicago]" in result.certificate.rows
    solved = visolve.solve(market())
    assert visolve.check(market(), start={"values": solved.values}).start.x == solved.solution.x


def test_cases_by_label_and_the_derivatives_of_definitions():
    base, moved = visolve.sweep(market(), cases=[{}, {"cost": {"Seattle": 20.0001}}], sensitivities=["cost"]).results
    assert moved.parameters == {"cost": [20.0001, 15, 30]}
    for name in ("made", "price"):
        slope = base.sensitivity(name, "cost")["Seattle"].to_numpy()
        assert slope == approx((moved[name] - base[name]).to_numpy().ravel() / 1e-4, rel=1e-3, abs=1e-3)


def test_a_player_for_each_label():
    game = {
        "sets": {"firm": ["A", "B"], "unit": {"labels": ["u", "v"], "firm": ["B", "A"]}},
        "variables": [{"name": "q", "shape": "unit"}],
        "definitions": {"sales": "sum(q, by=unit.firm)"},
    }
    player = {"each": "firm", "variables": ["q"], "maximize": "(12 - sum(q)) * sales"}
    result = visolve.solve(game, players=[player | {"g": "sales <= where(firm == 'A', 2, 9)"}])
    assert result.values["q"] == approx([5, 2])
    assert [(own.name, own.objective) for own in result.players] == [("A", approx(10)), ("B", approx(25))]
    assert visolve.solve(game, players=[player | {"g": "sales + sum(q) <= 9"}]).values["q"] == approx([3, 3])
    assert "must be over all of `firm`" in refusal_of(game, players=[player | {"maximize": "sum(q)"}]).detail

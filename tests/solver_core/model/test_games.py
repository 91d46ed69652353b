"""Players with rows of their own. An equilibrium is checked by solving each player's problem with SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

import visolve
from tests.support.wire import answered, refused, solved, warning_codes


def river(seed, firms=4):
    """Each firm's own cap counts its rivals' output too, with weights of its own."""
    rng = np.random.default_rng(seed)
    data = {"cost": rng.uniform(1, 4, firms), "cap": rng.uniform(2, 9, firms)}
    return data | {"W": np.eye(firms) + rng.uniform(0, 0.25, (firms, firms))}


def river_game(data, unit=1.0, money=1.0):
    players = [
        {
            "variables": [f"u[{i}]"],
            "maximize": f"{money}*(20 - sum(q) - cost[{i}])*q[{i}]",
            "g": f"W[{i}] @ q + q[{i}]^2/10 <= cap[{i}]",
        }
        for i in range(len(data["cap"]))
    ]
    return {
        "variables": [{"name": "u", "shape": len(players), "lower": 0}],
        "definitions": {"q": f"{unit}*u"},
        "parameters": {name: values.tolist() for name, values in data.items()},
        "players": players,
    }


def best_reply(data, q, i):
    def at(own):
        return np.where(np.arange(q.size) == i, own, q)

    room = {"type": "ineq", "fun": lambda own: data["cap"][i] - data["W"][i] @ at(own) - own[0] ** 2 / 10}
    found = minimize(
        lambda own: (at(own).sum() + data["cost"][i] - 20) * own[0],
        [0.0],
        bounds=[(0, None)],
        constraints=room,
        tol=1e-12,
    )
    return found.x[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("unit", "money"), [(1, 1), (1e6, 1e-7), (1e-4, 1e3)])
def test_no_player_has_a_better_reply(seed, unit, money):
    data = river(seed)
    result = solved(river_game(data, unit, money))
    q = np.array(result["definitions"]["q"])
    assert [best_reply(data, q, i) for i in range(q.size)] == approx(q, abs=1e-5)
    assert max(result["solution"]["z"]) > 0
    assert "not_a_minimum" not in warning_codes(result)


@pytest.mark.parametrize("algorithm", ["semismooth", "interior_point", "qp_free", "continuation", "broyden"])
def test_the_methods_that_apply_agree(algorithm):
    game = river_game(river(0))
    assert solved(game, algorithm=algorithm)["values"]["u"] == approx(solved(game)["values"]["u"], abs=1e-6)


@pytest.mark.parametrize("algorithm", ["projection", "gap_newton"])
def test_a_moving_set_is_refused_where_one_fixed_set_is_needed(algorithm):
    assert "rival's variable" in refused({"problem": river_game(river(0)), "algorithm": algorithm})["detail"]


def test_sensitivities_match_a_sweep():
    game = river_game(river(1))
    slopes = np.array(solved(game, options={"sensitivities": ["cap"]})["sensitivities"]["cap"]).sum(axis=1)
    cases = [{"cap": [cap + step for cap in game["parameters"]["cap"]]} for step in (-1e-4, 1e-4)]
    low, high = (case["values"]["u"] for case in answered({"problem": game, "cases": cases}, "sweep")["results"])
    assert slopes == approx(np.subtract(high, low) / 2e-4, abs=1e-3)


def two_players(first, second, **more):
    players = [{"variables": ["a"], "minimize": "(a - 1)^2"} | first, {"variables": ["b"]} | second]
    return {"variables": ["a", "b"], "players": players, **more}


def test_a_rivals_row_does_not_bind():
    """Were b's row shared, a would give way too."""
    result = solved(two_players({}, {"minimize": "(b - 1)^2", "g": {"A": [[1, 1]], "sense": "<=", "b": [1]}}))
    assert result["solution"]["x"] == approx([1, 0])
    assert result["constraints"]["g"][0]["players"] == [1]


@pytest.mark.parametrize("cost", ["-a^2", "a^2 - 4*a^4"])
def test_a_rivals_row_does_not_hide_a_better_reply(cost):
    """At 0 the first player's slope is 0, and only the second's row says that a must stay there."""
    game = two_players({"minimize": cost}, {"minimize": "(b - 1)^2", "h": "a + b == 0"}, lower=-1, upper=1)
    assert "not_a_minimum" in warning_codes(solved(game, algorithm="semismooth", start={"x": 0, "y": 2}))
    assert abs(solved(game, start={"x": 0, "y": 2})["values"]["a"]) == approx(1)


@pytest.mark.parametrize("firms", [2, 300])
def test_copies_of_a_row_that_binds(firms):
    game = {"sets": {"firm": list(range(firms))}, "variables": [{"name": "q", "shape": "firm"}]}
    player = {"each": "firm", "variables": ["q"], "minimize": "(q - 2)^2"}
    result = solved(game | {"players": [player | {"g": f"sum(q) + 0*q <= {firms}"}]})
    (warning,) = result["diagnostics"]["warnings"]
    assert warning["code"] == "not_unique"
    assert "Moving the row to the problem's `g`" in warning["message"]
    assert result["diagnostics"]["iterations"] < 30
    shared = solved(game | {"players": [player], "g": f"sum(q) <= {firms}"})
    assert (shared["values"]["q"], warning_codes(shared)) == (approx([1] * firms), [])


def test_a_market_beside_price_takers():
    result = visolve.solve(
        sets={"firm": ["A", "B"]},
        parameters={"cost": {"shape": "firm", "data": [1, 3]}},
        variables=["price", {"name": "q", "shape": "firm"}],
        lower=0,
        players=[
            {"name": "firm", "each": "firm", "variables": ["q"], "maximize": "(price - cost)*q - q^2/2"},
            {"name": "market", "variables": ["price"], "F": "sum(q) >= 11 - price"},
        ],
    )
    assert result.solution.x == approx([5, 4, 2])
    assert [result.players[key].objective for key in ("A", "firm[B]", "market", 0)] == [
        approx(8),
        approx(2),
        None,
        approx(8),
    ]


@pytest.mark.parametrize(
    "F",
    [
        ["c - 3", "a - 1"],
        [{"for": "a", "expr": "a - 1"}, {"for": "c", "expr": "c - 3"}],
        {"M": [[0, 0, 1], [1, 0, 0]], "q": [-3, -1]},
    ],
)
def test_a_players_rows_follow_its_variables(F):
    players = [{"variables": ["c", "a"], "F": F}, {"variables": ["b"], "minimize": "(b - 2*a)^2"}]
    game = {"variables": ["a", "b", "c"], "upper": [9, 9, 2.5], "players": players}
    assert solved(game)["solution"]["x"] == approx([1, 2, 2.5])


def test_a_markets_row_that_jumps_has_no_root():
    game = two_players({}, {"F": "where(b < 1, (b - 1)^3, 5)"})
    assert "jump" in warning_codes(answered({"problem": game, "algorithm": "semismooth"}))


def test_a_steep_cost_is_least_on_its_bound_beside_a_market():
    game = two_players({"minimize": "sqrt(a) + a*b"}, {"F": "b - 2"}, lower=0)
    assert solved(game)["solution"]["x"] == approx([0, 2])


def test_a_quasi_variational_inequality():
    players = [{"variables": ["x"], "F": "x - 9", "g": "x <= 1 + at/2"}, {"variables": ["at"], "F": "at - x"}]
    assert solved({"variables": ["x", "at"], "players": players})["solution"]["x"] == approx([2, 2])


@pytest.mark.parametrize("size", [1, 300])
def test_a_check_lists_the_owners(size):
    players = [{"name": "P", "variables": ["a"], "F": "a", "h": "a == b"}, {"variables": ["b"], "F": "b"}]
    variables = [{"name": "a", "shape": size}, "b"]
    owners = visolve.check(variables=variables, players=players, g="b >= 0").owners
    suffix = "[0]" if size == 1 else ""
    assert [(own.name, own.variables, own.g, own.h) for own in owners] == [
        ("P", [f"a{suffix}"], [], [f"players[0].h{suffix}"]),
        ("players[1]", ["b"], [], []),
        ("shared", [], [f"g{suffix}"], []),
    ]


@pytest.mark.parametrize(
    ("second", "pointer", "words"),
    [
        ({"F": "b", "minimize": "b"}, "", "exactly one of"),
        ({"F": []}, "", "exactly one of"),
        ({"F": ["b", "a"]}, "/F", "2 rows, but the player chooses 1 entry"),
        ({"F": {"for": "a", "expr": "b"}}, "/F/for", "`a` is not in this player's `variables`"),
        ({"F": ["b", "b"], "variables": ["b", "b"]}, "/variables", "listed twice"),
        ({"F": "b", "variables": ["a"]}, "/variables/0", "belongs to both"),
        ({"F": "b", "g": "a == b"}, "/g", "belongs in `h`"),
    ],
)
def test_a_malformed_player_is_refused_with_its_place(second, pointer, words):
    error = refused({"problem": two_players({}, second)})
    assert error["pointer"] == f"/problem/players/1{pointer}"
    assert words in error["detail"]

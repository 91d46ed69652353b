"""Real Pyomo drives the command, on models whose answers are known in closed form."""

import logging
import math
import os
import sys
from pathlib import Path

import pyomo.environ as pe
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

from service.cli import main
from tests.support import pyomo_models


@pytest.fixture
def process(monkeypatch):
    """The installed command, as users run it."""
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    return pe.SolverFactory("visolve")


@pytest.fixture(params=["names", "no names"])
def solve(request, process, monkeypatch):
    """Pyomo writes and reads the files, but the command runs in this process, which spares each test its start."""
    monkeypatch.setattr(process, "_get_version", lambda: (0, 0, 0, 0))
    monkeypatch.setattr(process, "_execute_command", lambda command: (main(command.cmd[1:]), ""))

    def run(model, solved=True, **arguments):
        model.dual, model.rc = pe.Suffix(direction=pe.Suffix.IMPORT), pe.Suffix(direction=pe.Suffix.IMPORT)
        result = process.solve(model, **{"symbolic_solver_labels": request.param == "names"} | arguments)
        assert pe.check_optimal_termination(result) == solved, result.solver.message
        return result.solver

    return run


def power_market(money=1.0, energy=1.0):
    """Wind is at its capacity of 30, coal sets the price of 40, and oil is idle."""
    m, cost = pe.ConcreteModel(), {"wind": 0, "coal": 20, "oil": 90}
    m.output, m.rent = pe.Var(list(cost), initialize=energy), pe.Var(initialize=0)
    m.price = pe.Var(bounds=(1e-3 * money, None), initialize=10 * money)
    m.demand = pe.Expression(expr=2000 * energy * money / m.price)
    extra = {"wind": m.rent, "coal": m.output["coal"] * money / energy, "oil": m.output["oil"] * money / energy}
    m.profit = Complementarity(
        list(cost), rule=lambda m, k: complements(m.output[k] >= 0, cost[k] * money + extra[k] - m.price >= 0)
    )
    m.capacity = Complementarity(expr=complements(m.rent >= 0, 30 * energy - m.output["wind"] >= 0))
    m.balance = pe.Constraint(expr=sum(m.output.values()) == m.demand)
    return m


def test_changing_one_word_solves_a_market(process, capsys):
    m = power_market()
    assert process.available()
    pe.assert_optimal_termination(process.solve(m, tee=True, options={"convergence_tolerance": 1e-9, "crash": "a b"}))
    assert [m.price(), m.rent(), *(q() for q in m.output.values())] == approx([40, 40, 30, 20, 0])
    assert m.profit["oil"].bv() == approx(50)
    log = capsys.readouterr().out
    assert "iteration  residual" in log
    assert "no option `crash`" in log


@pytest.mark.parametrize(("money", "energy"), [(1, 1), (1e-9, 1e-9), (1e6, 1e-6), (1e3, 1e5)])
@pytest.mark.parametrize("transformed", [False, True])
def test_a_market_in_any_units(solve, money, energy, transformed):
    m = power_market(money, energy)
    if transformed:
        pe.TransformationFactory("mpec.nl").apply_to(m)
    solve(m)
    assert [m.price() / money, m.output["coal"]() / energy, m.profit["oil"].bv() / money] == approx([40, 20, 50])


@pytest.mark.parametrize("sense", [pe.minimize, pe.maximize])
@pytest.mark.parametrize("copies", [1, 50])
def test_a_programme_has_duals_in_pyomo_s_signs(solve, sense, copies):
    m, each = pe.ConcreteModel(), range(copies)
    m.x = pe.Var(range(8), each, initialize=1, bounds=lambda m, i, k: {5: (6, None), 6: (None, 1)}.get(i, (None, None)))
    m.x[7, :].fix(2)
    m.most = pe.Constraint(each, rule=lambda m, k: pe.exp(m.x[0, k]) <= 1)
    m.least = pe.Constraint(each, rule=lambda m, k: m.x[7, k] * m.x[1, k] + 1 >= 15)
    m.equal = pe.Constraint(each, rule=lambda m, k: m.x[2, k] == 1)
    m.band = pe.Constraint([3, 4], each, rule=lambda m, i, k: (-9, m.x[i, k], 2) if i == 3 else (9, m.x[i, k], 20))
    m.goal = pe.Objective(expr=int(sense) * sum((x - 4) ** 2 for x in m.x.values()), sense=sense)
    solve(m)
    k = copies - 1
    assert [x() for x in m.x[:, k]] == approx([0, 7, 1, 2, 9, 6, 1, 2], abs=1e-7)
    rows = m.most[k], m.least[k], m.equal[k], m.band[3, k], m.band[4, k]
    assert [int(sense) * m.dual[row] for row in rows] == approx([-8, 3, -6, -4, 10])
    assert [int(sense) * m.rc[m.x[i, k]] for i in (4, 5, 6)] == approx([0, 4, -6])


@pytest.mark.parametrize("transformation", [None, "mpec.nl"])
@pytest.mark.parametrize("followers", [1, 45])
def test_a_leader_anticipates_its_followers(solve, transformation, followers):
    """Stackelberg with demand 13 − Q and unit costs of 1: the leader makes 6, or its quota."""
    m = pe.ConcreteModel()
    m.lead, m.total, m.follow = pe.Var(bounds=(0, None)), pe.Var(), pe.Var(range(followers))
    m.adds_up = pe.Constraint(expr=m.total == m.lead + sum(m.follow.values()))
    m.quota = pe.Constraint(expr=m.lead <= 4)
    m.reply = Complementarity(
        range(followers),
        rule=lambda m, i: complements(m.follow[i] >= 0, m.lead + sum(m.follow.values()) + m.follow[i] >= 12),
    )
    m.profit = pe.Objective(expr=(12 - m.total) * m.lead, sense=pe.maximize)
    if transformation:
        pe.TransformationFactory(transformation).apply_to(m)
    solve(m)
    share = 1 / (followers + 1)
    assert [m.lead(), m.follow[0](), m.profit(), m.dual[m.quota]] == approx([4, 8 * share, 32 * share, 4 * share])
    assert m.dual[m.reply[0].bc] == approx(4 * share)  # The follower's cost rises with this row's constant.


def test_a_follower_with_an_equation_and_a_pair_of_expressions(solve):
    """Bard's example 5.1 through its follower's KKT conditions: the local optima are 17 and 25."""
    m = pe.ConcreteModel()
    m.x, m.y, m.z = pe.Var(bounds=(0, None)), pe.Var(bounds=(0, None)), pe.Var(range(3))
    slacks = [3 * m.x - m.y - 3, -m.x + 0.5 * m.y + 4, -m.x - m.y + 7]
    m.stationary = pe.Constraint(expr=2 * (m.y - 1) - 1.5 * m.x + m.z[0] - 0.5 * m.z[1] + m.z[2] == 0)
    m.pairs = Complementarity(range(3), rule=lambda m, i: complements(slacks[i] >= 0, 2 * m.z[i] >= 0))
    m.goal = pe.Objective(expr=(m.x - 5) ** 2 + (2 * m.y + 1) ** 2)
    solve(m)
    assert [m.x(), m.y(), m.goal()] in (approx([1, 0, 17], abs=1e-6), approx([5, 2, 25]))


@pytest.mark.parametrize(("bounds", "root"), [((0, None), 3), ((None, 0), -2), ((3, 9), 3)])
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("unit", [1, 1e-10])
def test_a_bound_chooses_a_root(solve, bounds, root, paired, unit):
    m = pe.ConcreteModel()
    m.x = pe.Var(bounds=[side and side * unit for side in bounds])
    m.x.set_value(-root * unit, skip_validation=True)
    m.roots = pe.Constraint(expr=m.x**2 - unit * m.x == 6 * unit**2)
    if paired:
        m.y = pe.Var()
        m.pair = Complementarity(expr=complements(m.y >= 0, m.y - m.x >= 0))
    solve(m)
    assert m.x() / unit == approx(root)


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
@pytest.mark.parametrize("side", ["bound", "row"])
def test_a_side_condition_excuses_no_equation(solve, unit, side):
    m = pe.ConcreteModel()
    m.x, m.y = pe.Var(bounds=(0 if side == "bound" else None, None)), pe.Var()
    m.pair = Complementarity(expr=complements(m.y >= 0, m.y + m.x >= unit))
    m.debt = pe.Constraint(expr=m.x == -unit)
    if side == "row":
        m.solvent = pe.Constraint(expr=m.x + m.y >= 3 * unit)
    solve(m, solved=False)


def test_an_inequality_beside_pairs_chooses_a_solution(solve):
    m = pe.ConcreteModel()
    m.x = pe.Var(initialize=0)
    m.pair = Complementarity(expr=complements(m.x >= 0, 2 - m.x >= 0))
    m.away = pe.Constraint(expr=(1, m.x, 5))
    solve(m)
    assert m.x() == approx(2)


def test_branches_and_every_function_that_pyomo_writes(solve):
    functions = "log log10 sqrt exp sin cos tan sinh cosh tanh asin acos atan asinh atanh"
    m, names = pe.ConcreteModel(), functions.split()
    m.x, m.y, m.z = pe.Var(names, initialize=0.4), pe.Var(initialize=-1), pe.Var(initialize=2)
    m.each = pe.Constraint(names, rule=lambda m, f: getattr(pe, f)(m.x[f]) == getattr(math, f)(0.5))
    m.guarded = pe.Constraint(expr=pe.Expr_if(pe.inequality(1, m.y, 9), pe.log(m.y), m.y - 1) == -4)
    m.other = pe.Constraint(expr=pe.acosh(m.z) * abs(m.y) + 2**m.z == 3 * math.acosh(3) + 8)
    solve(m)
    assert [m.y(), m.z(), *(x() for x in m.x.values())] == approx([-3, 3] + [0.5] * len(names))


@pytest.mark.parametrize("family", pyomo_models.FAMILIES)
def test_large_models_hold_by_pyomo_s_own_evaluation(solve, family):
    m = family(400)
    solve(m)
    for pair in m.component_data_objects(pe.Block):
        body, partner = pair.bv(), next(v for v in m.component_data_objects(pe.Var) if id(v) == pair.c._vid)
        assert min(body, partner() - partner.lb) == approx(0, abs=1e-7)
    for row in m.component_data_objects(pe.Constraint):
        assert min(row.lslack(), row.uslack()) > -1e-7


def test_why_a_model_is_infeasible_reaches_the_user(solve, caplog):
    m = pe.ConcreteModel()
    m.plant = pe.Block(["north", "south"])
    for plant in m.plant.values():
        plant.output = pe.Var(bounds=(0, 4))
    m.demand = pe.Constraint(["peak hour"], rule=lambda m, _: sum(plant.output for plant in m.plant.values()) >= 9)
    m.cost = pe.Objective(expr=m.plant["north"].output ** 2)
    with caplog.at_level(logging.WARNING):
        result = solve(m, solved=False, symbolic_solver_labels=True)
    assert result.termination_condition == pe.TerminationCondition.infeasible
    assert "demand[peak hour]" in caplog.text.replace("'", "")
    assert "plant[south].output <= 4" in caplog.text
    assert "\\x3a" not in caplog.text


def test_a_stall_a_limit_and_an_unbounded_objective_raise_nothing(solve):
    m = pe.ConcreteModel()
    m.x = pe.Var(initialize=1)
    m.no_root = pe.Constraint(expr=m.x**2 == -1)
    assert "no_root" in solve(m.clone(), solved=False, symbolic_solver_labels=True).message
    assert solve(power_market(), solved=False, options={"max_iterations": 1}).id == 400
    m.no_root.deactivate()
    m.goal = pe.Objective(expr=m.x)
    assert solve(m, solved=False).termination_condition == pe.TerminationCondition.unbounded


@pytest.mark.parametrize("words", ["integer", "special ordered", "`floor`", "not square"])
def test_a_refusal_says_why(solve, words):
    m = pe.ConcreteModel()
    m.x = pe.Var(range(2), bounds=(0, 3), within=pe.Integers if words == "integer" else pe.Reals)
    m.row = pe.Constraint(expr=(pe.floor(m.x[0]) if words == "`floor`" else m.x[0]) + m.x[1] >= 1)
    if words == "special ordered":
        m.one = pe.SOSConstraint(var=m.x, sos=1)
    if words == "not square":
        m.pair = Complementarity(expr=complements(m.x[0] >= 0, m.x[0] + m.x[1] >= 2))
    result = solve(m, solved=False, load_solutions=False)
    assert words in result.message
    assert 500 <= result.id < 600

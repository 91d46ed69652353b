"""Pyomo models of any size, in the shapes that users write."""

import math
import random

import pyomo.environ as pe
from pyomo.mpec import Complementarity, complements


def obstacle(size):
    """A membrane over a floor: a stencil and one nonlinear term a row."""
    side, m = math.isqrt(size), pe.ConcreteModel()
    grid = range(side), range(side)
    m.u = pe.Var(*grid, initialize=0)

    def contact(m, i, j):
        around = sum(m.u[at] for at in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)) if at in m.u)
        return complements(m.u[i, j] >= -0.02, 4 * m.u[i, j] - around + pe.exp(m.u[i, j]) / side**2 >= 0)

    m.contact = Complementarity(*grid, rule=contact)
    return m


def trade(size, lowest_price=None):
    """Shipments between regions, whose prices are in no pair: they clear the markets by plain equations."""
    side, m, draw = math.isqrt(size), pe.ConcreteModel(), random.Random(0).uniform
    regions = [f"r{index}" for index in range(side)]
    m.ship = pe.Var(regions, regions, initialize=1)
    m.price = pe.Var(regions, initialize=5, bounds=(lowest_price, None))
    m.output = pe.Var(regions, initialize=1)
    m.made = pe.Constraint(regions, rule=lambda m, i: m.output[i] == sum(m.ship[i, j] for j in regions))
    m.cost = pe.Expression(regions, rule=lambda m, i: draw(1, 3) + 0.01 * m.output[i] ** 2)
    m.profit = Complementarity(
        regions,
        regions,
        rule=lambda m, i, j: complements(m.ship[i, j] >= 0, m.cost[i] + draw(0, 2) + m.ship[i, j] >= m.price[j]),
    )
    m.market = pe.Constraint(
        regions, rule=lambda m, j: sum(m.ship[i, j] for i in regions) == draw(20, 60) * m.price[j] ** -1.2
    )
    return m


def cournot(size):
    """Every row holds one named expression."""
    m, draw = pe.ConcreteModel(), random.Random(0).uniform
    m.q = pe.Var(range(size), initialize=1)
    m.total = pe.Var(initialize=size)
    m.adds_up = pe.Constraint(expr=m.total == sum(m.q.values()))
    m.price = pe.Expression(expr=10 * size / m.total)
    m.firm = Complementarity(
        range(size),
        rule=lambda m, i: complements(m.q[i] >= 0, draw(1, 12) + draw(1, 2) * m.q[i] ** 2 >= m.price),
    )
    return m


def control(size):
    """A programme: nonlinear dynamics, and one long sum for the objective."""
    steps, m = size // 2, pe.ConcreteModel()
    m.x = pe.Var(range(steps + 1), initialize=1)
    m.u = pe.Var(range(steps), bounds=(-0.5, 0.5), initialize=0)
    m.x[0].fix(1)
    m.move = pe.Constraint(range(steps), rule=lambda m, t: m.x[t + 1] == m.x[t] + (m.u[t] - m.x[t] ** 3) / steps)
    m.effort = pe.Objective(expr=sum((m.x[t + 1] - t / steps) ** 2 + 0.1 * m.u[t] ** 2 for t in range(steps)))
    return m


def transport(size):
    """A linear programme, which is what Pyomo builds and writes fastest."""
    side, m, draw = math.isqrt(size), pe.ConcreteModel(), random.Random(0).uniform
    m.ship = pe.Var(range(side), range(side), bounds=(0, None))
    m.supply = pe.Constraint(range(side), rule=lambda m, i: sum(m.ship[i, j] for j in range(side)) <= draw(2, 3))
    m.demand = pe.Constraint(range(side), rule=lambda m, j: sum(m.ship[i, j] for i in range(side)) >= draw(1, 2))
    m.cost = pe.Objective(expr=sum(draw(1, 9) * ship for ship in m.ship.values()))
    return m


FAMILIES = (obstacle, trade, cournot, control, transport)


def written(model, path, names=True):
    """Writes the .nl file as a solve would, and returns its path."""
    pe.TransformationFactory("mpec.nl").apply_to(model)
    model.write(str(path), format="nl", io_options={"symbolic_solver_labels": names})
    return path

"""Seeded models on which a small residual misleads. Each gives a problem, and values that are known by other means."""

import numpy as np
from scipy.optimize import brentq, linprog, minimize


def logit_prices(rng):
    """Every row fades as the prices grow."""
    firms, slope = int(rng.integers(1, 4)), 10 ** rng.uniform(-2, 2)
    cost = rng.uniform(5, 20, firms) / slope
    quality = slope * cost + rng.uniform(0, 2, firms)

    def shares(price):
        return np.exp(quality - slope * price) / (1 + np.exp(quality - slope * price).sum())

    price = cost
    for _ in range(500):
        price = (price + cost + 1 / (slope * (1 - shares(price)))) / 2
    return {
        "variables": [{"name": "price", "shape": firms, "lower": 0}],
        "parameters": {"cost": cost, "quality": quality, "slope": slope},
        "definitions": {"pull": "exp(quality - slope*price)", "profit": "(price - cost) * pull / (1 + sum(pull))"},
        "players": [{"variables": [f"price[{i}]"], "maximize": f"profit[{i}]"} for i in range(firms)],
    }, {"price": price}


def two_factor_economy(rng):
    """No price is fixed, so all can shrink together."""
    labour, capital, share = *10 ** rng.uniform(1, 3, 2), rng.uniform(0.2, 0.8)
    rows = {
        "output": "wage^share * rent^(1 - share) / (share^share * (1 - share)^(1 - share)) - price",
        "price": "output - income / price",
        "wage": "labour - share * price * output / wage",
        "rent": "capital - (1 - share) * price * output / rent",
        "income": "income - wage * labour - rent * capital",
    }
    return {
        "variables": list(rows),
        "lower": 0,
        "parameters": {"labour": labour, "capital": capital, "share": share},
        "F": list(rows.values()),
    }, {"output": labour**share * capital ** (1 - share)}


def least_deviations(rng):
    rows, width = int(rng.integers(8, 60)), int(rng.integers(1, 5))
    X = rng.normal(size=(rows, width)) * 10 ** rng.uniform(-3, 3, width)
    y = X @ (rng.normal(size=width) / abs(X).mean(0)) + rng.standard_cauchy(rows)
    dual = linprog(-y, A_eq=(X / abs(X).mean(0)).T, b_eq=np.zeros(width), bounds=(-1, 1))
    problem = {"variables": width, "parameters": {"X": X, "y": y}, "minimize": "sum(abs(X @ x - y))"}
    return problem, {"x": -dual.eqlin.marginals / abs(X).mean(0)}


def minimax_fit(rng):
    rows = int(rng.integers(6, 40))
    t = np.sort(rng.uniform(-1, 1, rows))
    X, y, ones = np.vander(t, 3), np.exp(2 * t) + rng.normal(size=rows) / 10, np.ones((rows, 1))
    best = linprog([0, 0, 0, 1], np.block([[X, -ones], [-X, -ones]]), np.r_[y, -y], bounds=(None, None))
    worst = ", ".join(f"misfit[{i}]" for i in range(rows))
    problem = {"variables": 3, "parameters": {"X": X, "y": y}, "definitions": {"misfit": "abs(X @ x - y)"}}
    return problem | {"minimize": f"max({worst})"}, {"x": best.x[:3]}


def lasso(rng):
    """With orthogonal columns, the answer is a soft threshold."""
    size, unit = int(rng.integers(3, 30)), 10 ** rng.uniform(-4, 4)
    Q, y = np.linalg.qr(rng.normal(size=(2 * size, size)))[0], unit * rng.normal(size=2 * size)
    problem = {"variables": size, "parameters": {"Q": Q, "y": y, "weight": 0.7 * unit}}
    return problem | {"minimize": "sum((Q @ x - y)^2) / 2 + weight * sum(abs(x))"}, {
        "x": np.sign(Q.T @ y) * np.maximum(abs(Q.T @ y) - 0.7 * unit, 0)
    }


def depot(rng):
    """One town outweighs all the others, so the depot is built in it."""
    towns = rng.normal(size=(int(rng.integers(3, 9)), 2)) * 10 ** rng.uniform(-2, 4)
    weight = rng.uniform(1, 2, len(towns))
    weight[0] = 1.1 * weight[1:].sum()
    problem = {"variables": 2, "parameters": {"towns": towns, "weight": weight}}
    return problem | {"minimize": "weight @ norm(towns - x, axis=1)"}, {"x": towns[0]}


def stepped_tariff(rng):
    """Each firm stops at the step, beyond which a unit costs more than it earns."""
    step = rng.uniform(5, 10, 2)
    cost = "2 * q[{0}] + 80 * max(q[{0}] - step[{0}], 0)"
    return {
        "variables": [{"name": "q", "shape": 2, "lower": 0}],
        "parameters": {"step": step},
        "players": [
            {"variables": [f"q[{i}]"], "maximize": f"(60 - sum(q)) * q[{i}] - ({cost.format(i)})"} for i in (0, 1)
        ],
    }, {"q": step}


def barrier_crossing(rng):
    """An Arrhenius rate against a tiny loss: the row is flat and faint over most of its range."""
    energy, rate = rng.uniform(5e3, 2e4), 10 ** rng.uniform(-18, -10)
    problem = {"variables": [{"name": "T", "lower": 1}], "parameters": {"energy": energy, "rate": rate}}
    return problem | {"F": "exp(-energy / T) - rate"}, {"T": -energy / np.log(rate)}


def rare_routes(rng):
    """Entropy keeps each flow off its bound, however dear the route."""
    cost = np.r_[0, rng.uniform(5, 80, int(rng.integers(2, 7)))]
    return {
        "variables": [{"name": "flow", "shape": cost.size, "lower": 0}],
        "parameters": {"cost": cost},
        "minimize": "sum(flow * log(flow) + cost * flow)",
        "h": "sum(flow) == 100",
    }, {"flow": 100 * np.exp(-cost) / np.exp(-cost).sum()}


def narrow_peak(rng):
    """The likelihood of a sample underflows at the default start."""
    sample = rng.normal(rng.uniform(4, 12), 1, int(rng.integers(5, 15)))
    problem = {"variables": ["mean"], "parameters": {"sample": sample}}
    return problem | {"maximize": "prod(exp(-(sample - mean)^2 / 2))"}, {"mean": sample.mean()}


def gravity_balance(rng):
    """Two bodies pull a probe, in SI units. Far from both, the net force is as small as you like."""
    near, far, distance = 10 ** rng.uniform(22, 25), 10 ** rng.uniform(20, 22), 10 ** rng.uniform(8, 10)
    return {
        "variables": [{"name": "r", "lower": 0, "upper": distance}],
        "parameters": {"near": near, "far": far, "distance": distance},
        "F": "6.674e-11 * (far / (distance - r)^2 - near / r^2)",
    }, {"r": distance / (1 + np.sqrt(far / near))}


def cautious_investor(rng):
    """Exponential utility of a large wealth, whose slope is about e⁻⁶⁰."""
    assets = int(rng.integers(1, 4))
    returns, wealth = rng.normal(0.05, 0.2, (40, assets)), rng.uniform(30, 90)

    def loss(holding):
        return np.log(np.exp(-returns @ holding).mean())

    best = minimize(loss, np.zeros(assets), jac="3-point", method="BFGS", tol=1e-12).x
    problem = {"variables": assets, "parameters": {"returns": returns, "wealth": wealth}}
    return problem | {"maximize": "-sum(exp(-(wealth + returns @ x)))"}, {"x": best}


def diode(rng):
    """Currents of picoamperes beside volts."""
    supply, resistance, leak = rng.uniform(0.3, 5), 10 ** rng.uniform(8, 12), 10 ** rng.uniform(-16, -13)
    drop = brentq(lambda v: leak * np.expm1(v / 0.026) * resistance + v - supply, 0, supply, xtol=1e-15)
    return {
        "variables": ["current", "drop"],
        "parameters": {"supply": supply, "resistance": resistance, "leak": leak},
        "h": ["current == leak * (exp(drop / 0.026) - 1)", "current == (supply - drop) / resistance"],
    }, {"drop": drop}


FAMILIES = [
    logit_prices,
    two_factor_economy,
    least_deviations,
    minimax_fit,
    lasso,
    depot,
    stepped_tariff,
    barrier_crossing,
    rare_routes,
    narrow_peak,
    gravity_balance,
    cautious_investor,
    diode,
]

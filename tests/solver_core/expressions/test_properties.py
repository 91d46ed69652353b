"""Random expressions: values against NumPy, derivatives against finite differences."""

import numpy as np
import pytest

from solver_core.linalg.matrix import to_dense
from solver_core.model.parameter_group import ParameterGroup
from tests.support.models import assert_jacobian, differences, model_of
from tests.support.random_expressions import Generator, fuzz

# The small size becomes straight-line code and dense matrices; the large one array steps, BLAS and low rank.
SIZES_AND_SEEDS = [*((3, 2, seed) for seed in range(60)), *((24, 18, seed) for seed in range(12))]


def model_with(generator, **fields):
    return model_of(generator.variables, parameters=generator.parameters, **fields)


def assert_slope(function, point, seed):
    """Along one direction, which is cheap at any size."""
    direction = np.random.default_rng(seed).normal(size=point.size)
    expected = differences(lambda step: function.value(point + step * direction), np.zeros(1))[:, 0]
    tolerance = 1e-5 * (1 + abs(expected).max())
    np.testing.assert_allclose(function.jacobian(point) @ direction, expected, atol=tolerance)


@pytest.mark.parametrize(("rows", "columns", "seed"), SIZES_AND_SEEDS)
def test_values_match_numpy(rows, columns, seed):
    generator = Generator(seed, rows, columns)
    texts = [generator.expression(shape, 4) for shape in [(), (rows,), (columns,), (rows, columns)]]
    model = model_with(generator, F=texts, definitions={f"d{place}": text for place, text in enumerate(texts)})
    expected = [generator.in_numpy(text, model.values(generator.x)) for text in texts]
    for found, wanted in zip(model.definitions(generator.x).values(), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-11, strict=True)
    flat = np.concatenate([array.ravel() for array in expected])
    np.testing.assert_allclose(model.problem.F.value(generator.x), flat, rtol=1e-9, atol=1e-11)
    assert_slope(model.problem.F, generator.x, seed)


@pytest.mark.parametrize(("rows", "columns", "seed"), SIZES_AND_SEEDS)
def test_kkt_map_is_the_lagrangians_gradient(rows, columns, seed):
    generator = Generator(seed, rows, columns)
    objective, g, h = (generator.expression(shape, 3) for shape in [(), (rows,), (columns,)])
    problem, x = model_with(generator, minimize=objective, g=g, h=h).problem, generator.x
    y, z = np.linspace(-1, 1, columns), np.linspace(0.5, 1, rows)
    w = np.concatenate([x, y, z])

    def lagrangian(x):
        return problem.objective(x) + y @ problem.h.value(x) - z @ problem.g.value(x)

    expected = np.concatenate([differences(lagrangian, x)[0], -problem.h.value(x), problem.g.value(x)])
    np.testing.assert_allclose(problem.kkt.value(w), expected, atol=1e-6 * (1 + abs(expected).max()))
    for function, point in [(problem.kkt, w), (problem.F, x), (problem.g, x), (problem.h, x)]:
        assert_slope(function, point, seed)
    corner = to_dense(problem.F.jacobian(x)) + to_dense(problem.curvature(x, y, z))
    np.testing.assert_allclose(to_dense(problem.kkt.jacobian(w))[: x.size, : x.size], corner, atol=1e-9)


@pytest.mark.parametrize(("rows", "columns", "seed"), SIZES_AND_SEEDS[::4])
def test_players_take_their_own_part_of_their_gradient(rows, columns, seed):
    generator = Generator(seed, rows, columns)
    costs = {"cost": generator.expression((rows,), 3), "other": generator.expression((), 2)}
    players = [([f"u[{i}]", f"X[{i}]"], f"cost[{i}]") for i in range(rows)] + [(["t", "v"], "other")]
    game = model_with(generator, players=players, definitions=costs).problem
    slopes = to_dense(model_with(generator, g=list(costs.values())).problem.g.jacobian(generator.x))
    np.testing.assert_allclose(game.F.value(generator.x), slopes[game.players.owner, range(game.n)], atol=1e-10)
    assert_slope(game.F, generator.x, seed)


@pytest.mark.parametrize("seed", range(30))
def test_rows_marked_affine_are_affine(seed):
    generator = Generator(seed)
    g = model_with(generator, g=[generator.expression((3,), depth) for depth in (0, 1, 1, 2, 2)]).problem.g
    assert_jacobian(g, generator.x)
    assert g.affine[:3].all()
    predicted = g.value(generator.x) - g.jacobian(generator.x) @ (4 * generator.x)
    np.testing.assert_allclose(g.value(-3 * generator.x)[g.affine], predicted[g.affine], atol=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_parameter_derivatives_match_differences(seed):
    generator = Generator(seed)
    model = model_with(generator, minimize=generator.expression((), 4), g=generator.expression((3,), 3))
    w = np.concatenate([generator.x, [0.5, 1, 2]])
    for name in "kaA":
        posted = np.asarray(generator.parameters[name])

        def kkt(values, name=name, posted=posted):
            return model.with_parameters({name: values.reshape(posted.shape)}).problem.kkt.value(w)

        found = to_dense(ParameterGroup(model, [name]).derivatives(w)[0])
        np.testing.assert_allclose(found, differences(kkt, posted.ravel()), rtol=1e-5, atol=1e-6)


def test_damaged_expressions_are_refused_or_work():
    compiled = sum(map(fuzz, range(600)))
    assert 10 < compiled < 590

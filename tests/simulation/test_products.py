import numpy as np
import pytest

import lavpy
from lavpy.simulation.population import Population
from lavpy.simulation.products import moments_of


def test_the_moments_of_products_are_those_of_many_cases():
    population = Population.from_text("y ~ 0.3*x + 0.5*x:z + 0.2*z:z; x ~~ 0.4*z; x ~ 1*1; w ~ 0.5*y + 0.3*x")
    (group,) = population.shaped({"x": 1, "z": -0.5}, {"x": 2, "z": 1}).groups
    mean, cov = moments_of(group, ["w", "y", "x", "x:z", "x:x"], {"x": (0.5, -1.0)})
    data = dict(zip(group.names, group.draw(1_000_000, np.random.default_rng(1)).T, strict=True))
    x = 0.5 * data["x"] - 1
    columns = np.array([data["w"], data["y"], x, x * data["z"], x * x])
    assert mean == pytest.approx(columns.mean(axis=1), abs=0.005)
    assert cov == pytest.approx(np.cov(columns), abs=0.01, rel=0.01)  # the long tails make variances noisy


def test_an_ordinal_response_to_a_product_has_the_variance_that_is_stated():
    (group,) = Population.from_text("m ~ 0.5*x; y ~ 0.3*m + 0.4*m:x; y | 0*t1").groups
    cov = np.cov(group.draw_nodes(200_000, np.random.default_rng(1))[:, list(map(group.names.index, "yx"))].T)
    assert cov[0, 0] - cov[0, 1] ** 2 / cov[1, 1] == pytest.approx(1, abs=0.015)


def test_products_of_a_higher_degree_have_simulated_moments():
    (group,) = Population.from_text("y ~ 0.5*x + 1*x:x:x").groups
    with pytest.warns(lavpy.LavpyWarning, match="400,000 simulated cases"):
        assert moments_of(group, ["y", "x"])[1][0, 1] == pytest.approx(3.5, abs=0.05)

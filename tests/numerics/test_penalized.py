"""A penalty on any surface, and the finite differences that check it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from lavpy.estimators import search
from lavpy.estimators.penalties import plug_in
from lavpy.estimators.problems import Problems
from lavpy.numerics.differences import partial_derivatives
from lavpy.numerics.newton import maximize
from lavpy.numerics.penalized import Penalized
from tests.models import TWO_FACTORS, problem_of, two_factor_data

DATA = two_factor_data(12, 1)
SURFACES = {
    "ML": (DATA, {}),
    "GLS": (DATA, {"estimator": "GLS"}),
    "WLSMV": (two_factor_data(100, 1).apply(np.digitize, bins=[0, 0.5]), {"ordered": True}),
}


def with_penalty(surface, problem, choice):
    return Penalized(surface, plug_in(choice, problem.space, np.array([float(problem.sample.n)])))


def test_a_ridge_on_the_likelihood_gives_the_ridge_regression():
    problem = problem_of("y1 ~ y2 + y3; y1 ~~ 2*y1", DATA)
    found = maximize(with_penalty(problem.surface, problem, "ridge"), problem.model.start[None], problem.space)
    x, y = (DATA - DATA.mean())[["y2", "y3"]].to_numpy(), DATA.y1.to_numpy()
    # The maximum of −|y − xb|²/4 − |b|²/12.
    assert found.theta[0] == pytest.approx(np.linalg.solve(x.T @ x + np.eye(2) / 3, x.T @ y), abs=1e-8)


@pytest.mark.parametrize(("data", "options"), SURFACES.values(), ids=SURFACES)
def test_nested_penalties_are_climbed_on_any_surface(data, options):
    problem, n = problem_of("f =~ y1 + y2 + y3", data, **options), len(data)
    surface = with_penalty(with_penalty(problem.surface, problem, "ridge"), problem, lambda theta: 5 * theta[0] ** 4)

    def loss(theta):
        return (theta @ theta + 5 * theta[0] ** 4) / n - problem.surface.at(theta[None]).log_likelihood[0]

    found = maximize(surface, problem.model.start[None], problem.space)
    assert found.theta[0] == pytest.approx(optimize.minimize(loss, problem.model.start).x, abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"estimator": "GLS"}, {"constraints": "a == b"}], ids=str)
def test_a_cost_enters_the_whole_search_of_a_batch(options, monkeypatch):
    monkeypatch.setattr(search, "_are_doubtful", lambda problems, theta: np.ones(len(theta), dtype=bool))
    samples = [two_factor_data(40, seed) for seed in (1, 2)]
    members = [problem_of("f =~ y1 + a*y2 + b*y3", data, **options) for data in samples]
    batch = Problems.of(members)
    estimates = search.best_fits(
        replace(batch, cost=plug_in(lambda theta: 50 * theta @ theta, batch.space, batch.sizes))
    )
    equality = {"type": "eq", "fun": lambda theta: theta[0] - theta[1]} if "constraints" in options else ()
    for problem, estimate in zip(members, estimates, strict=True):

        def loss(theta, problem=problem):
            return 50 * theta @ theta / problem.sample.n - problem.surface.at(theta[None]).log_likelihood[0]

        best = optimize.minimize(loss, estimate.theta + 0.01, method="SLSQP", constraints=equality, tol=1e-12)
        assert estimate.theta == pytest.approx(best.x, abs=1e-4)


def test_the_score_and_hessian_of_a_penalized_surface_are_its_derivatives():
    problem = problem_of(TWO_FACTORS, DATA, bounds="pos.var")
    surface, theta = with_penalty(problem.surface, problem, "boundary"), problem.model.start

    def slopes(name):
        return partial_derivatives(lambda at: getattr(surface.at(at), name), theta, np.array(1e-6), is_central=True)

    point = surface.at(theta[None])
    assert point.score[0] == pytest.approx(slopes("log_likelihood"), abs=1e-5)
    assert point.observed_information[0] == pytest.approx(-slopes("score"), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("is_central", "error"), [(True, 0.0), (False, 0.5)])
@pytest.mark.parametrize("at_once", [None, 1])
def test_differences_of_a_square(is_central, error, at_once):
    thetas, moved = np.array([[1.0, 2, 3], [4, 5, 6]]), np.array([0, 2])
    found = partial_derivatives(
        lambda at: (at**2).sum(axis=-1), thetas, np.array(0.5), moved, is_central=is_central, at_once=at_once
    )
    assert pytest.approx((2 * thetas + error) * [1, 0, 1]) == found.T

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lavpy.numerics.box import Box, bounded_step
from lavpy.numerics.linalg import invert, solve
from lavpy.numerics.newton import SearchSpace
from lavpy.numerics.quasi_newton import Probe, ascend


def positive_definite(random, batch, size):
    roots = random.normal(size=(batch, size, size + 3))
    return roots @ roots.mT


@pytest.mark.parametrize("batch", [2, 50])
def test_solving_and_inverting_flag_only_the_indefinite_member(batch):
    random = np.random.default_rng(0)
    matrices, vectors = positive_definite(random, batch, 5), random.normal(size=(batch, 5))
    matrices[0, 3, 3] *= -1
    (inverses, log_determinants), solutions = invert(matrices), solve(matrices, vectors)
    assert all(np.isnan(result[0]).all() for result in (inverses, log_determinants, solutions))
    np.testing.assert_allclose(inverses[1:], np.linalg.inv(matrices[1:]), atol=1e-10)
    np.testing.assert_allclose(log_determinants[1:], np.linalg.slogdet(matrices[1:]).logabsdet)
    np.testing.assert_allclose(solutions[1:], np.linalg.solve(matrices[1:], vectors[1:, :, None])[..., 0], atol=1e-10)


@given(st.integers(0, 10_000))
def test_bounded_steps_go_downhill_to_the_constrained_minimum(seed):
    random = np.random.default_rng(seed)
    curvature, pull = positive_definite(random, 30, 6), 8 * random.normal(size=(30, 6))
    box, x = Box.of(-np.ones(6), np.ones(6)), np.zeros((30, 6))
    for _ in range(12):
        gradient = np.einsum("bij,bj->bi", curvature, x) - pull
        step = bounded_step(curvature, gradient, x, box).direction
        assert (np.einsum("bi,bi->b", step, gradient + np.einsum("bij,bj->bi", curvature, step) / 2) < 1e-10).all()
        x = box.move(x, step)
    assert (np.abs(x) <= 1).all()
    assert (box.holds(x, gradient) | (np.abs(gradient) < 1e-9)).all()


def test_ascent_stays_inside_the_objectives_domain_and_the_box():
    def objective(x, members):
        return Probe(np.log(x).sum(axis=1) - 10 * x.sum(axis=1), 1 / x - 10, np.tile(np.eye(2), (len(x), 1, 1)))

    box = Box(np.array([[-np.inf, 0.5], [-np.inf, 0.5], [0.2, -np.inf]]), np.full((3, 2), np.inf))
    space = SearchSpace(box, np.ones((3, 2)), np.zeros(2, dtype=bool))
    ascent = ascend(objective, np.array([[3.0, 3.0], [-1.0, 1.0], [0.3, 40.0]]), space)
    assert ascent.converged.tolist() == [True, False, True]
    assert np.isnan(ascent.value).tolist() == [False, True, False]
    np.testing.assert_allclose(ascent.theta[[0, 2]], [[0.1, 0.5], [0.2, 0.1]], rtol=1e-6)

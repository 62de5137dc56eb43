"""Data whose sample moments are exactly the population's."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from lavpy.errors import ModelError, OptionError
from lavpy.simulation.population import Population
from lavpy.simulation.subpopulation import Subpopulation
from lavpy.support.arrays import Floats


def draw_exactly(population: Population, sizes: list[int], random: np.random.Generator) -> list[Floats]:
    """Each group's cases. Their covariances have the divisor n, so that ML returns the population's values."""
    for clashes, other in (
        (bool(population.gaps), "missing_rate"),
        (any(group.generators for group in population.groups), "skewness or kurtosis"),
        (any(":" in name for name in population.names), "product terms"),
        (bool(population.n_thresholds), "ordinal items"),
    ):
        if clashes:
            raise OptionError(f"empirical=True cannot be combined with {other}.")
    return [_exact_cases(group, n, random) for group, n in zip(population.groups, sizes, strict=True)]


def _exact_cases(group: Subpopulation, n: int, random: np.random.Generator) -> Floats:
    p = len(group.names)
    if n <= p:
        raise OptionError(f"empirical=True needs more cases than the {p} observed variables, but n is {n}.")
    root, failed_at = lapack.dpotrf(group.implied.cov[0, :p, :p], lower=True)
    if failed_at:
        raise ModelError(f"With empirical=True, '{group.names[failed_at - 1]}' needs a variance of its own.")
    draws = group.draw(n, random)
    draws -= draws.mean(axis=0)
    white = solve_triangular(np.linalg.cholesky(draws.T @ draws / n), draws.T, lower=True)
    cases: Floats = (root @ white).T + group.implied.total_effects[0, :p, -1]
    return cases

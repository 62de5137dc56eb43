"""Data whose sample moments are exactly the population's."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack, solve_triangular

from lavpy.errors import CombinationError, ModelError, OptionError
from lavpy.populations.clusters import TwoLevels
from lavpy.populations.population import Population
from lavpy.populations.products import moments_of
from lavpy.populations.subpopulation import Subpopulation
from lavpy.support.arrays import Floats, Indices


def draw_exactly(population: Population, sizes: list[int], random: np.random.Generator) -> list[Floats]:
    """Each group's cases. Their covariances have the divisor n, so that ML returns the population's values."""
    for clashes, other in (
        (bool(population.gaps), "missing_rate"),
        (any(block.generators for block in population.blocks), "skewness or kurtosis"),
        (any(block.products for block in population.blocks), "product terms"),
        (bool(population.n_thresholds), "ordinal items"),
    ):
        if clashes:
            raise CombinationError(f"empirical=True cannot be combined with {other}.")
    return [
        exact_clusters(group, group.clusters(n), random)
        if isinstance(group, TwoLevels)
        else _exact_cases(group, n, random)
        for group, n in zip(population.groups, population.n_cases(sizes), strict=True)
    ]


def _exact_cases(group: Subpopulation, n: int, random: np.random.Generator) -> Floats:
    if n <= (p := len(group.names)):
        raise OptionError(f"empirical=True needs more cases than the {p} observed variables, but n is {n}.")
    (mean, cov), draws = moments_of(group, group.names), group.draw(n, random)
    return _with_covariances(draws - draws.mean(axis=0), n, cov, group.names) + mean


def exact_clusters(group: TwoLevels, clusters: Indices, random: np.random.Generator) -> Floats:
    """Cases with exact within-cluster covariances, and exact moments of the cluster means for each cluster size."""
    sizes, p, inner = np.bincount(clusters), len(group.names), group.columns_of(group.within)
    mean, covs = np.zeros(p), np.zeros((2, p, p))
    for level, cov in zip(group.levels, covs, strict=True):
        columns = group.columns_of(level)
        level_mean, level_cov = moments_of(level, level.names)
        mean[columns] += level_mean
        cov[np.ix_(columns, columns)] = level_cov
    centres = np.empty((len(sizes), p))
    for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
        if count <= p:
            raise OptionError(
                f"empirical=True needs more clusters of each size than the {p} observed variables, but {count} have "
                f"the size {size}."
            )
        draws = random.standard_normal((count, p))
        cov = covs[1] + covs[0] / size
        centres[sizes == size] = _with_covariances(draws - draws.mean(axis=0), count, cov, group.names) + mean
    cases, draws = centres[clusters], random.standard_normal((len(clusters), len(inner)))
    draws -= (np.add.reduceat(draws, np.cumsum(sizes) - sizes) / sizes[:, None])[clusters]
    cov = covs[0][np.ix_(inner, inner)]
    cases[:, inner] += _with_covariances(draws, len(clusters) - len(sizes), cov, group.within.names)
    return cases


def _with_covariances(centred: Floats, divisor: int, cov: Floats, names: Sequence[str]) -> Floats:
    root, failed_at = lapack.dpotrf(cov, lower=True)
    if failed_at:
        raise ModelError(
            f"For exact moments, as with empirical=True, '{names[failed_at - 1]}' needs a variance of its own."
        )
    white = solve_triangular(np.linalg.cholesky(centred.T @ centred / divisor), centred.T, lower=True)
    cases: Floats = (root @ white).T
    return cases

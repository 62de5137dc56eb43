"""The indices that LISREL and Mplus report."""

import math

import numpy as np

from lavpy.inference.group_fits import GroupFit
from lavpy.inference.model_tests.chi_square import reference_test
from lavpy.inference.results import Measures
from lavpy.inference.solution import Solution
from lavpy.kinds.continuous.group import ContinuousGroup
from lavpy.kinds.continuous.tables import mean_and_cov_in
from lavpy.kinds.group import Group
from lavpy.numerics.operators import Symmetric
from lavpy.support.arrays import Floats

NO_LISREL_INDICES = dict.fromkeys(("gfi_lisrel", "agfi_lisrel", "pgfi"), math.nan)


def lisrel_indices(solution: Solution) -> Measures:
    """The share of the weighted sum of squared moments that the model explains (Tanaka and Huba 1985)."""
    sample, df = solution.problem.sample, reference_test(solution).df
    if any(group.outline.auxiliary or not group.statistics.is_informed.all() for group in sample.groups):
        return NO_LISREL_INDICES  # such moments say nothing about the model
    gfi, n_moments = 1.0, sum(map(_n_moments, sample.groups))
    for fit in solution.group_fits:
        group, (residual, weights) = fit.group, _residual_and_weights(fit)
        unexplained, total = weights.between(np.array([residual, group.statistics.vector]).T).diagonal()
        gfi -= group.n / sample.n * float(unexplained / total)
    agfi = 1 - n_moments / df * (1 - gfi) if df > 0 else 1.0
    return {"gfi_lisrel": gfi, "agfi_lisrel": agfi, "pgfi": df / n_moments * gfi}


def _residual_and_weights(fit: GroupFit) -> tuple[Floats, Symmetric]:
    group = fit.group
    if not isinstance(group, ContinuousGroup):
        return fit.residual, fit.weights
    mean, cov = mean_and_cov_in(fit.tables)  # which spares a large model its Jacobian
    implied = group.layout.vector(group.mean if mean is None else mean, cov)
    return group.statistics.vector - implied, fit.given_weights or group.statistics.information_at(implied)


def wrmr(solution: Solution) -> float:
    """The weighted root mean square residual, over the moments of all groups."""
    groups = solution.problem.sample.groups
    return math.sqrt(reference_test(solution).stat / max(sum(map(_n_moments, groups)), 1))


def _n_moments(group: Group) -> int:
    """The number of moments, less those of auxiliary variables. Fixed covariates count unless conditioned on."""
    if not isinstance(group, ContinuousGroup):
        return group.statistics.size
    p = group.n_variables
    return p * (p + 1) // 2 + (p if group.outline.has_means else 0)

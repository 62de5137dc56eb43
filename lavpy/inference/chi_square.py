"""Tests of the model against the unrestricted one."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from lavpy.arrays import Floats
from lavpy.data.sample import Group
from lavpy.inference.covariance import inverse_information
from lavpy.inference.solution import Solution
from lavpy.numerics.likelihood import BlockEvaluation
from lavpy.partable.table import ParameterTable


class ChiSquare(NamedTuple):
    stat: float
    df: float

    @property
    def pvalue(self) -> float:
        return float(special.chdtrc(self.df, self.stat)) if self.df > 0 else math.nan


def n_moments(table: ParameterTable) -> int:
    """The sample moments, those of fixed covariates included."""
    sizes = [len(roles.observed) for roles in table.roles]
    return sum(p * (p + 1) // 2 + p * table.has_means for p in sizes)


def degrees_of_freedom(table: ParameterTable) -> int:
    return n_moments(table) - sum(row.exo for row in table.rows) - table.n_free


def normal_log_likelihood(n: float, cov: Floats, spread: Floats) -> float:
    """Of n cases whose mean squared deviation from the normal distribution's mean is `spread`."""
    scale = np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    log_determinant = np.linalg.slogdet(cov / scale).logabsdet + np.log(cov.diagonal()).sum()
    distance = np.trace(np.linalg.solve(cov / scale, spread / scale))
    return float(-n / 2 * (len(cov) * math.log(2 * math.pi) + log_determinant + distance))


def _unrestricted(group: Group) -> float:
    return normal_log_likelihood(group.moments.counts.sum(), group.cov, group.cov)


def likelihood_ratio_test(solution: Solution) -> ChiSquare:
    df = degrees_of_freedom(solution.model.table)
    if not solution.estimate.converged:
        return ChiSquare(math.nan, df)
    stat = 2 * (sum(map(_unrestricted, solution.problem.sample.groups)) - solution.point.log_likelihood[0])
    return ChiSquare(float(np.maximum(stat, 0.0)) if df >= 0 else math.nan, df)


def browne_test(solution: Solution) -> ChiSquare:
    """Browne's (1984) residual test with normal-theory weights from the implied moments (the RLS statistic)."""
    point, df = solution.point, degrees_of_freedom(solution.model.table)
    stat = 0.0
    for block in point.blocks:
        p, precision = block.block.template.n_observed, block.precision[0, 0]
        residual = precision @ (block.block.moments.covs[0, 0] - block.implied.cov[0, :p, :p])
        distance = np.vdot(residual, residual.T) / 2
        if block.mean_gap is not None:
            distance += (block.mean_gap[0, 0].T @ precision @ block.mean_gap[0, 0]).item()
        stat += block.counts.item() * distance
    if len(solution.theta):
        pull = np.sum([_weighted_residuals(block) for block in point.blocks], axis=0)
        stat -= pull @ inverse_information(point.expected_information[0], np.zeros(len(pull), dtype=bool)) @ pull
    return ChiSquare(float(np.maximum(stat, 0.0)) if df >= 0 else math.nan, df)


def _weighted_residuals(block: BlockEvaluation) -> Floats:
    """ΔᵀW(s − σ): the score, less the part that comes from squaring the means' residuals."""
    gap, slots = (block.mean_x - block.m)[0, 0, :, 0], block.slots
    return block.score()[0] - block.counts.item() * slots.to_parameters(gap[slots.u] * gap[slots.v])

"""How far the sample's moments are from the implied ones, and how much of each variable is explained."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lavpy.inference.covariance import inverse_information
from lavpy.inference.quantities import estimated_values
from lavpy.inference.solution import Solution, remembered
from lavpy.kinds.sample import Sample
from lavpy.kinds.tables import MomentTables
from lavpy.numerics.operators import Symmetric
from lavpy.numerics.subsets import sum_matrices
from lavpy.support.arrays import Floats


@np.errstate(invalid="ignore")
def residuals(solution: Solution, group: int, kind: str = "raw") -> MomentTables:
    """Sample minus implied moments.

    "cor.bentler" divides both by the sample's standard deviations, "cor.bollen" compares correlations.
    "normalized" divides by the standard errors of the sample moments, "standardized" by those of the residuals.
    """
    fit = solution.group_fits[group]
    if kind not in ("normalized", "standardized"):
        return fit.group.tables.residuals(fit.tables, kind)
    of_sample = _sampling_variance(solution, group).diagonal()
    variances = _residual_variances(solution, group) if kind == "standardized" else of_sample
    varies = variances > 1e-9 * of_sample
    ratios = np.where(varies, fit.residual / np.sqrt(np.where(varies, variances, 1.0)), 0.0 * variances)
    return fit.group.tables.of_vector(np.where(fit.statistics.is_informed, ratios, np.nan))


def _sampling_variance(solution: Solution, group: int) -> Symmetric:
    method = solution.method
    assumes_normality = method.se in ("standard", "robust.sem.nt", "none", "twostep", "naive", "local.nt")
    normal_theory = assumes_normality and method.discrepancy.name != "WLS"
    return solution.problem.sample.groups[group].statistics.variance(normal_theory)


class _Linearization(NamedTuple):
    weighted: list[Floats]  # each group's WΔ
    bread: Floats  # (ΔᵀWΔ)⁻¹
    sandwich: Floats


@remembered
def _linearization(solution: Solution) -> _Linearization:
    """W is the kind of information that the fit uses."""
    fits = solution.group_fits
    if solution.method.information == "observed" or solution.problem.sample.design.is_fiml:
        weighted = [fit.statistics.information_at(fit.implied, observed=True) @ fit.jacobian for fit in fits]
    else:
        weighted = [fit.weighted_jacobian for fit in fits]
    pairs = list(zip(fits, weighted, strict=True))
    bread = inverse_information(sum_matrices((fit.parameters, fit.jacobian.T @ w) for fit, w in pairs), solution.basis)
    meat = sum_matrices(
        (fit.parameters, _sampling_variance(solution, i).between(w)) for i, (fit, w) in enumerate(pairs)
    )
    return _Linearization(weighted, bread, bread @ meat @ bread)


def _residual_variances(solution: Solution, group: int) -> Floats:
    """The diagonal of QΓQᵀ for Q = I − Δ (ΔᵀWΔ)⁻¹ ΔᵀW."""
    fit, variance, linear = solution.group_fits[group], _sampling_variance(solution, group), _linearization(solution)
    bread, sandwich = fit.parameters.of_matrix(linear.bread), fit.parameters.of_matrix(linear.sandwich)
    change = fit.jacobian @ sandwich - 2 * (variance @ linear.weighted[group]) @ bread
    return variance.diagonal() + np.einsum("ij,ij->i", change, fit.jacobian)


def root_mean_square(sample: Sample, by_group: Sequence[MomentTables], variances: bool, means: bool) -> float:
    """The root mean square of each group's residuals, averaged with the groups' sizes as weights."""
    total = 0.0
    for group, tables in zip(sample.groups, by_group, strict=True):
        entries = np.concatenate(group.tables.counted_residuals(tables, variances, means))
        total += group.n / sample.n * float(np.sqrt(entries @ entries / max(len(entries), 1)))
    return total


@np.errstate(all="ignore")
def r_squared(solution: Solution, block: int) -> dict[str, float]:
    """The explained share of each endogenous variable's variance; NaN where a variance is negative."""
    table_block, nodes = solution.model.table.blocks[block], solution.model.templates[block].nodes
    implied = solution.implied[block]
    total, residual = implied.cov[0].diagonal(), implied.residual_cov[0].diagonal()
    shares = np.where((residual >= 0) & (total > 0), 1 - residual / total, np.nan)
    variances = {
        row.lhs: position
        for position, row in zip(table_block.positions, table_block.rows, strict=True)
        if row.is_variance
    }
    if solution.method.corrects_functions:  # the standardized residual variances have a correction of their own
        places = [nodes.index(name) for name in variances]
        shares[places] += 1 - shares[places] - estimated_values(solution, "std.all")[list(variances.values())]
    return {name: float(shares[nodes.index(name)]) for name in variances if table_block.roles.is_endogenous(name)}

"""Implied moments, and how far the sample's are from them."""

from typing import NamedTuple

import numpy as np

from lavpy.arrays import Flags, Floats
from lavpy.data.patterns import coverage
from lavpy.data.sample import Group
from lavpy.inference.covariance import inverse_information
from lavpy.inference.moment_space import GroupMoments
from lavpy.inference.solution import Solution
from lavpy.numerics.ordinal_vectors import OrdinalLayout


class MeanAndCov(NamedTuple):
    mean: Floats | None  # None without a mean structure
    cov: Floats  # with ordinal variables, given the covariates
    thresholds: Floats | None = None
    slopes: Floats | None = None  # (variables, covariates)


def _of_ordinal(layout: OrdinalLayout, vector: Floats, diagonal: float) -> MeanAndCov:
    mean, places = np.zeros(len(layout.variables)), layout.places
    mean[layout.is_continuous] = vector[places.intercepts]
    return MeanAndCov(mean, layout.residual_cov(vector, diagonal), vector[places.thresholds], vector[places.slopes])


def implied_moments(solution: Solution, group: int) -> MeanAndCov:
    template, implied = solution.model.templates[group], solution.implied[group]
    if isinstance(layout := solution.problem.layouts[group], OrdinalLayout):
        return _of_ordinal(layout, solution.group_moments[group].implied, 1.0)
    p = template.n_observed
    return MeanAndCov(implied.total_effects[0, :p, -1] if template.has_means else None, implied.cov[0, :p, :p])


@np.errstate(invalid="ignore")
def residuals(solution: Solution, group: int, kind: str = "raw") -> MeanAndCov:
    """Sample minus implied moments.

    "cor.bentler" divides both by the sample's standard deviations, "cor.bollen" compares correlations.
    "normalized" divides by the standard errors of the sample moments, "standardized" by those of the residuals.
    """
    if kind in ("normalized", "standardized"):
        return _in_standard_errors(solution, group, kind)
    sample, implied = solution.problem.sample.groups[group], implied_moments(solution, group)
    layout = solution.problem.layouts[group]
    observed = (
        _of_ordinal(layout, layout.statistics(sample), 1.0)
        if isinstance(layout, OrdinalLayout)
        else MeanAndCov(sample.mean, sample.cov)
    )
    of_sample = np.ones(len(observed.cov)) if kind == "raw" else np.sqrt(observed.cov.diagonal())
    of_model = np.sqrt(implied.cov.diagonal()) if kind == "cor.bollen" else of_sample
    cov = observed.cov / np.outer(of_sample, of_sample) - implied.cov / np.outer(of_model, of_model)
    cov[_never_together(sample, len(cov))] = np.nan
    mean, _, thresholds, slopes = (
        None if ours is None or theirs is None else theirs - ours
        for ours, theirs in zip(implied, observed, strict=True)
    )
    if slopes is not None and kind != "raw":
        slopes = slopes * np.sqrt(sample.cov.diagonal()[layout.is_fixed]) / of_sample[:, None]
    return MeanAndCov(None if mean is None else mean / of_sample, cov, thresholds, slopes)


def _never_together(group: Group, size: int) -> Flags:
    """The pairs that no case shows, for which the EM algorithm's covariance is arbitrary."""
    return np.zeros((size, size), dtype=bool) if group.moments.observed is None else coverage(group.moments) == 0


def _in_standard_errors(solution: Solution, number: int, kind: str) -> MeanAndCov:
    own = solution.group_moments[number]
    of_sample = _sampling_variance(solution, own).diagonal()
    variances = _residual_variances(solution, number) if kind == "standardized" else of_sample
    varies = variances > 1e-9 * of_sample
    ratios = np.where(varies, own.residual / np.sqrt(np.where(varies, variances, 1.0)), 0.0 * variances)
    ratios[~own.is_observed] = np.nan
    if isinstance(own.layout, OrdinalLayout):
        return _of_ordinal(own.layout, ratios, 0.0)
    mean, cov = own.layout.unpack(ratios)
    return MeanAndCov(mean if own.layout.template.has_means else None, cov)


def _sampling_variance(solution: Solution, group: GroupMoments) -> Floats:
    method = solution.method
    normal_theory = method.se in ("standard", "robust.sem.nt", "none") and method.estimator != "WLS"
    return group.normal_variance if normal_theory and not solution.problem.sample.categories else group.robust_variance


def _residual_variances(solution: Solution, number: int) -> Floats:
    """The diagonal of QΓQᵀ for Q = I − Δ (ΔᵀWΔ)⁻¹ ΔᵀW, where W is the kind of information that the fit uses."""
    groups = solution.group_moments
    if solution.method.information == "observed" or solution.problem.sample.is_fiml:
        weighted = [group.at_implied.observed_information[0] @ group.jacobian for group in groups]
    else:
        weighted = [group.weighted_jacobian for group in groups]
    information = np.sum([group.jacobian.T @ w for group, w in zip(groups, weighted, strict=True)], axis=0)
    variances = [_sampling_variance(solution, group) for group in groups]
    spread = sum(w.T @ variance @ w for w, variance in zip(weighted, variances, strict=True))
    absorbed = groups[number].jacobian @ inverse_information(information, solution.basis)
    reduction = absorbed * (absorbed @ spread - 2 * variances[number] @ weighted[number])
    return variances[number].diagonal() + reduction.sum(axis=1)


def root_mean_square(solution: Solution, kind: str, with_means: bool = True) -> float:
    """The residuals' root mean square in each group, averaged with the groups' sizes as weights."""
    sample, total = solution.problem.sample, 0.0
    for number, group in enumerate(sample.groups):
        mean, cov, thresholds, slopes = residuals(solution, number, kind)
        counted = np.triu(~_never_together(group, len(cov)), k=int(kind == "cor.bollen"))
        entries, layout = cov[counted], solution.problem.layouts[number]
        if isinstance(layout, OrdinalLayout) and mean is not None and thresholds is not None and slopes is not None:
            mean = np.concatenate([mean[layout.is_continuous], thresholds, slopes.ravel()])
        if with_means and mean is not None:
            entries = np.append(entries, mean)
        total += group.n / sample.n * float(np.sqrt(entries @ entries / max(len(entries), 1)))
    return total


@np.errstate(all="ignore")
def r_squared(solution: Solution, group: int) -> dict[str, float]:
    """The explained share of each endogenous variable's variance; NaN where a variance is negative."""
    table, nodes, implied = solution.model.table, solution.model.templates[group].nodes, solution.implied[group]
    total, residual = implied.cov[0].diagonal(), implied.residual_cov[0].diagonal()
    shares = np.where((residual >= 0) & (total > 0), 1 - residual / total, np.nan)
    variances = (row.lhs for row in table.rows if row.is_variance and row.group == group + 1)
    return {name: float(shares[nodes.index(name)]) for name in variances if table.roles[group].is_endogenous(name)}

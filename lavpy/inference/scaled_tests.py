"""Test statistics corrected for non-normality, clusters, weights, or a least-squares function's own weights.

In large samples the standard statistic is a sum of χ²₁ variables whose weights are the eigenvalues of UΓ. The
corrections match its mean tr(UΓ), and some its variance 2 tr((UΓ)²) (Satorra and Bentler 1994; Yuan and Bentler
2000; Asparouhov and Muthén 2010).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from lavpy.arrays import Flags, Floats
from lavpy.data.sample import Group
from lavpy.inference.chi_square import ChiSquare, standard_test
from lavpy.inference.covariance import outer_product_of_scores
from lavpy.inference.moment_space import GroupMoments, score_variance
from lavpy.inference.solution import Solution, remembered
from lavpy.numerics.casewise import first_order_information
from lavpy.numerics.least_squares import weigh
from lavpy.numerics.linalg import invert


@dataclass(frozen=True)
class ScaledTest(ChiSquare):
    """The statistic is the standard one over `scaling`, plus `shift`."""

    scaling: float = math.nan
    shift: float = 0.0
    trace: float = math.nan  # tr(UΓ)
    model_trace: float = math.nan  # Yuan and Bentler's tr(j⁻¹ e), which the unrestricted model's exceeds by `trace`


def corrected(test: ChiSquare, kind: str, trace: float, square_trace: float, shares: Floats) -> ScaledTest:
    """`shares` are the groups' shares of the sample."""
    if not test.df > 0:
        return ScaledTest(test.stat, test.df, test.by_group)
    df, scaling, shift = test.df, trace / test.df if trace > 0 else math.nan, 0.0
    if kind == "mean.var.adjusted":
        df, scaling = trace**2 / square_trace, square_trace / trace
    elif kind == "scaled.shifted":
        scaling = float(np.sqrt(square_trace / df))
        shift = df - trace / scaling
    by_group = (stat / scaling + shift * share for stat, share in zip(test.by_group, shares.tolist(), strict=False))
    return ScaledTest(test.stat / scaling + shift, df, tuple(by_group), scaling, shift, trace)


@remembered
@np.errstate(all="ignore")
def scaled_test(solution: Solution) -> ScaledTest:
    sample, kind = solution.problem.sample, solution.method.test
    shares = np.array([group.n / sample.n for group in sample.groups])
    if kind != "yuan.bentler.mplus":
        return corrected(standard_test(solution), kind, *_satorra_bentler_traces(solution), shares)
    of_model = float(np.vdot(solution.bread, outer_product_of_scores(solution.likelihood)))
    trace = sum(map(_unrestricted_trace, solution.group_moments)) - of_model
    return replace(corrected(standard_test(solution), kind, trace, math.nan, shares), trace=trace, model_trace=of_model)


def _satorra_bentler_traces(solution: Solution) -> tuple[float, float]:
    """tr(UΓ) and tr((UΓ)²) for U = W − WΔ V ΔᵀW, expanded so that no matrix spans the groups."""
    groups, bread = solution.group_moments, solution.bread
    spread = bread @ score_variance(groups)
    trace, square_trace = -np.trace(spread), np.vdot(spread, spread.T)
    for group in groups:
        weighted, pushed = weigh(group.weights, group.robust_variance), group.robust_variance @ group.weighted_jacobian
        trace += np.trace(weighted)
        square_trace += np.vdot(weighted, weighted.T) - 2 * np.vdot(bread, pushed.T @ weigh(group.weights, pushed))
    return float(trace), float(square_trace)


def _unrestricted_trace(moments: GroupMoments) -> float:
    """tr(j⁻¹ e) of the unrestricted model."""
    group, layout = moments.group, moments.layout
    if group.moments.observed is not None or group.cases is None or group.cases.clusters is not None:
        return float(np.vdot(moments.normal_variance, first_order_information(moments.at_sample)))
    # The likelihood factors into that of the fixed covariates and that of the rest.
    has_means = layout.template.has_means
    return _kurtosis_trace(group, np.ones(len(group.names), dtype=bool), has_means) - _kurtosis_trace(
        group, layout.is_fixed, has_means
    )


def _kurtosis_trace(group: Group, kept: Flags, has_means: bool) -> float:
    """For independent complete cases, the trace depends only on their squared Mahalanobis distances."""
    assert group.cases is not None
    cases, precision, total = group.cases, np.zeros_like(group.cov), 0.0
    precision[np.ix_(kept, kept)] = invert(group.cov[np.ix_(kept, kept)])[0]
    for first in range(0, group.n if kept.any() else 0, 8192):
        z = cases.values[first : first + 8192] - group.mean
        distances = np.einsum("ij,ij->i", z @ precision, z)
        terms = (distances**2 - 2 * distances + kept.sum()) / 2 + distances * has_means
        total += terms.sum() if cases.weights is None else terms @ cases.weights[first : first + 8192] ** 2
    return total / (group.count + group.lost_degrees)

"""How sampling error passes through SAM's steps. To first order, each is a linear function of the data's statistics."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lavpy.estimators.sam.latent_moments import LatentMoments, Mapping
from lavpy.estimators.sam.measurement import continuous_groups
from lavpy.estimators.sam.products import case_contributions
from lavpy.estimators.sam.steps import SamSteps
from lavpy.inference.covariance import inverse_information
from lavpy.inference.group_fits import GroupFit, sum_over
from lavpy.inference.sam.derivatives import StepDerivatives, as_vector
from lavpy.inference.solution import Solution
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.continuous.group import ContinuousGroup
from lavpy.kinds.group import Group
from lavpy.numerics.casewise import casewise_scores, variance_of_sum
from lavpy.numerics.operators import Symmetric
from lavpy.support.arrays import Floats, Indices, upper_triangle

_MOST_UNBIASED = 2000  # moments; the unbiased Γ is held whole


class Source(NamedTuple):
    """One group's statistics, to which its first-step score is appended if it does not follow from them."""

    variance: Symmetric
    to_first: Floats  # the first step's estimates change by this matrix times them


def moment_variance(group: Group, normal_theory: bool = False) -> Symmetric:
    """As in lavaan's SAM, Γ is Browne's unbiased one where that exists."""
    if normal_theory or group.cases is None:
        return group.statistics.normal_variance
    is_simple = group.cases.clusters is None and group.cases.weights is None and not group.outline.is_fixed.any()
    has_unbiased = (
        isinstance(group, CompleteGroup) and is_simple and group.n > 3 and group.statistics.size <= _MOST_UNBIASED
    )
    return group.statistics.unbiased_variance if has_unbiased else group.statistics.robust_variance


class Member(NamedTuple):
    """One sample's steps, the solution of the first, and its place in a batch of derivatives."""

    steps: SamSteps
    first: Solution
    derivatives: StepDerivatives
    number: int


def moment_sources(member: Member, bread: Floats, normal_theory: bool = False) -> list[Source]:
    """`bread` turns the first step's score into a change of its estimates."""
    sample = member.first.problem.sample
    if sample.design.is_fiml:  # a block's estimates are no function of all variables' EM moments
        return _with_scores(member.first, bread, list(map(_of_em_moments, continuous_groups(sample))))
    return [
        Source(moment_variance(group, normal_theory), bread @ scores[member.number].T)
        for group, scores in zip(sample.groups, member.derivatives.first_scores, strict=True)
    ]


def _observed_bread(first: Solution) -> Floats:
    """The inverse observed information, unless the estimate is on a bound or the Hessian is indefinite."""
    if first.restrictions.on_bound.any() or not first.evaluated.is_concave(first.basis):
        return first.bread
    return first.evaluated.inverse("observed", first.basis)


def _of_em_moments(group: ContinuousGroup) -> Floats:
    statistics = group.statistics
    return (statistics.normal_variance @ casewise_scores(statistics.unrestricted_at(statistics.vector)).T).T


def _with_scores(first: Solution, bread: Floats, contributions: Sequence[Floats]) -> list[Source]:
    """Each group's source, from what each case adds to its statistics and to the first step's score."""
    groups, sources = first.problem.sample.groups, []
    scores = np.split(casewise_scores(first.evaluated.likelihood), np.cumsum([group.n for group in groups])[:-1])
    for group, by_case, score in zip(groups, contributions, scores, strict=True):
        assert group.cases is not None
        shares = np.ones(group.n) if group.cases.weights is None else group.cases.weights
        both = np.hstack([by_case, score - np.outer(shares / shares.sum(), score.sum(axis=0))])
        to_first = np.hstack([np.zeros((len(first.theta), by_case.shape[1])), bread])
        sources.append(Source(variance_of_sum(group.cases, [both], both.shape[1]), to_first))
    return sources


def _padded(matrix: Floats, source: Source) -> Floats:
    return np.hstack([matrix, np.zeros((len(matrix), source.to_first.shape[1] - matrix.shape[1]))])


def latent_variance(member: Member, kind: str) -> Floats:
    """The covariance matrix of the first step's estimates followed by each group's latent moments."""
    steps, first, derivatives, number = member
    through_first = np.vstack([np.eye(len(first.theta)), derivatives.latent_moments[number]])
    if not steps.has_products:
        sources = moment_sources(member, _observed_bread(first), normal_theory=kind == "local.nt")
        direct = list(map(_by_statistics, steps.mappings, steps.moments))
    else:
        contributions = list(map(_of_products, steps.moments))
        if kind != "twostep.robust":  # lavaan's: the two sources of error are taken to be independent
            of_cases = block_diag(0 * first.vcov, *(by_case.T @ by_case for by_case in contributions))
            rescaling = block_diag(np.eye(len(first.theta)), _at_fixed_scales(steps))
            return rescaling @ (through_first @ first.vcov @ through_first.T + of_cases) @ rescaling.T
        sources = _with_scores(first, _observed_bread(first), contributions)
        direct = [np.eye(by_case.shape[1]) for by_case in contributions]
    total, start = np.zeros((len(through_first),) * 2), len(first.theta)
    for source, effect in zip(sources, direct, strict=True):
        influence = through_first @ source.to_first
        influence[start : start + len(effect)] += _padded(effect, source)
        total, start = total + source.variance.between(influence.T), start + len(effect)
    return total


def _at_fixed_scales(steps: SamSteps) -> Floats:
    """The Jacobian of rescaling all groups' latent moments, so that a variance that sets a scale keeps its value.

    Such a variance cannot vary. Without this step, two sources of error that cancel in it would be added up.
    """
    vectors = [as_vector(moments)[0] for moments in steps.moments]
    values, starts = np.concatenate(vectors), np.cumsum([0, *map(len, vectors)])
    jacobian, scale_places = np.eye(len(values)), dict[str, int]()
    for mapping, (start, stop) in zip(steps.mappings, pairwise(starts), strict=True):
        singles = np.eye(len(mapping.nodes))
        terms = np.vstack([singles, singles[mapping.parts].sum(axis=1)])  # how often each term holds each variable
        i, j = np.triu_indices(len(terms))
        powers, variances = np.vstack([terms, terms[i] + terms[j]]), start + len(terms) + np.flatnonzero(i == j)
        for variable, name in enumerate(mapping.template.nodes[node] for node in mapping.nodes):
            if mapping.fixed_variances[variable] > 0:
                scale_places[name] = variances[variable]
            if (place := scale_places.get(name)) is not None:  # a later group may take its scale from an earlier one
                jacobian[start:stop, place] -= powers[:, variable] * values[start:stop] / (2 * values[place])
    return jacobian


def _of_products(moments: LatentMoments) -> Floats:
    first_share, _, share = moments.multipliers
    assert moments.scores is not None
    assert share is not None
    return case_contributions(moments.scores, first_share[0], share[0])


def _by_statistics(mapping: Mapping, moments: LatentMoments) -> Floats:
    m, layout = moments.mapping[0], mapping.group.layout
    (a, b, _), (i, j) = upper_triangle(len(m)), layout.pairs
    of_covariances = (m[a][:, i] * m[b][:, j] + m[a][:, j] * m[b][:, i]) / (1 + (i == j))
    return block_diag(m[:, layout.means], of_covariances) if layout.has_means else of_covariances


def local_influence(member: Member, second: Solution) -> Floats:
    """How the structural estimates change with all groups' latent moments."""
    return second.bread @ np.vstack([scores[member.number] for scores in member.derivatives.second_scores]).T


class GlobalError(NamedTuple):
    vcov: Floats  # of all parameters
    trace: float  # the mean of the model's test statistic (Yuan and Chan 2002)


def global_error(member: Member, fits: Sequence[GroupFit], second: Indices, basis: Floats | None) -> GlobalError:
    """`fits` are of the whole model. `second` are its parameters of the second step, which move within `basis`."""
    measured, information = member.steps.first.part, sum_over(fits, lambda fit: fit.weights.between(fit.jacobian))
    bread = inverse_information(information[np.ix_(second, second)], basis)
    vcov, trace = np.zeros_like(information), 0.0
    for fit, source in zip(fits, moment_sources(member, member.first.bread), strict=True):
        scores = _padded(fit.parameters.widened(fit.weighted_jacobian).T, source)
        influence = np.zeros_like(scores)
        influence[measured.whole] = source.to_first[measured.own]
        influence[second] = bread @ (scores - information @ influence)[second]
        varied = source.variance @ influence.T
        vcov += influence @ varied
        trace += moment_variance(fit.group).trace_with(fit.weights) - 2 * np.vdot(scores.T, varied)
    return GlobalError(vcov, float(trace + np.vdot(information, vcov)))

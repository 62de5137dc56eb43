"""One group's two levels at given parameters.

Given the cluster effects b, the cases are an ordinary block. They act as a noisy measurement of b, which
makes the clusters an ordinary block too. Both get the moments that are expected given the data, so their scores add up
to the exact one.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.data.clusters import ClusteredCases, Clusters, StackedCases
from lavpy.data.sample import Moments
from lavpy.model.template import Template
from lavpy.numerics.likelihood import Block, BlockEvaluation
from lavpy.numerics.normal import NormalTerms, invert_observed
from lavpy.numerics.slots import Slots
from lavpy.numerics.subsets import Subset
from lavpy.support.arrays import Flags, Floats, Indices

_LOG_2PI = math.log(2 * math.pi)


@dataclass(frozen=True)
class Nesting:
    """A group's two levels with its data."""

    templates: tuple[Template, Template]
    slots: tuple[Slots, Slots]
    group: int
    cases: ClusteredCases | StackedCases
    clusters: Clusters  # what the likelihood is evaluated for: those of `cases`, condensed or resampled
    is_condensed: bool = False

    @cached_property
    def within(self) -> Block:
        return self._block(0, self.clusters.pattern_weights, self.clusters.observed)

    @cached_property
    def between(self) -> Block:
        """The second level's block. Its patterns are the clusters' make-ups."""
        return self._block(1, self.clusters.makeup_weights, self.clusters.makeup_shown)

    def take(self, members: Indices) -> "Nesting":
        templates = self.templates[0].take(members), self.templates[1].take(members)
        return replace(self, templates=templates, cases=self.cases.take(members), clusters=self.clusters.take(members))

    def _block(self, level: int, counts: Floats, observed: Flags) -> Block:
        nothing = np.empty((*counts.shape, 0))  # a level's moments depend on the parameters
        moments = Moments(counts, nothing, nothing[..., None], observed)
        return Block(self.templates[level], self.slots[level], moments, None, self.group)

    @cached_property
    def _joined(self) -> tuple[Subset, Floats]:
        first, second = (slots.parameters for slots in self.slots)
        both = np.concatenate([first.indices, second.indices])
        distinct = np.unique(both)
        return Subset(distinct, first.total), 1.0 * (both[:, None] == distinct)

    @property
    def parameters(self) -> Subset:
        return self._joined[0]

    @property
    def placement(self) -> Floats:
        """The map from both levels' parameters, one after the other, to `parameters`, where shared ones occur once."""
        return self._joined[1]


class Posterior(NamedTuple):
    """The posterior distribution of the cluster effects. Each array has a batch axis first."""

    noise: Floats  # (make-ups, between, between): the error with which the cases measure the effects
    weighted_gaps: Floats  # (clusters, between): the measurements' gaps from their means, times their precision
    effects: Floats  # (clusters, between), less their means
    cov: Floats  # (make-ups, split, split)
    residuals: Floats  # (parts, within): each part's mean less the model's and its cluster's effects


class Levels:
    def __init__(self, nesting: Nesting, theta: Floats) -> None:
        clusters = self.clusters = nesting.clusters
        self.nesting, self.theta = (
            nesting,
            np.broadcast_to(theta, (max(len(theta), len(clusters.weights)), theta.shape[1])),
        )
        in_within, in_between = clusters.split
        implied = [template.implied(self.theta) for template in nesting.templates]
        (mean, cov), (between_mean, between_cov) = (
            (level.total_effects[:, :p, -1], level.cov[:, :p, :p])
            for level, p in zip(implied, (clusters.observed.shape[1], clusters.makeup_shown.shape[1]), strict=True)
        )
        precision, log_determinant = invert_observed(cov[:, None], clusters.observed)
        gaps = clusters.part_means - mean[:, None]
        gaps[..., in_within] -= between_mean[:, None, in_between]
        terms, self.posterior = _between_terms(clusters, precision[:, :, in_within], gaps, between_mean, between_cov)
        self.between = BlockEvaluation(nesting.between, theta, (implied[1], terms))
        terms = self._within_terms(precision, log_determinant)
        self.within = BlockEvaluation(nesting.within, theta, (implied[0], terms))

    def _within_terms(self, precision: Floats, log_determinant: Floats) -> NormalTerms:
        clusters, residuals, in_within = self.clusters, self.posterior.residuals, self.clusters.split[0]
        weighted, counts = residuals * clusters.part_weights[..., None], clusters.pattern_weights
        scatter = clusters.scatter + clusters.part_pattern.sum(weighted[..., None] * residuals[..., None, :])
        deviance = np.vecdot(log_determinant + _LOG_2PI * clusters.observed.sum(axis=1), counts)
        deviance += np.einsum("bkij,bkij->b", precision, scatter)
        scatter[..., in_within[:, None], in_within] += self.uncertainty
        return _averaged(deviance, precision, clusters.part_pattern.sum(weighted), scatter, counts)

    @cached_property
    def uncertainty(self) -> Floats:
        """The effects' covariance matrices, summed over each pattern's cases."""
        return mix(self.clusters.cases_by_makeup, self.posterior.cov)

    @cached_property
    def response(self) -> Floats:
        """Uᵀ: how a case's x changes with its cluster's effects, (batch, patterns, split, size)."""
        return -self.within.q[:, :, self.clusters.split[0]]

    @cached_property
    def cross_cov(self) -> Floats:
        """B: the posterior covariance of the effects with the second level's x, (batch, make-ups, split, size)."""
        between, in_between = self.between, self.clusters.split[1]
        cov = between.implied.cov[:, None, in_between, : between.block.template.n_observed]
        return between.n[:, :, in_between] - cov @ between.q

    @cached_property
    def part_x(self) -> Floats:
        """The mean x of each part's cases, (batch, parts, size)."""
        q = self.clusters.part_pattern.spread(self.within.q)
        return self.within.m[..., 0] + (self.posterior.residuals[..., None, :] @ q)[..., 0, :]

    @cached_property
    def cluster_x(self) -> Floats:
        return self.between.m[..., 0] + self.posterior.weighted_gaps @ self.between.n[:, 0]


def _between_terms(
    clusters: Clusters, of_split: Floats, gaps: Floats, mean: Floats, cov: Floats
) -> tuple[NormalTerms, Posterior]:
    """`of_split` are the split variables' rows of the cases' precisions, and `gaps` those of the parts' means."""
    (in_within, split), shown, makeup = clusters.split, clusters.makeup_shown, clusters.makeup.index
    of_effects, log_information = invert_observed(
        mix(clusters.makeup_counts, of_split[..., in_within]), shown[:, split]
    )
    noise = np.zeros((*of_effects.shape[:2], *cov.shape[1:]))
    noise[..., split[:, None], split] = of_effects
    precision, log_determinant = invert_observed(cov[:, None] + noise, shown)
    evidence = _times(clusters.part_pattern.spread(of_split), gaps * clusters.part_counts[:, None])
    measured = clusters.between_values - mean[:, None]
    measured[..., split] = _times(of_effects[:, makeup], clusters.part_cluster.sum(evidence))
    weighted_gaps = _times(precision[:, makeup], measured)
    effects = weighted_gaps @ cov
    gaps[..., in_within] -= effects[..., split][:, clusters.part_cluster.index]
    # Σ − ΣWΣ as ΣWE, which does not cancel, unless the cluster never shows the variable.
    with_all = cov[:, None, split] @ precision
    left = (with_all @ noise)[..., split]
    if not shown[:, split].all():
        left = np.where(shown[:, None, split], left, (cov[:, None, split] - with_all @ cov[:, None])[..., split])

    weighted, counts = measured * clusters.weights[..., None], clusters.makeup_weights
    n_unsplit = shown.sum(axis=1) - shown[:, split].sum(axis=1)
    deviance = np.vecdot(log_information + log_determinant + _LOG_2PI * n_unsplit, counts)
    deviance += np.vecdot(np.vecdot(weighted_gaps, effects), clusters.weights)
    products = clusters.makeup.sum(weighted[..., None] * measured[..., None, :])
    terms = _averaged(deviance, precision, clusters.makeup.sum(weighted), products, counts)
    return terms, Posterior(noise, weighted_gaps, effects, left, gaps)


def _averaged(deviance: Floats, precision: Floats, sums: Floats, products: Floats, counts: Floats) -> NormalTerms:
    divisors = np.where(counts > 0, counts, 1.0)[..., None, None]  # a resample can lack a pattern
    return NormalTerms(-deviance / 2, precision, sums[..., None] / divisors, products / divisors)


def mix(weights: Floats, values: Floats) -> Floats:
    """Weighted sums along the axis after the batch's."""
    flat = values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
    return (weights @ flat).reshape(len(values), weights.shape[-2], *values.shape[2:])


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("...ij,...j->...i", matrices, vectors)

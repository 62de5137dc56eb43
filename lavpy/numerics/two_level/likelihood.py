"""The likelihood of two-level groups, and each cluster's score."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from lavpy.data.clusters import Membership
from lavpy.numerics.casewise import Stratum, all_score_products, strata
from lavpy.numerics.likelihood import BATCH_ENTRIES, BlockEvaluation, Evaluation, Likelihood
from lavpy.numerics.subsets import Subset, sum_matrices, sum_vectors
from lavpy.numerics.two_level.coupling import Coupling
from lavpy.numerics.two_level.levels import Levels, Nesting
from lavpy.support.arrays import Floats, Indices


@dataclass(frozen=True)
class TwoLevelLikelihood(Likelihood):
    nestings: tuple[Nesting, ...] = field(kw_only=True)

    @classmethod
    def of(cls, nestings: Sequence[Nesting]) -> "TwoLevelLikelihood":
        return cls(
            tuple(block for nesting in nestings for block in (nesting.within, nesting.between)),
            nestings=tuple(nestings),
        )

    @property
    def capacity(self) -> int:
        return max(min(super().capacity, *(BATCH_ENTRIES // entries_of(nesting) for nesting in self.nestings)), 1)

    def take(self, members: Indices) -> "TwoLevelLikelihood":
        if self.batch_size == 1:
            return self
        return self.of([nesting.take(members) for nesting in self.nestings])

    @property
    def independent_blocks(self) -> list[Subset] | None:
        return None

    @np.errstate(invalid="ignore")
    def at(self, theta: Floats) -> "TwoLevelEvaluation":
        theta = theta[None] if theta.ndim == 1 else theta
        groups = [Levels(nesting, theta) for nesting in self.nestings]
        blocks = [block for levels in groups for block in (levels.within, levels.between)]
        return TwoLevelEvaluation(blocks, couplings=list(map(Coupling, groups)))


def entries_of(nesting: Nesting) -> int:
    """The number of entries in the largest array that the information needs."""
    clusters, n_slots = nesting.clusters, len(nesting.within.slots.u) + len(nesting.between.slots.u)
    n_split = max(len(clusters.split[0]), 1)
    return max(n_slots, 1) * n_split * max(len(clusters.makeup_counts) * n_split, len(clusters.part_counts))


@dataclass
class TwoLevelEvaluation(Evaluation):
    couplings: list[Coupling] = field(kw_only=True)

    @cached_property
    def expected_information(self) -> Floats:
        return self.matrix_sum(BlockEvaluation.expected_information) + self._coupling_sum(Coupling.expected_information)

    @cached_property
    def observed_information(self) -> Floats:
        return self.matrix_sum(BlockEvaluation.observed_information) - self._coupling_sum(Coupling.missing_information)

    def _coupling_sum(self, of_coupling: Callable[[Coupling], Floats]) -> Floats:
        pairs = ((coupling.levels.nesting, of_coupling(coupling)) for coupling in self.couplings)
        return sum_matrices((group.parameters, group.placement.T @ part @ group.placement) for group, part in pairs)

    def information_by_block(self) -> Iterator[tuple[Subset, Floats]]:
        """One member's expected information in two parts: what the cases show within clusters, and all the rest."""
        for coupling in self.couplings:
            nesting, within, clusters = coupling.levels.nesting, coupling.levels.within, coupling.levels.clusters
            spare = 1 - clusters.weights.sum() / clusters.pattern_weights.sum()
            of_cases = within.slots.phi(within.g, within.g * (within.counts * spare / 2))[0]
            rest = block_diag(
                within.expected_information()[0] - of_cases, coupling.levels.between.expected_information()[0]
            )
            yield within.slots.parameters, of_cases
            yield (
                nesting.parameters,
                nesting.placement.T @ (rest + coupling.expected_information()[0]) @ nesting.placement,
            )

    def response_to_noise(self, changes: Sequence[Floats]) -> Floats:
        """The noise in a group's cluster means changes by the shares of its second level."""
        parts = []
        for coupling, change in zip(self.couplings, changes[1::2], strict=True):
            between, noise = coupling.levels.between, coupling.levels.posterior.noise[0]
            shares = (change[: noise.shape[1]] + change[: noise.shape[1], None]) / 2
            misfit = (between.counts[0] * (between.q[0].mT @ (noise * shares) @ between.q[0])).sum(axis=0)
            parts.append((between.slots.parameters, between.slots.trace_gradient(misfit) / 2))
        return sum_vectors(parts)

    @cached_property
    def by_cluster(self) -> list["ClusterScores"]:
        return list(map(ClusterScores, self.couplings))


class ClusterScores:
    """The scores of one group's actual clusters, even if its likelihood used condensed ones."""

    def __init__(self, coupling: Coupling) -> None:
        nesting, theta = coupling.levels.nesting, coupling.levels.theta
        if nesting.is_condensed:
            coupling = Coupling(Levels(replace(nesting, clusters=nesting.cases.clusters, is_condensed=False), theta))
        assert (coupling.levels.clusters.weights == 1).all(), "resamples are corrected one by one"
        self.coupling = coupling

    @cached_property
    def part_scatter(self) -> Floats:
        """The expected scatter of each part's cases less the cluster effects, (batch, parts, within, within)."""
        levels = self.coupling.levels
        clusters, in_within = levels.clusters, levels.clusters.split[0]
        of_makeups = np.zeros((*levels.posterior.cov.shape[:2], *clusters.scatter.shape[2:]))
        of_makeups[..., in_within[:, None], in_within] = levels.posterior.cov
        scatter = of_makeups[:, clusters.makeup.index[clusters.part_cluster.index]]
        scatter *= clusters.part_counts[:, None, None]
        scatter += levels.nesting.cases.part_scatter
        return scatter

    @cached_property
    def scores(self) -> Floats:
        """(batch, clusters, the first level's parameters and then the second's)"""
        levels = self.coupling.levels
        clusters, first, second = levels.clusters, levels.within.slots, levels.between.slots
        at_u, at_v = (clusters.part_pattern.spread(levels.within.q[..., side]) for side in (first.u, first.v))
        within = _less_expected(levels.within, levels.part_x, clusters.part_pattern) * clusters.part_counts[:, None]
        within += np.einsum("...is,...is->...s", self.part_scatter @ at_u, at_v)
        between = _less_expected(levels.between, levels.cluster_x, clusters.makeup)
        parts = first.to_parameters(clusters.part_cluster.sum(within)), second.to_parameters(between)
        return np.concatenate(parts, axis=2)


def _less_expected(block: BlockEvaluation, x: Floats, pattern: Membership) -> Floats:
    u, v = block.slots.u, block.slots.v
    return x[..., u] * x[..., v] - pattern.spread(block.g[..., u, v])


@all_score_products.register
def _(evaluation: TwoLevelEvaluation) -> Floats:
    by_group = ((group.coupling.levels.nesting, group.scores) for group in evaluation.by_cluster)
    placed = ((nesting.parameters, scores @ nesting.placement) for nesting, scores in by_group)
    return sum_matrices((parameters, scores.mT @ scores) for parameters, scores in placed)


@strata.register
def _(evaluation: TwoLevelEvaluation) -> Iterator[Stratum]:
    for group in evaluation.by_cluster:
        nesting = group.coupling.levels.nesting
        yield Stratum(nesting.parameters, [group.scores[0] @ nesting.placement], 1.0)

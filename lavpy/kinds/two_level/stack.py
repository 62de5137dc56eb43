"""Batches of two-level samples: ones whose clusters have the same sizes and gaps, or resamples of the clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lavpy.data.clusters import ClusteredCases
from lavpy.kinds.group import Stack
from lavpy.kinds.two_level.structure import with_samples
from lavpy.model.template import Template
from lavpy.numerics.likelihood import Likelihood
from lavpy.numerics.two_level.levels import Nesting
from lavpy.numerics.two_level.likelihood import TwoLevelLikelihood
from lavpy.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class TwoLevelStack(Stack):
    samples: Sequence[ClusteredCases]  # each member's, or the one that all resamples share
    cluster_counts: Floats | None = None  # (resamples, clusters)

    @classmethod
    def likelihood_of(cls, stacks: Sequence[Stack], like: Likelihood, templates: Sequence[Template]) -> Likelihood:
        assert isinstance(like, TwoLevelLikelihood)
        two_level = (stack for stack in stacks if isinstance(stack, TwoLevelStack))
        parts = zip(two_level, like.nestings, zip(templates[::2], templates[1::2], strict=True), strict=True)
        return like.of([stack._nesting(replace(nesting, templates=pair)) for stack, nesting, pair in parts])

    def _nesting(self, like: Nesting) -> Nesting:
        if self.cluster_counts is None:
            return with_samples(like, self.samples)
        return replace(like, clusters=self.samples[0].resampled(self.cluster_counts), is_condensed=False)

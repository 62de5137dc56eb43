"""A sample as a tuple of groups, and a batch of samples as a tuple of stacks."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lavpy.data.frequencies import Frequencies
from lavpy.data.outline import Design
from lavpy.data.sample import Descriptives
from lavpy.kinds.group import Group, Stack
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True)
class Sample:
    groups: tuple[Group, ...]  # all of one kind
    design: Design = field(default_factory=Design)
    codings: dict[str, tuple[str, str]] = field(default_factory=dict)  # the levels coded 1 and 2

    @property
    def kind(self) -> type[Group]:
        return type(self.groups[0])

    @cached_property
    def n(self) -> int:
        return sum(group.n for group in self.groups)

    @property
    def count(self) -> float:
        return sum(group.count for group in self.groups)

    @cached_property
    def descriptives(self) -> tuple[Descriptives, ...]:
        """The sample moments of each block of the parameter table."""
        return tuple(block for group in self.groups for block in group.descriptives)

    @property
    def ignores_clusters(self) -> bool:
        """Whether the cases are clustered but the fit ignores it, so that the standard errors must allow for it."""
        return self.design.cluster is not None and not self.kind.models_clusters

    @property
    def shape(self) -> Hashable:
        """Samples of one specification that have equal shapes can be stacked."""
        return tuple(group.shape for group in self.groups)

    def resampled(self, frequencies: Sequence[Frequencies], member: int) -> "Sample":
        """One of a batch of resamples, read like a sample."""
        pairs = zip(self.groups, frequencies, strict=True)
        groups = (group.resampled(counts.of_cases[member], self.design) for group, counts in pairs)
        return replace(self, groups=tuple(groups))

    def reweighted(self, frequencies: Sequence[Frequencies]) -> "Samples":
        pairs = zip(self.groups, frequencies, strict=True)
        return Samples(self, tuple(group.reweighted(counts, self.design) for group, counts in pairs))


@dataclass(frozen=True)
class Samples:
    """A batch of samples. They differ from the `representative` one only in their data."""

    representative: Sample
    stacks: tuple[Stack, ...]  # for each group

    @classmethod
    def of(cls, members: Sequence[Sample]) -> "Samples":
        by_group = zip(*(member.groups for member in members), strict=True)
        return cls(members[0], tuple(map(members[0].kind.stacked, by_group)))

    def member(self, position: int) -> Sample:
        return replace(self.representative, groups=tuple(stack.member(position) for stack in self.stacks))

    @property
    def sizes(self) -> Floats:
        return np.sum([stack.sizes for stack in self.stacks], axis=0)

    @property
    def is_usable(self) -> Flags:
        return np.logical_and.reduce([stack.is_usable for stack in self.stacks])

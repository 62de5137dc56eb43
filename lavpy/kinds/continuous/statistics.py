"""What the statistics of complete and incomplete continuous data have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from lavpy.data.sample import Cases, Moments
from lavpy.kinds.continuous.structure import ContinuousLayout, ContinuousStructure
from lavpy.kinds.statistics import Statistics
from lavpy.model.template import Template
from lavpy.numerics.composite_slots import slots_of
from lavpy.numerics.incomplete_block import IncompleteBlock
from lavpy.numerics.likelihood import Block, Evaluation, Likelihood
from lavpy.numerics.operators import Dense, Symmetric
from lavpy.support.arrays import Floats


def block_of(template: Template, n_parameters: int, moments: Moments, cases: Cases | None, group: int) -> Block:
    kind = Block if moments.observed is None else IncompleteBlock
    return kind(template, slots_of(template, n_parameters), moments, cases, group)


@dataclass(frozen=True, eq=False)
class ContinuousStatistics(Statistics):
    layout: ContinuousLayout
    mean: Floats
    cov: Floats
    moments: Moments
    cases: Cases | None  # None without raw data, and under pairwise deletion

    @cached_property
    def count(self) -> float:
        return float(self.moments.counts.sum())

    @property
    def size(self) -> int:
        return self.layout.size

    @cached_property
    def vector(self) -> Floats:
        return self.layout.vector(self.mean, self.cov)

    def statistic_keys(self) -> list[tuple[str, ...]]:
        names, layout = self.layout.names, self.layout
        pairs = (tuple(sorted((names[i], names[j]))) for i, j in zip(*layout.pairs, strict=True))
        return [*((names[i],) for i in layout.means), *pairs]

    def structure(self, templates: Sequence[Template], n_parameters: int) -> ContinuousStructure:
        return ContinuousStructure(self.layout, templates[0], n_parameters)

    def unrestricted_at(self, vector: Floats) -> Evaluation:
        """The likelihood with the statistics themselves as its parameters."""
        return self._unrestricted.at(vector)

    @cached_property
    def _unrestricted(self) -> Likelihood:
        template = self.layout.saturated(self.mean, self.cov)
        return Likelihood((block_of(template, self.size, self.moments, self.cases, 0),))

    def information_at(self, vector: Floats, observed: bool = False) -> Symmetric:
        if not observed and self.moments.observed is None:
            return self.layout.normal_information(self.layout.unpack(vector, self.mean, self.cov)[1], self.count)
        (block,) = self.unrestricted_at(vector).blocks
        return Dense((block.observed_information() if observed else block.expected_information())[0])

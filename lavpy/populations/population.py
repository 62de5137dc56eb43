"""A population of one or more groups, and data sets drawn from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.data.sample import Descriptives
from lavpy.errors import NotSupportedError, OptionError
from lavpy.model.compiled import Model
from lavpy.partable.table import ParameterTable, Row, cell
from lavpy.populations.clusters import TwoLevels
from lavpy.populations.fitted import fitted_blocks
from lavpy.populations.missingness import Gap, read_gaps
from lavpy.populations.subpopulation import Shape, Subpopulation, shaped_together
from lavpy.populations.written import group_labels, valued_table, with_response_scales
from lavpy.support.arrays import Floats, Indices
from lavpy.syntax.parser import parse


@dataclass(frozen=True)
class Population:
    labels: tuple[str, ...]  # ("",) for a single group
    groups: tuple[Subpopulation | TwoLevels, ...]
    gaps: tuple[Gap, ...] = ()
    counts_clusters: bool = False  # a sample's size is its number of clusters, not of cases

    @classmethod
    def from_text(cls, text: str) -> "Population":
        model = parse(text)
        labels = group_labels(model)
        table = valued_table(model, labels)
        if table.has_composites:
            raise NotSupportedError(
                "Composites ('<~') cannot be drawn from model text. Pass a fit of the model instead."
            )
        blocks = [Subpopulation.of_rows(with_response_scales(b.rows, b.roles), b.roles) for b in table.blocks]
        return cls(labels, _groups(table, blocks))

    @classmethod
    def from_estimates(
        cls, model: Model, theta: Floats, labels: Sequence[str], sample: Sequence[Descriptives]
    ) -> "Population":
        groups = _groups(model.table, list(fitted_blocks(model, theta, sample)))
        return cls(tuple(labels) if len(labels) > 1 else ("",), groups)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The observed variables of any group, without the product terms."""
        return tuple(dict.fromkeys(name for group in self.groups for name in group.names if ":" not in name))

    @property
    def blocks(self) -> list[Subpopulation]:
        """Each level of each group, in the order of a parameter table's blocks."""
        return [level for group in self.groups for level in group.levels]

    def value_of(self, row: Row) -> float:
        """The value of a parameter, which is 0 if the population lacks it."""
        levels = self.groups[row.group - 1].levels
        return levels[row.level - 1].values.get(cell(row.lhs, row.op, row.rhs), 0.0)

    @property
    def has_latent_products(self) -> bool:
        return any(max(parts) >= len(block.names) for block in self.blocks for parts in block.products.values())

    @property
    def has_levels(self) -> bool:
        return isinstance(self.groups[0], TwoLevels)

    @property
    def n_thresholds(self) -> dict[str, int]:
        """The number of thresholds of each ordinal item."""
        return {name: len(cuts) for group in self.groups for name, cuts in group.thresholds.items()}

    def shaped(self, skewness: Shape, kurtosis: Shape) -> "Population":
        """The population whose factors and errors have this skewness and excess kurtosis."""
        return replace(self, groups=tuple(shaped_together(self.groups, skewness, kurtosis)))

    def with_cluster_sizes(self, by_group: Sequence[Sequence[int]]) -> "Population":
        pairs = zip(self.groups, by_group, strict=True)
        groups = (replace(group, sizes=tuple(sizes)) for group, sizes in pairs if isinstance(group, TwoLevels))
        return replace(self, groups=tuple(groups))

    def incomplete(self, missing_rate: object) -> "Population":
        """The population whose data sets lack values at these rates."""
        gaps = read_gaps(missing_rate, self.names)
        for label, group in zip(self.labels, self.groups, strict=True):
            for gap in gaps:
                if gap.variable in group.names and gap.cause and gap.cause not in group.names:
                    raise OptionError(
                        f"missing_rate makes '{gap.variable}' depend on '{gap.cause}', which group '{label}' lacks."
                    )
        return replace(self, gaps=gaps)

    def n_cases(self, sizes: Sequence[int]) -> list[int]:
        """The number of cases in each group, for `sizes` that may count clusters."""
        pairs = zip(self.groups, sizes, strict=True)
        return [g.n_cases(n) if self.counts_clusters and isinstance(g, TwoLevels) else n for g, n in pairs]

    def draw(self, sizes: Sequence[int], random: np.random.Generator) -> list[Floats]:
        """Each group's cases. Values are removed last, so that a seed gives the same data at any missing rate."""
        data = [group.draw(n, random) for group, n in zip(self.groups, self.n_cases(sizes), strict=True)]
        if not self.gaps:
            return data
        return [group.with_gaps(values, self.gaps, random) for group, values in zip(self.groups, data, strict=True)]

    def cluster_numbers(self, data: Sequence[Floats]) -> Indices:
        """The cluster of each row of `joined`, numbered from 1 through all groups."""
        numbers = [np.zeros(1, dtype=np.intp)]
        for group, values in zip(self.groups, data, strict=True):
            assert isinstance(group, TwoLevels)
            numbers.append(numbers[-1][-1] + 1 + group.clusters(len(values)))
        return np.concatenate(numbers[1:])

    def joined(self, data: Sequence[Floats]) -> Floats:
        """What `draw` gave, one group below the other, with a column for each of `names`. NaN if a group lacks one."""
        parts = []
        for group, values in zip(self.groups, data, strict=True):
            columns = [group.names.index(name) if name in group.names else -1 for name in self.names]
            parts.append(np.column_stack([values, np.full(len(values), np.nan)])[:, columns])
        return np.concatenate(parts)


def _groups(table: ParameterTable, blocks: Sequence[Subpopulation]) -> tuple[Subpopulation | TwoLevels, ...]:
    return tuple(map(TwoLevels, blocks[::2], blocks[1::2]) if table.has_levels else blocks)

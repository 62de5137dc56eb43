"""What is known about a sample before its numbers are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lavpy.partable.table import ParameterTable, TableBlock
from lavpy.support.arrays import Floats


@dataclass(frozen=True)
class Design:
    """The options that decide how cases become a sample, under lavaan's names."""

    missing: str = "listwise"
    std_ov: bool = False
    wishart: bool = False
    cluster: str | None = None  # the names of columns
    sampling_weights: str | None = None
    categories: Mapping[str, Sequence[object]] = field(default_factory=dict)  # of the ordinal variables
    has_levels: bool = False  # the model has a level for the clusters

    @property
    def is_fiml(self) -> bool:
        return self.missing in ("fiml", "fiml.x")


class Level(NamedTuple):
    names: tuple[str, ...]
    fixed: frozenset[str]
    fixed_means: frozenset[str]


@dataclass(frozen=True)
class Outline:
    """One group's variables, and which of their moments the model accounts for."""

    names: tuple[str, ...]
    fixed: frozenset[str]  # covariates whose moments are taken as given
    has_means: bool
    label: str = ""
    n_total: int = 0  # before incomplete cases were dropped
    standardized_by: tuple[Floats, Floats] | None = None  # the means and standard deviations that std_ov took out
    auxiliary: frozenset[str] = frozenset()
    levels: tuple[Level, ...] = ()  # of a two-level model, whose `names` start with those of the first
    blocks: tuple[frozenset[str], ...] = ()  # if the cases need suffice only for each of these sets of variables

    @property
    def where(self) -> str:
        """For a message: empty unless there are several groups."""
        return f" in group '{self.label}'" if self.label else ""

    @property
    def n_moments(self) -> int:
        """If the variables are continuous; at most so many with two levels."""
        if self.levels:
            return sum(Outline(level.names, level.fixed, self.has_means).n_moments for level in self.levels)
        p, fixed = len(self.names), len(self.fixed)
        return (p - fixed) * self.has_means + (p * (p + 1) - fixed * (fixed + 1)) // 2


def outline_of(table: ParameterTable, group: int) -> Outline:
    """`group` counts from 0."""
    levels = tuple(map(_level, table.groups[group]))
    names = tuple(dict.fromkeys(name for level in levels for name in level.names))
    modelled = {name for level in levels for name in level.names if name not in level.fixed}
    auxiliary = frozenset(table.groups[group][0].roles.auxiliary)
    return Outline(
        names, frozenset(names) - modelled, table.has_means, auxiliary=auxiliary, levels=levels * table.has_levels
    )


def _level(block: TableBlock) -> Level:
    fixed = [row for row in block.rows if row.exo]
    return Level(
        block.roles.observed,
        frozenset(row.lhs for row in fixed),
        frozenset(row.lhs for row in fixed if row.op == "~1"),
    )

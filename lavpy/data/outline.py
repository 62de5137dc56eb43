"""What is known about a sample before its numbers are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.partable.table import ParameterTable, TableBlock
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True)
class Design:
    """The options that decide how cases become a sample, under lavaan's names."""

    missing: str = "listwise"
    std_ov: bool = False
    wishart: bool = False
    cluster: str | None = None  # a column's name
    sampling_weights: str | None = None  # a column's name
    categories: Mapping[str, Sequence[object]] = field(default_factory=dict)  # of the ordinal variables
    may_lack_categories: bool = False  # as resamples and simulated samples may, which keep the sample's thresholds

    @property
    def is_fiml(self) -> bool:
        return self.missing in ("fiml", "fiml.x")


class Level(NamedTuple):
    """The observed variables of one level, and the covariates whose moments or means are fixed there."""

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
    levels: tuple[Level, ...] = ()  # empty unless there are two; then `names` start with the first level's
    blocks: tuple[frozenset[str], ...] = ()  # SAM's sets of variables, if the cases are too few for all at once

    @cached_property
    def is_fixed(self) -> Flags:
        return np.array([name in self.fixed for name in self.names])

    @property
    def where(self) -> str:
        """The words " in group 'a'" for a message, or "" if there is only one group."""
        return f" in group '{self.label}'" if self.label else ""

    @property
    def n_moments(self) -> int:
        """How many sample moments continuous variables have, less the fixed ones. With two levels, an upper limit."""
        if self.levels:
            return sum(Outline(level.names, level.fixed, self.has_means).n_moments for level in self.levels)
        p, fixed = len(self.names), len(self.fixed)
        n_means = p - fixed if self.has_means else 0
        return n_means + (p * (p + 1) - fixed * (fixed + 1)) // 2


def outline_of(table: ParameterTable, group: int) -> Outline:
    """The outline that the table gives a group, which counts from 0."""
    levels = tuple(map(_level, table.groups[group]))
    names = tuple(dict.fromkeys(name for level in levels for name in level.names))
    modelled = {name for level in levels for name in level.names if name not in level.fixed}
    auxiliary = frozenset(table.groups[group][0].roles.auxiliary)
    fixed = frozenset(names) - modelled
    return Outline(names, fixed, table.has_means, auxiliary=auxiliary, levels=levels if len(levels) > 1 else ())


def _level(block: TableBlock) -> Level:
    fixed = [row for row in block.rows if row.exo]
    return Level(
        block.roles.observed,
        frozenset(row.lhs for row in fixed),
        frozenset(row.lhs for row in fixed if row.op == "~1"),
    )

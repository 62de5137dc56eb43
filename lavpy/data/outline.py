"""What is known about a sample before its numbers are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lavpy.partable.table import ParameterTable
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

    @property
    def is_fiml(self) -> bool:
        return self.missing in ("fiml", "fiml.x")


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

    @property
    def n_moments(self) -> int:
        """If the variables are continuous."""
        p, fixed = len(self.names), len(self.fixed)
        return (p - fixed) * self.has_means + (p * (p + 1) - fixed * (fixed + 1)) // 2


def outline_of(table: ParameterTable, group: int) -> Outline:
    """`group` counts from 0."""
    blocks = table.groups[group]
    names = tuple(dict.fromkeys(name for block in blocks for name in block.roles.observed))
    fixed = frozenset(row.lhs for block in blocks for row in block.rows if row.exo)
    return Outline(names, fixed, table.has_means, auxiliary=frozenset(blocks[0].roles.auxiliary))

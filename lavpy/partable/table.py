"""The parameter table: one row for each parameter of the model, written or added by default."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from lavpy.partable.roles import Roles
from lavpy.refusals import named
from lavpy.syntax.source import Span
from lavpy.syntax.statements import Relation


class Row(NamedTuple):
    """A parameter. The fields up to `upper` are lavaan's columns."""

    lhs: str
    op: str
    rhs: str
    group: int = 1
    user: bool = False
    free: int = 1  # 0 if fixed, else the parameter's number; rows that share a label share a number
    ustart: float = math.nan  # the fixed value, or the user's start value
    exo: bool = False  # fixed at the sample value of an exogenous covariate
    label: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    marker: bool = False  # a loading fixed by default to set the factor's scale
    derived: bool = False  # follows from other parameters: an ordinal variable's or a composite's moment
    level: int = 1
    lhs_span: Span | None = None
    rhs_span: Span | None = None
    efa: str = ""  # the exploratory block of a loading
    auxiliary: bool = False  # belongs to an auxiliary variable, and stays out of the user's tables
    estimated_exo: bool = False  # a covariate's moment that ML would fix at the sample's, but a correction estimates

    @property
    def is_variance(self) -> bool:
        return self.op == "~~" and self.lhs == self.rhs

    @property
    def is_phantom(self) -> bool:
        """Whether the row only declares a latent variable that has no indicators."""
        return self.op == "=~" and self.lhs == self.rhs

    @property
    def name(self) -> str:
        """lavaan's name for an unlabelled parameter, such as "f=~x2"."""
        group, level = f".g{self.group}" if self.group > 1 else "", ".l2" if self.level > 1 else ""
        return f"{self.lhs}{self.op}{self.rhs}{group}{level}"

    @property
    def block(self) -> tuple[int, int]:
        return self.group, self.level

    @property
    def place(self) -> str:
        """What follows a parameter in a message, such as " (group 2)"."""
        parts = [f"{kind} {number}" for kind, number in (("group", self.group), ("level", self.level)) if number > 1]
        return f" ({', '.join(parts)})" if parts else ""

    def fixed_at(self, value: float) -> "Row":
        return self._replace(free=0, ustart=value)

    def freed(self) -> "Row":
        return self._replace(free=1, ustart=math.nan, marker=False)

    def __str__(self) -> str:
        text = f"{self.lhs} ~ 1" if self.op == "~1" else f"{self.lhs} {self.op} {self.rhs}"
        return text + self.place


def cell(lhs: str, op: str, rhs: str) -> tuple[str, str, str]:
    """A key that is the same for every way of writing one parameter."""
    if op == "=~":
        return rhs, "~", lhs
    return (rhs, op, lhs) if op == "~~" and rhs < lhs else (lhs, op, rhs)


class TableBlock(NamedTuple):
    """The rows that fill one set of matrices: those of one level of one group."""

    number: int  # from 0
    group: int  # from 1, as is the level
    level: int
    roles: Roles
    positions: list[int]
    rows: list[Row]


@dataclass(frozen=True)
class ParameterTable:
    rows: tuple[Row, ...]
    roles: tuple[Roles, ...]  # for each block
    definitions: tuple[Relation, ...] = ()
    constraints: tuple[Relation, ...] = ()

    @cached_property
    def _blocks(self) -> dict[tuple[int, int], TableBlock]:
        positions: dict[tuple[int, int], list[int]] = {}
        for position, row in enumerate(self.rows):
            positions.setdefault(row.block, []).append(position)
        return {
            key: TableBlock(number, *key, roles, positions[key], [self.rows[i] for i in positions[key]])
            for number, (key, roles) in enumerate(zip(sorted(positions), self.roles, strict=True))
        }

    @cached_property
    def blocks(self) -> tuple[TableBlock, ...]:
        return tuple(self._blocks.values())

    @cached_property
    def groups(self) -> tuple[tuple[TableBlock, ...], ...]:
        """The blocks of each group."""
        return tuple(tuple(blocks) for _, blocks in groupby(self.blocks, attrgetter("group")))

    def keys_of(self, place: Row | TableBlock) -> dict[str, int]:
        """The columns by which a result names a block."""
        return {"group": place.group} | ({"level": place.level} if self.has_levels else {})

    def block_of(self, row: Row) -> TableBlock:
        return self._blocks[row.block]

    @cached_property
    def n_free(self) -> int:
        return max(row.free for row in self.rows)

    @cached_property
    def has_means(self) -> bool:
        return any(row.op == "~1" for row in self.rows)

    @cached_property
    def has_levels(self) -> bool:
        return any(row.level > 1 for row in self.rows)

    @cached_property
    def has_composites(self) -> bool:
        return any(row.op == "<~" for row in self.rows)

    @cached_property
    def n_sampled(self) -> int:
        """The covariances of components that are fixed at the sample's, and so test nothing."""
        return sum(row.derived and row.lhs in self.block_of(row).roles.components for row in self.rows)

    @cached_property
    def is_exploratory(self) -> bool:
        return any(row.efa for row in self.rows)

    @property
    def features(self) -> dict[str, str]:
        """Those of `refusals.CLASHES` that the model has."""
        present = {
            "two levels": self.has_levels,
            "composites": self.has_composites,
            "exploratory blocks": self.is_exploratory,
        }
        return named(*(name for name, is_present in present.items() if is_present))

    def free_rows(self) -> list[Row]:
        """The first row of each free parameter, in the order of their numbers."""
        first = {row.free: row for row in reversed(self.rows)}
        return [first[number] for number in range(1, self.n_free + 1)]

    def pure_predictors(self) -> set[str]:
        """The variables that predict others and are explained in no group."""
        predictors = {name for roles in self.roles for name in roles.predictors}
        return {name for name in predictors if not any(roles.is_endogenous(name) for roles in self.roles)}

    def span_of(self, variable: str) -> Span | None:
        """Where the model text first names a variable."""
        mentions: Iterable[tuple[str, Span | None]] = (
            mention for row in self.rows for mention in ((row.lhs, row.lhs_span), (row.rhs, row.rhs_span))
        )
        return next((span for name, span in mentions if name == variable and span), None)

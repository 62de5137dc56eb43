"""The categories that a simulated data set shows. As in any fit, one that no case has is left out of the model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lavpy.errors import DataError
from lavpy.partable.table import ParameterTable, Row
from lavpy.support.arrays import Floats, Indices

Categories = Mapping[str, Sequence[object]]  # of each item, numbered from 1


@dataclass(frozen=True)
class Items:
    """The variables that an analysis treats as ordinal."""

    counts: dict[str, int]  # the most thresholds that each has in any population
    read: Callable[[Mapping[str, int]], ParameterTable]  # builds the table for these numbers of thresholds
    _tables: dict[tuple[int, ...], ParameterTable] = field(default_factory=dict, compare=False, repr=False)

    def table_for(self, categories: Categories) -> ParameterTable:
        counts = tuple(len(categories[name]) - 1 for name in self.counts)
        if counts not in self._tables:
            self._tables[counts] = self.read(dict(zip(self.counts, counts, strict=True)))
        return self._tables[counts]

    def shown(self, columns: Mapping[str, Floats], table: ParameterTable, missing: str) -> Categories:
        """The categories among the cases that a fit uses."""
        needed = {row.lhs for row in table.rows if row.exo}
        needed |= {name for roles in table.roles for name in roles.observed if missing == "listwise"}
        is_complete = ~np.isnan([values for name, values in columns.items() if name in needed]).any(axis=0)
        # No case is complete where the groups have different variables.
        used = is_complete if needed and is_complete.any() else slice(None)
        items = {name: columns[name][used] for name in self.counts}
        categories = {name: np.unique(column[~np.isnan(column)]).tolist() for name, column in items.items()}
        written = {row.lhs for row in table.rows if row.op == "|" and row.user}
        for name, levels in categories.items():
            # The model's "t2" would come to mean another threshold.
            if len(levels) < 2 or (name in written and levels[-1] != len(levels)):
                raise DataError(f"'{name}' has too few of its categories in these cases.")
        return categories


def category_numbers(values: Floats, categories: Sequence[object]) -> Floats:
    """Each value's place among the categories, from 0; NaN if it is none of them."""
    known = np.array(categories, dtype=float)
    return np.where(np.isin(values, known), np.searchsorted(known, values), np.nan)


def places_in(reduced: ParameterTable, full: ParameterTable, categories: Categories) -> Indices:
    """For each row and definition of `full`, its position in the table for these categories, or else -1.

    The thresholds on both sides of an empty category share an estimate. One beyond all cases has none.
    """
    positions = {_key(row): position for position, row in enumerate(reduced.rows)}

    def place(row: Row) -> int:
        if row.op == "|":
            n_below = int((np.array(categories[row.lhs]) <= int(row.rhs[1:])).sum())
            row = row._replace(rhs=f"t{n_below}")
        return positions.get(_key(row), -1)

    return np.array([*map(place, full.rows), *range(len(reduced.rows), len(reduced.rows) + len(reduced.definitions))])


def _key(row: Row) -> tuple[object, ...]:
    return row.lhs, row.op, row.rhs, row.group, row.level

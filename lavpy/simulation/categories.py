"""The categories that a simulated data set shows. As in any fit, one that no case has is left out of the model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lavpy.errors import DataError
from lavpy.partable.table import ParameterTable, Row
from lavpy.support.arrays import Indices

Categories = Mapping[str, Sequence[object]]  # of each item, numbered from 1


@dataclass(frozen=True)
class Items:
    """The variables that an analysis treats as ordinal."""

    counts: dict[str, int]  # the most thresholds that each has in any population
    read: Callable[[Mapping[str, int]], ParameterTable]  # the table for so many thresholds
    _tables: dict[tuple[int, ...], ParameterTable] = field(default_factory=dict, compare=False, repr=False)

    def table_for(self, categories: Categories) -> ParameterTable:
        counts = tuple(len(categories[name]) - 1 for name in self.counts)
        if counts not in self._tables:
            self._tables[counts] = self.read(dict(zip(self.counts, counts, strict=True)))
        return self._tables[counts]

    def shown(self, data: pd.DataFrame, table: ParameterTable, missing: str) -> Categories:
        """The categories among the cases that a fit uses."""
        needed = {row.lhs for row in table.rows if row.exo}
        needed |= {name for roles in table.roles for name in roles.observed if missing == "listwise"}
        values, columns = data.to_numpy(), data.columns.tolist()
        used = values[~np.isnan(values[:, [name in needed for name in columns]]).any(axis=1)]
        used = used if len(used) else values  # as when the groups have different variables
        items = {name: used[:, columns.index(name)] for name in self.counts}
        found = {name: np.unique(own[~np.isnan(own)]).tolist() for name, own in items.items()}
        written = {row.lhs for row in table.rows if row.op == "|" and row.user}
        for name, own in found.items():
            # The model's "t2" would come to mean another threshold.
            if len(own) < 2 or (name in written and own[-1] != len(own)):
                raise DataError(f"'{name}' has too few of its categories in these cases.")
        return found


def places_in(own: ParameterTable, full: ParameterTable, categories: Categories) -> Indices:
    """For each row and definition of `full`, its position in the table for these categories, or else -1.

    The thresholds on both sides of an empty category share an estimate. One beyond all cases has none.
    """
    positions = {_key(row): position for position, row in enumerate(own.rows)}

    def place(row: Row) -> int:
        if row.op == "|":
            n_below = int((np.array(categories[row.lhs]) <= int(row.rhs[1:])).sum())
            row = row._replace(rhs=f"t{n_below}")
        return positions.get(_key(row), -1)

    return np.array([*map(place, full.rows), *range(len(own.rows), len(own.rows) + len(own.definitions))])


def _key(row: Row) -> tuple[object, ...]:
    return row.lhs, row.op, row.rhs, row.group, row.level

"""Measurement invariance over time, as edits of a parameter table.

As with groups, equalities free the later occasions' scales and origins as far as they identify them.
"""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

from lavpy.errors import ModelError, OptionError, did_you_mean, listing, sentences
from lavpy.partable.table import ParameterTable, Row, cell

Key = tuple[str, str, str]


@dataclass(frozen=True)
class Repeated:
    """One construct."""

    factors: Sequence[str]  # at each occasion
    items: Sequence[Sequence[str]]  # each item's variable at each occasion


def repeated_measures(table: ParameterTable, factors: Sequence[str]) -> Repeated:
    """Indicators are matched by their order."""
    latent = table.roles[0].latent
    if unknown := [name for name in factors if name not in latent]:
        raise OptionError(
            sentences(f"time names {listing(unknown)}, which is no factor.", did_you_mean(unknown[0], latent))
        )
    by_occasion = [[row.rhs for row in table.rows if row.op == "=~" and row.lhs == name] for name in factors]
    if len({len(own) for own in by_occasion}) > 1 or any(not own or set(own) & set(latent) for own in by_occasion):
        raise ModelError(f"{listing(factors)} must have equally many indicators, all observed and in the same order.")
    items = list(zip(*by_occasion, strict=True))
    for item in items:
        if len(set(item)) < len(item):
            raise ModelError(f"{listing(item)} would be one item over time, which needs a variable for each occasion.")
        if len({len(_thresholds(table.rows, name)) for name in item}) > 1:
            raise ModelError(f"{listing(item)} are one item over time, so they need the same number of categories.")
    return Repeated(factors, items)


def _thresholds(rows: Collection[Row], name: str) -> list[str]:
    return [row.rhs for row in rows if row.op == "|" and row.lhs == name]


def equal_over_time(
    table: ParameterTable, constructs: Sequence[Repeated], equal: Collection[str], partial: Sequence[str]
) -> list[Row]:
    """The rows with these kinds of `group_equal` equal over time. An item's residuals covary, unless it is written."""
    edits = _Edits(table, partial)
    for construct in constructs:
        for item in construct.items:
            for lhs, rhs in combinations(item, 2):
                edits.rows.setdefault(cell(lhs, "~~", rhs), Row(lhs, "~~", rhs))
        if "thresholds" in equal:
            edits.equate_thresholds(construct)
        if "loadings" in equal:
            edits.equate_loadings(construct)
        if "intercepts" in equal:
            edits.equate_intercepts(construct)
        if "residuals" in equal:
            for item in construct.items:
                edits.equate([(name, "~~", name) for name in item])
    return list(edits.rows.values())


class _Edits:
    def __init__(self, table: ParameterTable, partial: Sequence[str]) -> None:
        self.rows = {cell(row.lhs, row.op, row.rhs): row for row in table.rows}
        self._exempt = set(self._cells(partial))

    def _cells(self, names: Sequence[str]) -> Iterator[Key]:
        known = {row.name: key for key, row in self.rows.items()}
        for name in (re.sub(r"\s", "", name) for name in names):
            if name not in known:
                problem = f"time_partial names '{name}', which is no parameter of the model."
                raise OptionError(sentences(problem, did_you_mean(name, known)))
            if self.rows[known[name]].op == "=~" and not self.rows[known[name]].free:
                raise OptionError(f"time_partial names '{name}', which is fixed. Pass std_lv=True to free it.")
            yield known[name]

    def equate(self, links: Sequence[Key]) -> list[int]:
        """Gives the occasions that are now tied to an earlier one."""
        keys = {i: cell(*link) for i, link in enumerate(links) if cell(*link) not in self._exempt}
        rows = [self.rows[key] for key in keys.values()]
        if len(rows) < 2:
            return []
        labels = {row.label for row in rows if row.label}
        label = min(labels, default=f".time{list(self.rows).index(next(iter(keys.values()))) + 1}.")
        if len(labels) > 1:
            raise ModelError(
                f"{listing(rows)} are to be equal over time, but have the labels {listing(sorted(labels))}."
            )
        self.rows |= {key: self.rows[key]._replace(label=label) for key in keys.values()}
        return list(keys)[1:]

    def _free(self, *link: str) -> None:
        if not (row := self.rows[key := cell(*link)]).free:
            self.rows[key] = row._replace(free=1, ustart=math.nan)

    def equate_thresholds(self, construct: Repeated) -> None:
        """One threshold carries over a latent response's origin, and a second its scale (Wu and Estabrook 2016)."""
        for item in construct.items:
            cuts = _thresholds(self.rows.values(), item[0])
            tied = [occasion for cut in cuts for occasion in self.equate([(name, "|", cut) for name in item])]
            for occasion in set(tied):
                name = item[occasion]
                self._free(name, "~1", "")
                if tied.count(occasion) > 1:
                    self._free(name, "~*~" if self.rows[name, "~~", name].derived else "~~", name)

    def equate_loadings(self, construct: Repeated) -> None:
        factors = construct.factors
        links = ([(factor, "=~", name) for factor, name in zip(factors, item, strict=True)] for item in construct.items)
        for occasion in {occasion for own in links for occasion in self.equate(own)}:
            self._free(factors[occasion], "~~", factors[occasion])

    def equate_intercepts(self, construct: Repeated) -> None:
        for occasion in {i for item in construct.items for i in self.equate([(name, "~1", "") for name in item])}:
            self._free(construct.factors[occasion], "~1", "")

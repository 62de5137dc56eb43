"""Measurement invariance over time, as edits of a parameter table.

As with groups, equalities free the later occasions' scales and origins as far as they identify them.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from lavpy.errors import ModelError, OptionError, did_you_mean, listing, sentences
from lavpy.partable.exploratory import exploratory_blocks
from lavpy.partable.groups import exempt_cells
from lavpy.partable.identifying import superseded
from lavpy.partable.labels import number_parameters
from lavpy.partable.table import ParameterTable, Row, cell

Key = tuple[str, str, str]


@dataclass(frozen=True)
class Repeated:
    """One construct, measured at several occasions."""

    factors: Sequence[str]  # at each occasion
    items: Sequence[Sequence[str]]  # each item's variable at each occasion


def repeated_measures(table: ParameterTable, constructs: Sequence[Sequence[str]]) -> list[Repeated]:
    """`constructs` holds each one's factors. Their indicators are matched by order."""
    found = [_repeated(table, factors) for factors in constructs]
    first_use: dict[str, Sequence[str]] = {}
    for item in (item for construct in found for item in construct.items):
        for name in item:
            if not ({*item} <= {*(first := first_use.setdefault(name, item))} or {*first} <= {*item}):
                raise ModelError(
                    f"'{name}' would be one item over time both in {listing(first)} and in {listing(item)}. "
                    "List each factor's indicators in the same order at all occasions."
                )
    named = {name for factors in constructs for name in factors}
    for block in exploratory_blocks(table):
        if (left_out := [name for name in block.factors if name not in named]) and named & {*block.factors}:
            raise OptionError(
                f"time leaves out {listing(left_out)}, but the factors of {block} are rotated together. "
                "Give it a list of occasions for each of them."
            )
    return found


def _repeated(table: ParameterTable, factors: Sequence[str]) -> Repeated:
    latent = table.roles[0].latent
    if unknown := [name for name in factors if name not in latent]:
        raise OptionError(
            sentences(f"time names {listing(unknown)}, which is no factor.", did_you_mean(unknown[0], latent))
        )
    by_occasion = [[row.rhs for row in table.rows if row.op == "=~" and row.lhs == name] for name in factors]
    are_observed = all(indicators and set(indicators).isdisjoint(latent) for indicators in by_occasion)
    if not are_observed or len(set(map(len, by_occasion))) > 1:
        raise ModelError(f"{listing(factors)} must have equally many indicators, all observed and in the same order.")
    items = list(zip(*by_occasion, strict=True))
    for item in items:
        if len(set(item)) < len(item):
            raise ModelError(f"{listing(item)} would be one item over time, which needs a variable for each occasion.")
    return Repeated(factors, items)


class OverTime:
    """The models of repeated measures, in which more and more kinds of parameter are equal."""

    def __init__(self, table: ParameterTable, constructs: Sequence[Repeated], partial: Sequence[str]) -> None:
        self._table, self._constructs = table, constructs
        self._items = list(dict.fromkeys(tuple(item) for construct in constructs for item in construct.items))
        self._efa_blocks = {row.lhs: row.efa for row in table.rows if row.efa}
        self._rows = {cell(row.lhs, row.op, row.rhs): row for row in table.rows}
        self._let_occasions_covary()
        self._exempt = exempt_cells(table.rows, partial, "time_partial")
        if fixed := [row for key, row in self._rows.items() if key in self._exempt and row.op == "=~" and not row.free]:
            advice = "Pass std_lv=True" if fixed[0].marker else "Remove its value, and let another item set the scale,"
            raise OptionError(f"time_partial names '{fixed[0]}', which is fixed. {advice} to free it.")

    def _let_occasions_covary(self) -> None:
        """An item's residuals covary unless the model says otherwise. An orthogonal rotation concerns one occasion."""
        for item in self._items:
            for lhs, rhs in combinations(item, 2):
                self._rows.setdefault(cell(lhs, "~~", rhs), Row(lhs, "~~", rhs))
        for (lhs, lhs_block), (rhs, rhs_block) in combinations(self._efa_blocks.items(), 2):
            if lhs_block != rhs_block and (row := self._rows.get(key := cell(lhs, "~~", rhs))) and not row.user:
                self._rows[key] = row.freed()

    def with_shared_thresholds(self, categories: Mapping[str, Sequence[object]]) -> Iterator[list[str]]:
        """The variables of each ordinal item, less those whose thresholds are all exempt."""
        for item in self._items:
            if any(name in categories for name in item):
                yield [name for name in item if not (cuts := self._thresholds(name)) or not cuts <= self._exempt]

    def rows(self, equal: Collection[str]) -> list[Row]:
        """The rows with these kinds of `group_equal` equal over time."""
        rows = dict(self._rows)
        for kind in equal:
            for keys in self._over_occasions(kind):
                rows |= _with_one_label(rows, [key for key in keys if key in rows and key not in self._exempt])
        before = replace(self._table, rows=number_parameters(list(self._rows.values())))
        after = replace(self._table, rows=number_parameters(list(rows.values())))
        freed = superseded(before, after, set(self._later_scales_and_origins()))
        # The factors of an exploratory block get their covariances along with their scales.
        block_of = self._efa_blocks.get
        rescaled = {block_of(row.lhs) for row in after.rows if row.name in freed and row.is_variance} - {None}
        for row in after.rows:
            if row.op == "~~" and block_of(row.lhs) in rescaled and block_of(row.rhs) == block_of(row.lhs):
                freed.add(row.name)
        return [row.freed() if row.name in freed else row for row in rows.values()]

    def _thresholds(self, name: str) -> set[Key]:
        return {key for key in self._rows if key[:2] == (name, "|")}

    def _over_occasions(self, kind: str) -> Iterator[list[Key]]:
        """Each parameter of a kind, at all occasions."""
        for construct in self._constructs:
            for item in construct.items:
                if kind == "thresholds":
                    cuts = sorted({cut for name in item for _, _, cut in self._thresholds(name)})
                    yield from ([(name, "|", cut) for name in item] for cut in cuts)
                elif kind == "loadings":
                    yield [cell(factor, "=~", name) for factor, name in zip(construct.factors, item, strict=True)]
                elif kind == "intercepts":
                    yield [(name, "~1", "") for name in item]
                elif kind == "residuals":
                    yield [(name, "~~", name) for name in item]

    def _later_scales_and_origins(self) -> Iterator[str]:
        """Those of the factors, and of the latent responses of ordinal items (Wu and Estabrook 2016)."""
        later = {name for construct in self._constructs for name in construct.factors[1:]}
        later |= {name for item in self._items for name in item[1:] if self._thresholds(name)}
        for row in self._rows.values():
            if row.lhs in later and (row.is_variance or row.op in ("~1", "~*~")):
                yield row.name


def _with_one_label(rows: Mapping[Key, Row], keys: Sequence[Key]) -> dict[Key, Row]:
    if len(keys) < 2:
        return {}
    alike = [rows[key] for key in keys]
    labels = sorted({row.label for row in alike if row.label})
    if len(labels) > 1:
        raise ModelError(
            f"{listing(alike)} are to be equal over time, but have the labels {listing(labels)}. "
            "Give them one label or none, or name them in time_partial."
        )
    if len({row.ustart for row in alike if not row.free}) > 1:
        raise ModelError(
            f"{listing(alike)} are to be equal over time, but are fixed at different values. Fix them alike."
        )
    label = labels[0] if labels else f".time{list(rows).index(keys[0]) + 1}."
    return {key: rows[key]._replace(label=label) for key in keys}

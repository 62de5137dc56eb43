"""Direct, indirect and total effects as further definitions, so that they get whatever interval a ':=' would.

With paths A, the total effects are T = A + AT (Bollen 1987). Taking the variables in causal order, each is a sum of
products of earlier ones; only within a feedback loop is there a system to solve.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product

from lavpy.partable.labels import position_label
from lavpy.partable.table import ParameterTable, TableBlock
from lavpy.syntax.expressions import Chain, Expression, Name, Number
from lavpy.syntax.source import Span
from lavpy.syntax.statements import Relation

Products = Mapping[str, Sequence[str]]  # the variables that each product term multiplies

_NOWHERE = Span("", 0, 0)
_ZERO, _ONE = Number(0.0, _NOWHERE), Number(1.0, _NOWHERE)


class Definitions:
    """A table's reported quantities, to which more can be added."""

    def __init__(self, table: ParameterTable) -> None:
        self._table, self._added = table, list[Relation]()
        self._positions = {position_label(position): position for position in range(len(table.rows))}
        self._names: dict[Expression, Name] = {}

    def name(self, title: str, value: Expression) -> Name:
        """Define a value, unless it has a name already. Warnings speak of it by its `title`."""
        if isinstance(value, Name) and value.name in self._positions:
            return value
        if value not in self._names:
            position = len(self._table.rows) + len(self._table.definitions) + len(self._added)
            self._names[value] = Name(f"{title} [{position}]" if title in self._positions else title, _NOWHERE)
            self._positions[self._names[value].name] = position
            self._added.append(Relation(self._names[value], ":=", value))
        return self._names[value]

    def position(self, title: str, value: Expression) -> int:
        """Where the value stands among the quantities of `table()`."""
        return self._positions[self.name(title, value).name]

    def table(self) -> ParameterTable:
        # In a table that the user has reordered, a label such as ".p2." would hide the second row.
        rows, hiding = self._table.rows, {}
        for position, row in reversed(list(enumerate(rows))):
            hiding[row.label] = self._positions.get(row.label, position) != position
        rows = tuple(row._replace(label="") if hiding[row.label] else row for row in rows)
        return replace(self._table, rows=rows, definitions=(*self._table.definitions, *self._added))


class Effects:
    """The effects among one block's variables. A product term makes a path depend on its moderator's `levels`."""

    def __init__(
        self, block: TableBlock, definitions: Definitions, products: Products, levels: Mapping[str, float], where: str
    ) -> None:
        self._definitions, self._where, self._levels = definitions, where, levels
        self._terms: dict[str, dict[str, list[tuple[Name, list[str]]]]] = defaultdict(lambda: defaultdict(list))
        self._totals: dict[str, dict[str, Expression]] = {}
        self._inverses: dict[tuple[str, ...], dict[tuple[str, str], Expression]] = {}
        for position, row in zip(block.positions, block.rows, strict=True):
            if row.op in ("~", "=~", "<~") and not row.is_phantom and (row.free or row.ustart != 0):
                outcome, cause = (row.rhs, row.lhs) if row.op == "=~" else (row.lhs, row.rhs)
                parts = list(products.get(cause, [cause])) if row.op == "~" else [cause]
                for i, part in enumerate(parts):
                    coefficient = Name(position_label(position), _NOWHERE)
                    self._terms[outcome][part].append((coefficient, parts[:i] + parts[i + 1 :]))

    @cached_property
    def ancestors(self) -> dict[str, set[str]]:
        """The direct and indirect causes of each variable that has any."""
        ancestors = {outcome: set(causes) for outcome, causes in self._terms.items()}
        for middle, earlier in ancestors.items():
            for of_outcome in ancestors.values():
                if middle in of_outcome:
                    of_outcome |= earlier
        return ancestors

    def loop_of(self, name: str) -> tuple[str, ...]:
        """The variables that share a feedback loop with `name`."""
        return tuple(sorted(other for other in self.ancestors.get(name, ()) if name in self.ancestors.get(other, ())))

    def moderators(self, causes: Collection[str], indirectly: bool) -> list[str]:
        """The variables on whose level the effects of `causes` depend."""
        moved = set(causes)
        if indirectly:
            moved |= {name for name, ancestors in self.ancestors.items() if not ancestors.isdisjoint(causes)}
        terms = (term for paths in self._terms.values() for cause in paths if cause in moved for term in paths[cause])
        return list(dict.fromkeys(name for _, moderators in terms for name in moderators))

    def is_moderated(self, outcome: str, cause: str) -> bool:
        return any(moderators for _, moderators in self._terms.get(outcome, {}).get(cause, ()))

    def position(self, kind: str, outcome: str, cause: str) -> int:
        value = {"direct": self._direct, "indirect": self._indirect, "total": self._total}[kind](outcome, cause)
        return self._definitions.position(self._title(kind, outcome, cause), value)

    def _title(self, kind: str, outcome: str, cause: str) -> str:
        return f"{kind} effect of {cause} on {outcome}{self._where}"

    def _direct(self, outcome: str, cause: str) -> Expression:
        return _sum(
            _times(coefficient, *(Number(self._levels[name], _NOWHERE) for name in moderators))
            for coefficient, moderators in self._terms.get(outcome, {}).get(cause, ())
        )

    def _indirect(self, outcome: str, cause: str) -> Expression:
        return self._passed_on(outcome, self._totals_of(cause))

    def _total(self, outcome: str, cause: str) -> Expression:
        return self._totals_of(cause).get(outcome, _ZERO)

    def _passed_on(self, outcome: str, totals: Mapping[str, Expression]) -> Expression:
        """What reaches the outcome through those of its causes that have a total effect."""
        causes = (name for name in self._terms.get(outcome, ()) if name in totals)
        return _sum(_times(self._direct(outcome, name), totals[name]) for name in causes)

    def _totals_of(self, cause: str) -> dict[str, Expression]:
        if cause not in self._totals:
            totals = self._totals[cause] = {}
            affected = [name for name, ancestors in self.ancestors.items() if cause in ancestors]
            for outcome in sorted(affected, key=lambda name: len(self.ancestors[name] | {name})):
                if outcome not in totals:
                    totals |= self._solved(self.loop_of(outcome) or (outcome,), cause, totals)
        return self._totals[cause]

    def _solved(self, loop: tuple[str, ...], cause: str, earlier: Mapping[str, Expression]) -> dict[str, Expression]:
        inflow = {name: _sum([self._direct(name, cause), self._passed_on(name, earlier)]) for name in loop}
        inverse = self._inverse(loop)
        totals = {name: _sum(_times(inverse[name, entry], inflow[entry]) for entry in loop) for name in loop}
        return {name: self._named(self._title("total", name, cause), value) for name, value in totals.items()}

    def _inverse(self, loop: tuple[str, ...]) -> dict[tuple[str, str], Expression]:
        """(I − A)⁻¹ within a loop, as the sum over all walks. Each round allows one more intermediate variable."""
        if loop not in self._inverses:
            walks = {pair: self._direct(*pair) for pair in product(loop, loop)}
            for middle in loop:
                echo = walks[middle, middle]
                gain = _ONE if echo == _ZERO else Chain((_ONE, Chain((_ONE, echo), _NOWHERE, ("-",))), _NOWHERE, ("/",))
                walks = {
                    (to, of): self._named(
                        self._title("feedback", to, of),
                        _sum([walk, _times(walks[to, middle], gain, walks[middle, of])]),
                    )
                    for (to, of), walk in walks.items()
                }
            self._inverses[loop] = {(to, of): _sum([_ONE, w]) if to == of else w for (to, of), w in walks.items()}
        return self._inverses[loop]

    def _named(self, title: str, value: Expression) -> Expression:
        return value if value == _ZERO else self._definitions.name(title, value)


def weighted_sum(weights: Sequence[float], terms: Sequence[Expression]) -> Expression:
    return _sum(_times(Number(weight, _NOWHERE), term) for weight, term in zip(weights, terms, strict=True))


def _sum(terms: Iterable[Expression]) -> Expression:
    return _chain("+", [term for term in terms if term != _ZERO], _ZERO)


def _times(*factors: Expression) -> Expression:
    return _ZERO if _ZERO in factors else _chain("*", [factor for factor in factors if factor != _ONE], _ONE)


def _chain(operator: str, operands: Sequence[Expression], if_none: Expression) -> Expression:
    if len(operands) < 2:
        return operands[0] if operands else if_none
    return Chain(tuple(operands), _NOWHERE, (operator,) * (len(operands) - 1))

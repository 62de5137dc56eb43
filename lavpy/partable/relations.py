"""Defined parameters and constraints: checking them, and computing them from the rows' values."""

from collections.abc import Callable, Sequence
from graphlib import CycleError, TopologicalSorter

from lavpy.errors import listing
from lavpy.partable.labels import position_label
from lavpy.partable.table import ParameterTable, Row
from lavpy.syntax.evaluate import check, evaluate
from lavpy.syntax.expressions import Expression, Name, String, walk
from lavpy.syntax.functions import Dual
from lavpy.syntax.source import mistake
from lavpy.syntax.statements import Relation


def check_relations(rows: Sequence[Row], definitions: Sequence[Relation], constraints: Sequence[Relation]) -> None:
    """Raise an error if a relation names an unknown label or function, or a definition is circular."""
    if not definitions and not constraints:
        return
    known = set(_row_labels(rows, [*definitions, *constraints]))
    for definition in definitions:
        if str(definition.lhs) in known:
            problem = f"'{definition.lhs}' already names a parameter."
            raise mistake(definition.lhs.span, problem, "Choose a new name; to set two labels equal, use '=='.")
        known.add(str(definition.lhs))
    check([side for relation in (*definitions, *constraints) for side in (relation.lhs, relation.rhs)], known)
    _in_order_of_need(definitions)


def label_values(
    table: ParameterTable, value_of_row: Callable[[int], Dual], extra: Sequence[Relation] = ()
) -> dict[str, Dual]:
    """The value of every defined parameter, and of every label that the table's relations or `extra` use."""
    relations = [*table.definitions, *table.constraints, *extra]
    used = set().union(*(_names(side) for relation in relations for side in (relation.lhs, relation.rhs)))
    labels = _row_labels(table.rows, relations)
    values = {label: value_of_row(position) for label, position in labels.items() if label in used}
    for definition in _in_order_of_need(table.definitions):
        values[str(definition.lhs)] = evaluate(definition.rhs, values)
    return values


def _row_labels(rows: Sequence[Row], relations: Sequence[Relation]) -> dict[str, int]:
    """The first row of each label."""
    labels = {row.label: position for position, row in reversed(list(enumerate(rows))) if row.label}
    if any(".p" in str(relation) for relation in relations):
        labels = {position_label(position): position for position in range(len(rows))} | labels
    return labels


def _names(expression: Expression) -> set[str]:
    parts = (part for part in walk(expression) if isinstance(part, Name | String))
    return {part.name if isinstance(part, Name) else part.value for part in parts}


def _in_order_of_need(definitions: Sequence[Relation]) -> list[Relation]:
    by_name = {str(definition.lhs): definition for definition in definitions}
    needs = {name: sorted(_names(definition.rhs) & by_name.keys()) for name, definition in by_name.items()}
    try:
        return [by_name[name] for name in TopologicalSorter(needs).static_order()]
    except CycleError as error:
        cycle = error.args[1][:-1]
        problem = f"The definition of {listing(cycle)} is circular."
        raise mistake(by_name[cycle[0]].span, problem, "Define it from labelled parameters.") from None

"""A two-level model with one of its levels saturated."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, product

from lavpy.partable.build import assemble
from lavpy.partable.labels import position_label
from lavpy.partable.levels import split_variables
from lavpy.partable.table import ParameterTable, Row, TableBlock, cell
from lavpy.syntax.parser import parse_constraints
from lavpy.syntax.statements import Relation

_NAME = re.compile(r"[\w.]+")


def saturated_beside(
    level: int, table: ParameterTable, independent: ParameterTable, model: ParameterTable
) -> ParameterTable:
    """A table with one `level` of `table`, in which the other level is saturated.

    That level is the one of the `independent` (baseline) model, with all variables related. `model` is the user's
    table, which says which of them are predictors.
    """
    labelled, relations = _relations_of_level(table, level)
    rows = [row for row in labelled if row.level == level]
    roles = list(table.roles)
    for block in independent.blocks:
        if block.level != level:
            rows += _saturated(block, _within_only_predictors(model, block))
            roles[block.number] = block.roles
    return assemble(rows, tuple(roles), relations)


def _within_only_predictors(model: ParameterTable, block: TableBlock) -> list[str]:
    """They stay predictors, because their paths move the split variables' means, and covariances would not."""
    split, roles = split_variables(model, block.group - 1), model.roles[block.number]
    return [name for name in roles.observed if name in roles.predictors and name not in split and block.level == 1]


def _saturated(independent: TableBlock, causes: Sequence[str]) -> Iterator[Row]:
    """The covariates and `causes` covary, and predict all other variables, whose residuals covary."""
    present, roles = {cell(row.lhs, row.op, row.rhs) for row in independent.rows}, independent.roles
    given = [name for name in roles.observed if causes and name in (*causes, *roles.covariates)]
    others = [name for name in roles.observed if name not in given]
    links = [(lhs, "~", rhs) for lhs, rhs in product(others, given)]
    links += [(lhs, "~~", rhs) for names in (given, others) for lhs, rhs in combinations(names, 2)]
    yield from independent.rows
    yield from (Row(*link, independent.group, level=independent.level) for link in links if cell(*link) not in present)


def _relations_of_level(table: ParameterTable, level: int) -> tuple[list[Row], list[Relation]]:
    """The rows, and the definitions and constraints that need no other level.

    A label such as '.p3.' names a position, which will change, so it is given to its row as a label.
    """
    rows, positions = list(table.rows), {position_label(position): position for position in range(len(table.rows))}

    def by_label(name: re.Match[str]) -> str:
        if (position := positions.get(name[0])) is None:
            return name[0]
        rows[position] = rows[position]._replace(label=rows[position].label or name[0])
        return rows[position].label

    texts = [_NAME.sub(by_label, str(relation)) for relation in (*table.definitions, *table.constraints)]
    unavailable = {row.label for row in rows} - {row.label for row in rows if row.level == level}

    def is_usable(text: str) -> bool:
        return unavailable.isdisjoint(_NAME.findall(text))

    for _ in table.definitions:  # one may use another
        definitions = zip(table.definitions, texts, strict=False)
        unavailable |= {str(definition.lhs) for definition, text in definitions if not is_usable(text)}
    return rows, parse_constraints("\n".join(filter(is_usable, texts)))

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
    """That level of `table`. The other is the `independent` one's, with everything related; `model` is the user's."""
    labelled, relations = _own_relations(table, level)
    rows = [row for row in labelled if row.level == level]
    for block in independent.blocks:
        rows += _saturated(block, _carriers_of_means(model, block)) if block.level != level else ()
    roles = (
        own.roles if own.level == level else other for own, other in zip(table.blocks, independent.roles, strict=True)
    )
    return assemble(rows, tuple(roles), relations)


def _carriers_of_means(model: ParameterTable, block: TableBlock) -> list[str]:
    """The first level's own predictors. Their paths move the split variables' means, which covariances would not."""
    split, roles = split_variables(model, block.group - 1), model.roles[block.number]
    return [name for name in roles.observed if name in roles.predictors and name not in split and block.level == 1]


def _saturated(independent: TableBlock, causes: Sequence[str]) -> Iterator[Row]:
    """The covariates and `causes` covary, and predict all other variables, whose residuals covary."""
    present, roles = {cell(row.lhs, row.op, row.rhs) for row in independent.rows}, independent.roles
    given = [name for name in roles.observed if causes and name in (*causes, *roles.covariates)]
    others = [name for name in roles.observed if name not in given]
    links = [(lhs, "~", rhs) for lhs, rhs in product(others, given)]
    links += [(lhs, "~~", rhs) for own in (given, others) for lhs, rhs in combinations(own, 2)]
    yield from independent.rows
    yield from (Row(*link, independent.group, level=independent.level) for link in links if cell(*link) not in present)


def _own_relations(table: ParameterTable, level: int) -> tuple[list[Row], list[Relation]]:
    """The constraints that need no other level, with their definitions. Labels replace the rows' places in them."""
    rows, places = list(table.rows), {position_label(position): position for position in range(len(table.rows))}

    def by_label(name: re.Match[str]) -> str:
        if (position := places.get(name[0])) is None:
            return name[0]
        rows[position] = rows[position]._replace(label=rows[position].label or name[0])
        return rows[position].label

    texts = [_NAME.sub(by_label, str(relation)) for relation in (*table.definitions, *table.constraints)]
    lost = {row.label for row in rows} - {row.label for row in rows if row.level == level}
    for _ in table.definitions:  # one may use another
        lost |= {
            str(own.lhs) for own, text in zip(table.definitions, texts, strict=False) if lost & {*_NAME.findall(text)}
        }
    return rows, parse_constraints("\n".join(text for text in texts if not lost & {*_NAME.findall(text)}))

"""A fitted model with further parameters freed, for score tests."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lavpy.arrays import Floats
from lavpy.model.compiled import Model
from lavpy.model.template import build_template
from lavpy.partable.table import Row, cell


def extended(model: Model, theta: Floats, rows: Sequence[Row]) -> tuple[Model, Floats]:
    """The model with each of `rows` as a new last parameter, and `theta` with their present values.

    Only the templates and units of the result are meant for use.
    """
    table = model.table
    positions = {(*cell(row.lhs, row.op, row.rhs), row.group): position for position, row in enumerate(table.rows)}
    present, widened, values = model.row_values(theta[None])[0], list(table.rows), []
    for number, row in enumerate(rows, start=len(theta) + 1):
        position = positions.get((*cell(row.lhs, row.op, row.rhs), row.group), len(widened))
        values.append(present[position] if position < len(present) else 0.0)
        widened[position : position + 1] = [row._replace(free=number)]
    templates = []
    for group, (roles, old) in enumerate(zip(table.roles, model.templates, strict=True), start=1):
        own = [(position, row) for position, row in enumerate(widened) if row.group == group]
        templates.append(replace(build_template(own, roles, old.has_means), fixed=old.fixed))
    units = [
        model.units[row.free - 1] if row.free and (*cell(row.lhs, row.op, row.rhs), row.group) in positions else 1.0
        for row in rows
    ]
    theta = np.append(theta, values)
    table = replace(table, rows=tuple(widened))
    return replace(
        model, table=table, templates=tuple(templates), start=theta, units=np.append(model.units, units)
    ), theta

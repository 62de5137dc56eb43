"""A fitted model with further parameters freed, for score tests."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lavpy.errors import NotSupportedError
from lavpy.model.compiled import Model, template_of
from lavpy.partable.table import Row, cell
from lavpy.support.arrays import Floats


def extended(model: Model, theta: Floats, rows: Sequence[Row]) -> tuple[Model, Floats]:
    """The model with each of `rows` as a new last parameter, and `theta` with their present values.

    Only the templates and units of the result are meant for use.
    """
    table = model.table
    positions = {(*cell(row.lhs, row.op, row.rhs), row.block): position for position, row in enumerate(table.rows)}
    if table.has_composites and not all(row.free and row in table.rows for row in rows):
        raise NotSupportedError(
            "Modification indices and score tests of added parameters are not available with composites ('<~'). "
            "Fit the wider model, and compare the two with anova."
        )
    present, widened, values = model.row_values(theta[None])[0], list(table.rows), []
    for number, row in enumerate(rows, start=len(theta) + 1):
        position = positions.get((*cell(row.lhs, row.op, row.rhs), row.block), len(widened))
        values.append(present[position] if position < len(present) else 0.0)
        widened[position : position + 1] = [row._replace(free=number)]
    table = replace(table, rows=tuple(widened))
    pairs = zip(table.blocks, model.templates, strict=True)
    templates = [replace(template_of(block, old.has_means), fixed=old.fixed) for block, old in pairs]
    units = [
        model.units[row.free - 1] if row.free and (*cell(row.lhs, row.op, row.rhs), row.block) in positions else 1.0
        for row in rows
    ]
    theta = np.append(theta, values)
    wider = replace(model, table=table, templates=tuple(templates), start=theta, units=np.append(model.units, units))
    return wider, theta

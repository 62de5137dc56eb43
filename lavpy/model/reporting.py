"""From the fitted parameters to the reported quantities, with the Jacobian.

The quantities are the table's rows and then its definitions. Each block's rows pass through the same steps, and each
step passes their gradients on by the chain rule; the definitions are evaluated on the result.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lavpy.model.block_values import BlockValues
from lavpy.model.compiled import Model
from lavpy.model.derived import with_composite_gradients, with_derived_gradients
from lavpy.model.standardizing import standardized
from lavpy.partable.relations import label_values
from lavpy.support.arrays import Floats, Indices
from lavpy.syntax.functions import Dual

# Which variables are scaled to variance 1: none, the latent ones, all but exogenous covariates, or all.
Scaling = Literal["raw", "std.lv", "std.nox", "std.all"]


class Band(NamedTuple):
    """The gradients (batch, quantities, parameters) of some quantities for the parameters that they depend on."""

    quantities: Indices
    parameters: Indices
    gradients: Floats


@dataclass(frozen=True)
class Reported:
    values: Floats  # (batch, quantities)
    bands: tuple[Band, ...]  # a quantity that is in none is constant
    n_parameters: int

    def jacobian(self) -> Floats:
        """(batch, quantities, parameters)"""
        jacobian = np.zeros((*self.values.shape, self.n_parameters))
        for band in self.bands:
            jacobian[:, band.quantities[:, None], band.parameters] = band.gradients
        return jacobian


@np.errstate(all="ignore")
def reported_values(model: Model, theta: Floats, scaling: Scaling = "raw") -> Floats:
    """(batch, quantities) at `theta` (batch, parameters)."""
    rows = model.row_values(theta)
    if scaling != "raw":
        for block in _blocks(model, theta, rows, scaling, with_gradients=False):
            rows[:, block.cells.positions] = block.values
    if not model.table.definitions:
        return rows
    defined = label_values(model.table, lambda position: Dual(rows[:, position]))
    columns = [np.broadcast_to(defined[str(d.lhs)].value, len(rows)) for d in model.table.definitions]
    return np.column_stack([rows, *columns])


@np.errstate(all="ignore")
def report(model: Model, theta: Floats, scaling: Scaling = "raw") -> Reported:
    """`reported_values` with their exact gradients."""
    values, blocks = (
        reported_values(model, theta, scaling),
        _blocks(model, theta, model.row_values(theta), scaling, True),
    )
    bands = [Band(b.cells.positions, b.template.parameters, b.gradients) for b in blocks if b.gradients is not None]
    if model.table.definitions:
        bands.append(_defined(model, values, bands))
    return Reported(values, tuple(bands), theta.shape[1])


def _blocks(model: Model, theta: Floats, rows: Floats, scaling: Scaling, with_gradients: bool) -> Iterator[BlockValues]:
    for template, cells in zip(model.templates, model.moving_cells if with_gradients else model.cells, strict=True):
        block = BlockValues(template, template.as_written(theta), cells, rows[:, cells.positions], None)
        if with_gradients:
            own = 1.0 * (cells.parameter[:, None] == template.parameters)
            block = with_derived_gradients(block._replace(gradients=np.repeat(own[None], len(theta), axis=0)))
            block = with_composite_gradients(block, theta)
        yield block if scaling == "raw" else standardized(block, scaling)


def _defined(model: Model, values: Floats, bands: list[Band]) -> Band:
    table, shape = model.table, (len(values), len(model.start))
    places = {position: (band, i) for band in bands for i, position in enumerate(band.quantities.tolist())}

    def of_row(position: int) -> Dual:
        if position not in places:
            return Dual(values[:, position, None])
        (band, i), gradient = places[position], np.zeros(shape)
        gradient[:, band.parameters] = band.gradients[:, i]
        return Dual(values[:, position, None], gradient)

    defined = label_values(table, of_row)
    found = (defined[str(definition.lhs)].gradient for definition in table.definitions)
    gradients = np.stack([np.broadcast_to(0.0 if gradient is None else gradient, shape) for gradient in found], axis=1)
    return Band(np.arange(len(table.rows), values.shape[1]), np.arange(shape[1]), gradients)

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
from lavpy.model.rotating import rotated
from lavpy.model.standardizing import standardized
from lavpy.model.template import Implied
from lavpy.partable.relations import label_values
from lavpy.support.arrays import Floats, Indices
from lavpy.syntax.functions import Dual

# Which variables are scaled to variance 1: none, the latent ones, all but exogenous covariates, or all.
# "rotated" gives the same values as "raw", but signals that a free row need not be a fitted parameter.
Scaling = Literal["raw", "rotated", "std.lv", "std.nox", "std.all"]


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
    """The reported quantities (batch, quantities) at `theta` (batch, parameters)."""
    rows = model.row_values(theta)
    if scaling != "raw" or model.rotation is not None:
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
    values = reported_values(model, theta, scaling)
    blocks = _blocks(model, theta, model.row_values(theta), scaling, True)
    bands = [
        Band(b.cells.positions, np.arange(theta.shape[1]) if model.rotation else b.template.parameters, b.gradients)
        for b in blocks
        if b.gradients is not None
    ]
    if model.table.definitions:
        bands.append(_defined(model, values, bands))
    return Reported(values, tuple(bands), theta.shape[1])


def reported_matrices(model: Model, theta: Floats) -> list[Implied]:
    """Each block's matrices, with any exploratory factors rotated."""
    if model.rotation is None:
        return [template.as_written(theta) for template in model.templates]
    with np.errstate(all="ignore"):
        return [block.implied for block in _blocks(model, theta, model.row_values(theta), "raw", False)]


def _blocks(model: Model, theta: Floats, rows: Floats, scaling: Scaling, with_gradients: bool) -> Iterator[BlockValues]:
    blocks = _fitted_blocks(model, theta, rows, with_gradients)
    if model.rotation is not None:
        blocks = rotated(model.rotation, list(blocks), model.units)
    return blocks if scaling in ("raw", "rotated") else (standardized(block, scaling) for block in blocks)


def _fitted_blocks(model: Model, theta: Floats, rows: Floats, with_gradients: bool) -> Iterator[BlockValues]:
    all_cells = model.moving_cells if with_gradients and model.rotation is None else model.cells
    for template, cells in zip(model.templates, all_cells, strict=True):
        block = BlockValues(template, template.as_written(theta), cells, rows[:, cells.positions], None)
        if with_gradients:
            selector = 1.0 * (cells.parameter[:, None] == template.parameters)
            block = with_derived_gradients(block._replace(gradients=np.repeat(selector[None], len(theta), axis=0)))
            block = with_composite_gradients(block, theta)
        yield block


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
    by_definition = (defined[str(definition.lhs)].gradient for definition in table.definitions)
    columns = [np.broadcast_to(0.0 if gradient is None else gradient, shape) for gradient in by_definition]
    gradients = np.stack(columns, axis=1)
    used = np.flatnonzero(gradients.any(axis=(0, 1)))
    return Band(np.arange(len(table.rows), values.shape[1]), used, gradients[..., used])

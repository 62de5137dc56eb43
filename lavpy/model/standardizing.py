"""Standardizing, as lavaan does.

Paths, variances and thresholds use the variables' total variances. A covariance becomes the correlation of the
residuals, so it uses the residual variances. Arrays over both have the totals first. A latent product counts as the
product of its standardized variables, so these are centred, and its total is the product of theirs.
"""

from collections.abc import Sequence

import numpy as np

from lavpy.model.block_values import BlockValues, Cells
from lavpy.model.centred_products import with_centred_products
from lavpy.model.template import Implied, Template
from lavpy.partable.table import Row
from lavpy.support.arrays import Flags, Floats, Indices


def standardized(block: BlockValues, scaling: str) -> BlockValues:
    cells, is_scaled = block.cells, _is_scaled(block.template, scaling)
    of_totals = None if block.gradients is None else block.variance_gradients(block.implied.cov)
    if block.template.products:
        block = with_centred_products(block, scaled_nodes(block.template, scaling))
    is_one = cells.is_scale & is_scaled[cells.target]
    factors = _factors(cells, block.template, block.implied, is_scaled)
    values = np.where(is_one, 1.0, block.values * factors)
    if block.gradients is None or of_totals is None:
        return block._replace(values=values)
    of_residuals = np.zeros((len(values), len(block.template.nodes), block.gradients.shape[2]))
    of_residuals[:, cells.target[cells.is_variance]] = block.gradients[:, cells.is_variance]
    changes = np.concatenate([of_totals, of_residuals], axis=1)
    of_logs = np.where(is_scaled[:, None], changes / _variances(block.implied)[..., None], 0.0)
    for node, one, other in block.template.products:
        of_logs[:, node] = of_logs[:, one] + of_logs[:, other]
    powers, first, second = _terms(cells, len(block.template.nodes))
    gradients = block.gradients * factors[..., None]
    gradients += values[..., None] * (powers[:, None] * of_logs[:, second] - of_logs[:, first] / 2)
    gradients[:, is_one] = 0.0
    return block._replace(values=values, gradients=gradients)


@np.errstate(all="ignore")
def standardizing_factors(template: Template, implied: Implied, rows: Sequence[Row], scaling: str) -> Floats:
    """What standardizing would multiply these rows by. They need not be in the model; NaN if outside A and S."""
    cells = Cells.of(enumerate(rows), template)
    factors = _factors(cells, template, implied, _is_scaled(template, scaling))[0]
    return np.where(np.isfinite(factors) & (cells.is_path | cells.is_covariance), factors, np.nan)


def _factors(cells: Cells, template: Template, implied: Implied, is_scaled: Flags) -> Floats:
    scales, n_nodes = _variances(implied), implied.cov.shape[1]
    scales[:, n_nodes:] = np.abs(scales[:, n_nodes:])  # so that a Heywood case has correlations
    scales = np.where(is_scaled, scales, 1.0)
    for node, one, other in template.products:
        scales[:, node] = scales[:, one] * scales[:, other]
    powers, first, second = _terms(cells, n_nodes)
    return scales[:, first] ** -0.5 * scales[:, second] ** powers


def _terms(cells: Cells, n_nodes: int) -> tuple[Floats, Indices, Indices]:
    """A row is multiplied by variance[first] ** -½ * variance[second] ** power."""
    offset = n_nodes * (cells.is_covariance & ~cells.is_variance)
    return 0.5 * cells.is_path - 0.5 * cells.is_covariance, cells.target + offset, cells.source + offset


def scaled_nodes(template: Template, scaling: str) -> Flags:
    """The nodes that get a variance of 1."""
    scaled = (np.arange(len(template.nodes)) < template.n_variables) & scaling.startswith("std")
    if scaling == "std.lv":
        scaled[: template.n_observed] = False
    elif scaling == "std.nox":
        scaled[list(template.unscaled)] = False
    return scaled


def _is_scaled(template: Template, scaling: str) -> Flags:
    return np.tile(scaled_nodes(template, scaling), 2)


def _variances(implied: Implied) -> Floats:
    return np.concatenate([implied.cov.diagonal(0, 1, 2), implied.residual_cov.diagonal(0, 1, 2)], axis=1)

"""The gradients of rows that follow from others: the moments of ordinal variables and of composites."""

import numpy as np

from lavpy.model.block_values import BlockValues
from lavpy.model.composites import complex_step
from lavpy.support.arrays import Floats


def with_composite_gradients(block: BlockValues, theta: Floats) -> BlockValues:
    template, cells = block.template, block.cells
    if template.composites is None:
        return block
    places = 1 * cells.is_covariance, cells.target, cells.source
    gradients = complex_step(lambda moved, _: template.fill(moved)[:, *places], theta, template.parameters)
    return block._replace(gradients=gradients)


def with_derived_gradients(block: BlockValues) -> BlockValues:
    """Add the gradients of ordinal rows that follow from a response's variance given the covariates, 1/scale²."""
    responses, cells = block.template.responses, block.cells
    if responses is None or block.gradients is None:
        return block
    nodes, gradients = responses.nodes, block.gradients.copy()
    of_variances = block.variance_gradients(block.template.given_covariates(block.implied))[:, nodes]
    scale_rows = cells.rows_of(cells.is_scale, nodes)
    scales = block.values[:, scale_rows, None]
    if responses.is_delta:
        changes: Floats = -2 * scales**-3 * gradients[:, scale_rows] - of_variances
        if block.template.responses_predict:
            changes = np.linalg.solve(block.implied.total_effects[:, nodes[:, None], nodes] ** 2, changes).astype(float)
        gradients[:, cells.rows_of(cells.is_variance, nodes)] = changes
    else:
        gradients[:, scale_rows] = -0.5 * scales**3 * of_variances
    return block._replace(gradients=gradients)

"""Latent products of centred variables, which is what their standardized coefficients refer to.

With the means a and b, the product (x − a)(w − b) is xw − bx − aw + ab. If it takes the place of xw, the product's
coefficient stays, and each main effect becomes the slope at the other variable's mean.
"""

import numpy as np

from lavpy.model.block_values import BlockValues
from lavpy.model.template import Template
from lavpy.support.arrays import Flags, Floats

COMPLEX_STEP = 1e-30


def with_centred_products(block: BlockValues, is_centred: Flags) -> BlockValues:
    """The block with its products centred. `is_centred` says for each node whether its mean is removed."""
    template, cells = block.template, block.cells
    matrices = np.stack([block.implied.paths, block.implied.residual_cov], axis=1)
    places = 1 * cells.is_covariance, cells.target, cells.source
    centred = _centred(template, matrices, is_centred)
    block = block._replace(values=centred[:, *places], implied=block.implied._replace(residual_cov=centred[:, 1]))
    if block.gradients is None:
        return block
    changes = np.zeros((len(matrices), block.gradients.shape[2], *matrices.shape[1:]))
    changes[..., *places] = block.gradients.mT
    changes[:, :, 1, cells.source, cells.target] = changes[:, :, 1, cells.target, cells.source]
    moved = _centred(template, matrices[:, None] + 1j * COMPLEX_STEP * changes, is_centred)
    return block._replace(gradients=moved[..., *places].imag.mT / COMPLEX_STEP)


def _centred(template: Template, matrices: Floats, is_centred: Flags) -> Floats:
    means = np.linalg.inv(np.eye(len(template.nodes)) - matrices[..., 0, :, :])[..., template.n_variables]
    return with_products_around(template, matrices, means * is_centred)


def with_products_around(template: Template, matrices: Floats, means: Floats) -> Floats:
    """The paths and residual covariances, (..., 2, nodes, nodes), if the products were of the nodes less `means`."""
    paths, residual_cov = matrices[..., 0, :, :], matrices[..., 1, :, :]
    identity, constant = np.eye(len(template.nodes)), template.n_variables
    total = np.linalg.inv(identity - paths)
    # A product's row of `removed` holds what centring takes from it, in terms of the variables and the constant.
    removed = np.zeros_like(paths)
    for node, one, other in template.products:
        removed[..., node, one] += means[..., other]
        removed[..., node, other] += means[..., one]
        removed[..., node, constant] = -means[..., one] * means[..., other]
    of_residuals = identity - removed @ total
    shifted = paths + paths @ removed
    shifted[..., constant] = paths[..., constant] - (removed @ total)[..., constant]
    return np.stack([shifted, of_residuals @ residual_cov @ of_residuals.mT], axis=-3)

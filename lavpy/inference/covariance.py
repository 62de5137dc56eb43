"""Information matrices and their inverses."""

import numpy as np

from lavpy.arrays import Floats
from lavpy.numerics.casewise import first_order_information
from lavpy.numerics.likelihood import Evaluation


def outer_product_of_scores(point: Evaluation) -> Floats:
    # The Wishart likelihood counts one case less than there are.
    counted = sum(block.counts.sum() for block in point.blocks)
    cases = sum(len(block.block.cases.values) for block in point.blocks if block.block.cases)
    return first_order_information(point) * (counted / cases)


def inverse_information(information: Floats, basis: Floats | None) -> Floats:
    """The inverse among the directions `basis` (all, if None), or NaN if it is singular. It may be indefinite."""
    reduced = information if basis is None else basis.T @ information @ basis
    scale = np.sqrt(np.abs(reduced.diagonal()))
    if not (scale > 0).all():
        return information + np.nan
    scale = scale * scale[:, None]
    try:
        scaled_inverse = np.linalg.inv(reduced / scale)
    except np.linalg.LinAlgError:
        return information + np.nan
    if not np.abs(scaled_inverse).max(initial=0.0) < 1e14:
        return information + np.nan
    return scaled_inverse / scale if basis is None else basis @ (scaled_inverse / scale) @ basis.T


def standard_errors(variances: Floats) -> Floats:
    return np.sqrt(np.where(variances >= 0, variances, np.nan))

"""Information matrices, their inverses, and the delta method."""

import numpy as np

from lavpy.model.reporting import Reported
from lavpy.numerics.arrowhead import ArrowheadInverse
from lavpy.numerics.casewise import first_order_information
from lavpy.numerics.likelihood import Evaluation
from lavpy.numerics.linalg import LARGE, invert
from lavpy.support.arrays import Floats


def outer_product_of_scores(point: Evaluation) -> Floats:
    # The Wishart likelihood counts one case less than there are.
    counted = sum(block.counts.sum() for block in point.blocks if block.block.cases)
    cases = sum(len(block.block.cases.values) for block in point.blocks if block.block.cases)
    return first_order_information(point) * (counted / cases if cases else 1.0)


def inverse_information(information: Floats, basis: Floats | None) -> Floats:
    """The inverse among the directions `basis` (all, if None), or NaN if it is singular. It may be indefinite."""
    reduced = information if basis is None else basis.T @ information @ basis
    scale = np.sqrt(np.abs(reduced.diagonal()))
    if not (scale > 0).all():
        return information + np.nan
    if len(scale) > LARGE:  # a third of the work, if it is positive definite
        inverse, log_determinant = invert(reduced)
        if np.isfinite(log_determinant):
            return inverse if basis is None else basis @ inverse @ basis.T
    scale = scale * scale[:, None]
    try:
        scaled_inverse = np.linalg.inv(reduced / scale)
    except np.linalg.LinAlgError:
        return information + np.nan
    if not np.abs(scaled_inverse).max(initial=0.0) < 1e14:
        return information + np.nan
    return scaled_inverse / scale if basis is None else basis @ (scaled_inverse / scale) @ basis.T


def delta_method(
    reported: Reported, vcov: Floats | ArrowheadInverse, units: Floats, is_standardized: bool, is_constrained: bool
) -> Floats:
    """The standard errors of the quantities at one parameter vector."""
    values = reported.values[0]
    variances = 0.0 * values  # NaN where a value is
    for quantities, parameters, (gradients,) in reported.bands:
        own = vcov.among(parameters) if isinstance(vcov, ArrowheadInverse) else vcov[parameters[:, None], parameters]
        sizes = np.abs(gradients)
        found = np.einsum("ij,ij->i", gradients @ own, gradients)
        # What standardizing or a constraint makes constant keeps a gradient or a variance of rounding error.
        constant = (sizes * units[parameters] <= 1e-13 * is_standardized * np.abs(values[quantities, None])).all(axis=1)
        if is_constrained:
            constant |= np.abs(found) <= 1e-13 * np.einsum("ij,ij->i", sizes @ np.abs(own), sizes)
        variances[quantities] = np.where(constant, 0.0, found)
    return square_roots(variances)


def square_roots(variances: Floats) -> Floats:
    return np.sqrt(np.where(variances >= 0, variances, np.nan))

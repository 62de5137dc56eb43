"""Information matrices, their inverses, and the delta method."""

import numpy as np

from lavpy.model.reporting import Reported
from lavpy.numerics.arrowhead import ArrowheadInverse
from lavpy.numerics.likelihood import Evaluation
from lavpy.numerics.linalg import LEAST_PIVOT, invert
from lavpy.support.arrays import Floats


def counted_share(point: Evaluation) -> Floats:
    """For each member, the share of its cases that the likelihood counts. Wishart's counts one less in each group."""
    if not (blocks := [(block.counts, block.block.cases) for block in point.blocks if block.block.cases]):
        return np.ones(len(point.log_likelihood))
    return np.sum([counts.sum(axis=(1, 2, 3)) for counts, _ in blocks], axis=0) / sum(len(c.values) for _, c in blocks)


def inverse_information(information: Floats, basis: Floats | None) -> Floats:
    """The inverse within the directions `basis` (all, if None), or NaN if it is singular. It may be indefinite."""
    reduced = information if basis is None else basis.T @ information @ basis
    inverse, sizes = invert(reduced)[0], np.abs(reduced.diagonal())
    if not (inverse.diagonal() * sizes < 1 / LEAST_PIVOT).all():
        inverse = _indefinite_inverse(reduced, np.outer(np.sqrt(sizes), np.sqrt(sizes)))
    return inverse if basis is None else basis @ inverse @ basis.T


def _indefinite_inverse(matrix: Floats, scale: Floats) -> Floats:
    if not (scale > 0).all():
        return matrix + np.nan
    try:
        scaled = np.linalg.inv(matrix / scale)
    except np.linalg.LinAlgError:
        return matrix + np.nan
    return scaled / scale if np.abs(scaled).max() < 1 / LEAST_PIVOT else matrix + np.nan


def sandwich(bread: Floats, meat: Floats, usual_variances: Floats) -> Floats:
    """B M B, with exact zeros for an estimate that no case moves, such as the variance of a balanced 0/1 variable.

    Rounding leaves such a variance slightly above or below zero. B alone cannot tell what is negligible, because under
    least squares it is not in the units of a variance.
    """
    vcov = bread @ meat @ bread
    variances, usual = np.abs(vcov.diagonal()), np.minimum(np.abs(bread.diagonal()), usual_variances)
    if len(small := np.flatnonzero(variances <= 1e-4 * usual)):
        sizes = np.abs(bread[small])
        rounding = 1e-15 * np.vecdot(sizes @ np.abs(meat), sizes) + 1e-12 * usual[small]
        constant = small[variances[small] <= rounding]
        vcov[constant] = vcov[:, constant] = 0.0
    return vcov


def delta_method(
    reported: Reported, vcov: Floats | ArrowheadInverse, units: Floats, is_standardized: bool, is_constrained: bool
) -> Floats:
    """The standard errors of the quantities at one parameter vector."""
    values = reported.values[0]
    variances = 0.0 * values  # a value of NaN gets a variance of NaN
    for quantities, parameters, (gradients,) in reported.bands:
        cov = vcov.among(parameters) if isinstance(vcov, ArrowheadInverse) else vcov[parameters[:, None], parameters]
        sizes = np.abs(gradients)
        spread = np.einsum("ij,ij->i", gradients @ cov, gradients)
        # A quantity made constant by standardizing or a constraint still has a gradient or variance from rounding.
        constant = (sizes * units[parameters] <= 1e-13 * is_standardized * np.abs(values[quantities, None])).all(axis=1)
        if is_constrained:
            constant |= np.abs(spread) <= 1e-13 * np.einsum("ij,ij->i", sizes @ np.abs(cov), sizes)
        variances[quantities] = np.where(constant, 0.0, spread)
    return square_roots(variances)


def square_roots(variances: Floats) -> Floats:
    return np.sqrt(np.where(variances >= 0, variances, np.nan))

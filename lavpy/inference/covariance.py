"""The covariance matrix of the estimates."""

import numpy as np

from lavpy.arrays import Flags, Floats
from lavpy.numerics.casewise import first_order_information
from lavpy.numerics.likelihood import Evaluation


def parameter_covariance(point: Evaluation, se: str, information: str, held: Flags) -> Floats:
    """Inverse information, or the sandwich around it. Parameters that are `held` at a bound count as fixed."""
    bread = inverse_information(_information(point, information), held)
    return bread @ _first_order(point) @ bread if se == "robust.huber.white" else bread


def _information(point: Evaluation, kind: str) -> Floats:
    if kind == "first.order":
        return _first_order(point)
    return point.observed_information[0] if kind == "observed" else point.expected_information[0]


def _first_order(point: Evaluation) -> Floats:
    # The Wishart likelihood counts one case less than there are.
    counted = sum(block.counts.sum() for block in point.blocks)
    cases = sum(len(block.block.cases.values) for block in point.blocks if block.block.cases)
    return first_order_information(point) * (counted / cases)


def inverse_information(information: Floats, held: Flags) -> Floats:
    """The inverse over the parameters not held, or NaN if it is singular. It need not be positive definite."""
    inverse = np.zeros_like(information)
    moving = np.ix_(~held, ~held)
    scale = np.sqrt(np.abs(information.diagonal()[~held]))
    if not (scale > 0).all():
        return inverse + np.nan
    scale = scale * scale[:, None]
    scaled = information[moving] / scale
    try:
        scaled_inverse = np.linalg.inv(scaled)
    except np.linalg.LinAlgError:
        return inverse + np.nan
    inverse[moving] = scaled_inverse / scale
    return inverse if np.abs(scaled_inverse).max(initial=0.0) < 1e14 else inverse + np.nan


def standard_errors(variances: Floats) -> Floats:
    return np.sqrt(np.where(variances >= 0, variances, np.nan))

"""The least-squares estimators, which differ only in their weights."""

import numpy as np

from lavpy.arrays import Floats
from lavpy.data.sample import Group, in_group
from lavpy.errors import DataError
from lavpy.numerics.linalg import invert
from lavpy.numerics.moment_vectors import MomentLayout

LEAST_SQUARES = ("GLS", "WLS", "DWLS", "ULS")


def weights(estimator: str, layout: MomentLayout, group: Group) -> Floats:
    """The weights of one case's moments: a matrix, or its diagonal for DWLS and ULS."""
    if estimator == "GLS":
        return layout.normal_weights(group.cov)
    if estimator == "ULS":
        return np.ones(len(layout.statistics(group)))
    gamma = layout.gamma(group)
    if estimator == "DWLS":
        return 1 / np.maximum(
            gamma.diagonal(), 1e-12 * (group.ordinal is not None)
        )  # a correlation at ±1 does not vary
    inverse, log_determinant = invert(gamma)
    if group.n <= len(gamma) or np.isnan(log_determinant):
        with in_group(group.label):
            raise DataError(
                f"estimator='WLS' weighs {len(gamma)} moments by the inverse of their covariance matrix, which is "
                f"singular with these {group.n} cases. It needs many more cases than moments; try MLM or WLSMV."
            )
    return inverse

"""The variance of a sum of item scores, from that of the items' latent responses (Green and Yang 2009)."""

from collections.abc import Sequence

import numpy as np
import scipy

from lavpy.kinds.ordinal.normal import bivariate_cdf, density
from lavpy.support.arrays import Floats


def variance_of_sum_score(shared: Floats, variances: Floats, thresholds: Sequence[Floats | None]) -> float:
    """The covariance of the sums of two forms of a test, whose responses have the covariances `shared` across forms.

    With all of the responses' covariances, that is the sum's variance; with their true part, its true variance.
    The responses have mean 0 and these `variances`. An item without thresholds is continuous, and counts as it is.
    """
    owners = np.concatenate([np.full(len(cuts), i) for i, cuts in enumerate(thresholds) if cuts is not None])
    if not (variances > 0).all():
        return np.nan
    deviations, is_continuous = np.sqrt(variances), np.array([cuts is None for cuts in thresholds])
    limits = np.concatenate([cuts for cuts in thresholds if cuts is not None]) / deviations[owners]
    rho = (shared / np.outer(deviations, deviations))[np.ix_(owners, owners)]
    if not (np.abs(rho) <= 1 + 1e-9).all():
        return np.nan
    # A score is the number of thresholds that its response passes.
    below, nearly_one = scipy.special.ndtr(limits), 1 - 1e-15
    of_ordinal = bivariate_cdf(limits[:, None], limits, np.clip(rho, -nearly_one, nearly_one)) - np.outer(below, below)
    mixed = (density(limits) / deviations[owners]) @ shared[np.ix_(owners, is_continuous)]
    return float(of_ordinal.sum() + 2 * mixed.sum() + shared[np.ix_(is_continuous, is_continuous)].sum())

"""The normal log-likelihood of sufficient statistics."""

import math
from typing import NamedTuple

import numpy as np

from lavpy.data.sample import Moments
from lavpy.numerics.linalg import invert
from lavpy.support.arrays import Flags, Floats


class NormalTerms(NamedTuple):
    """Matrices are (batch, patterns, variables, variables), with zeros for what a pattern lacks."""

    log_likelihood: Floats  # (batch,); NaN where the covariance matrix is not positive definite
    precision: Floats
    mean_gap: Floats | None  # the sample's mean less the model's, as a column
    spread: Floats  # the sample's covariances about the model's mean


def invert_observed(matrices: Floats, observed: Flags | None) -> tuple[Floats, Floats]:
    """`invert` among each pattern's variables, with zeros for the others. The patterns follow the batch axis."""
    if observed is None or (observed.all() and matrices.shape[1] == len(observed)):
        return invert(matrices)
    seen = observed[:, :, None] & observed[:, None, :]
    inverses, log_determinants = invert(np.where(seen, matrices, np.eye(matrices.shape[-1])))
    inverses *= seen
    return inverses, log_determinants


def normal_terms(moments: Moments, mean: Floats | None, cov: Floats) -> NormalTerms:
    """The terms at means (batch, variables) and covariance matrices. Without a `mean`, the sample's is used."""
    precision, log_determinant = invert_observed(cov[:, None], moments.observed)
    mean_gap = None if mean is None else (moments.means - mean[:, None])[..., None]
    spread = moments.covs if mean_gap is None else moments.covs + mean_gap * mean_gap.mT
    n_observed = cov.shape[-1] if moments.observed is None else moments.observed.sum(axis=1)
    trace = np.vecdot(precision.reshape(*precision.shape[:2], -1), spread.reshape(*spread.shape[:2], -1))
    deviance = log_determinant + trace + n_observed * math.log(2 * math.pi)
    return NormalTerms(-0.5 * np.vecdot(moments.counts, deviance), precision, mean_gap, spread)


def normal_log_likelihood(moments: Moments, mean: Floats | None, cov: Floats) -> float:
    """The log-likelihood of one sample."""
    return float(normal_terms(moments, None if mean is None else mean[None], cov[None]).log_likelihood[0])

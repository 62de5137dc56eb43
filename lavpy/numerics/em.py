"""The unrestricted model's estimates from incomplete cases, by the EM algorithm (Dempster, Laird and Rubin 1977)."""

import numpy as np

from lavpy.data.patterns import available_moments
from lavpy.data.sample import Moments
from lavpy.numerics.completion import quick_completion
from lavpy.support.arrays import Floats

_MAX_ITERATIONS = 5000


def expectation_maximization(moments: Moments) -> tuple[Floats, Floats, bool]:
    """The ML mean and covariance matrix, and whether the iteration converged."""
    assert moments.observed is not None
    seen, shares = moments.observed, moments.counts[0] / moments.counts.sum()
    centre, variances = available_moments(moments)
    scale = np.sqrt(variances)
    standardized = Moments(
        shares[None], (moments.means - centre) * seen / scale, moments.covs / np.outer(scale, scale), seen
    )
    mean, cov, change = np.zeros(len(scale)), np.eye(len(scale)), np.inf
    for _ in range(_MAX_ITERATIONS):
        try:
            shift, update = _step(standardized, mean, cov)
        except np.linalg.LinAlgError:
            break
        mean, cov, change = mean + shift, cov + update, max(np.abs(shift).max(), np.abs(update).max())
        if change < 1e-9:
            break
    return centre + scale * mean, cov * np.outer(scale, scale), bool(change < 1e-6)


def _step(moments: Moments, mean: Floats, cov: Floats) -> tuple[Floats, Floats]:
    """The changes of the mean and of the covariance matrix, for counts that add up to 1."""
    if completion := quick_completion(moments, mean, cov):
        return completion.moments.means[0, 0] - mean, completion.moments.covs[0, 0] - cov
    assert moments.observed is not None
    shares, both_seen = moments.counts[0], moments.observed[:, :, None] & moments.observed[:, None, :]
    # A case's expected deviation from the mean, given what it shows, is `fill` times its observed deviation.
    fill = cov @ (np.linalg.inv(np.where(both_seen, cov, np.eye(len(cov)))) * both_seen)
    deviations = (fill @ (moments.means[0] - mean)[..., None])[..., 0]
    shift = shares @ deviations
    update = np.tensordot(shares, fill @ (moments.covs[0] @ fill.mT - cov), 1) + (deviations.T * shares) @ deviations
    return shift, (update + update.T) / 2 - np.outer(shift, shift)

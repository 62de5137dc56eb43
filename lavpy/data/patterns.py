"""Incomplete cases: their patterns, and the unrestricted model's estimates by the EM algorithm."""

from typing import NamedTuple

import numpy as np

from lavpy.data.sample import Moments, consecutive_slices, mean_and_cov
from lavpy.support.arrays import Flags, Floats, Indices

_MAX_ITERATIONS = 5000


class Patterns(NamedTuple):
    order: Indices  # that sorts the cases by pattern
    rows: tuple[slice, ...]  # of the sorted cases
    observed: Flags  # (patterns, variables)


def find_patterns(present: Flags) -> Patterns:
    """The most frequent pattern comes first."""
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    keys = packed.view(np.dtype((np.void, packed.shape[1]))).ravel()
    _, first, pattern, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    by_frequency = np.argsort(-counts, kind="stable")
    order = np.argsort(np.argsort(by_frequency)[pattern], kind="stable")
    return Patterns(order, consecutive_slices(counts[by_frequency].tolist()), present[first[by_frequency]])


def pattern_moments(values: Floats, weights: Floats | None, patterns: Patterns) -> Moments:
    """`values` are sorted by pattern, with zeros for the missing ones."""
    means, covs = zip(
        *(mean_and_cov(values[rows], None if weights is None else weights[rows]) for rows in patterns.rows), strict=True
    )
    counts = [rows.stop - rows.start if weights is None else weights[rows].sum() for rows in patterns.rows]
    return Moments(np.array([counts], dtype=float), np.array([means]), np.array([covs]), patterns.observed)


def expectation_maximization(moments: Moments) -> tuple[Floats, Floats, bool]:
    """The ML mean and covariance matrix (Dempster, Laird and Rubin 1977), and whether the iteration converged."""
    assert moments.observed is not None
    seen, shares = moments.observed, moments.counts[0] / moments.counts.sum()
    centre = shares @ moments.means[0] / (shares @ seen)
    gaps = (moments.means[0] - centre) * seen
    scale = np.sqrt(shares @ (moments.covs[0].diagonal(0, 1, 2) + gaps**2) / (shares @ seen))
    means, covs = gaps / scale, moments.covs[0] / np.outer(scale, scale)
    identity, both_seen = np.eye(len(scale)), seen[:, :, None] & seen[:, None, :]
    mean, cov, change = np.zeros(len(scale)), identity, np.inf
    for _ in range(_MAX_ITERATIONS):
        # A case's expected deviation from the mean, given what it shows, is `fill` times its observed deviation.
        try:
            fill = cov @ (np.linalg.inv(np.where(both_seen, cov, identity)) * both_seen)
        except np.linalg.LinAlgError:
            break
        deviations = (fill @ (means - mean)[..., None])[..., 0]
        shift = shares @ deviations
        update = np.tensordot(shares, fill @ (covs @ fill.mT - cov), 1) + (deviations.T * shares) @ deviations
        update = (update + update.T) / 2 - np.outer(shift, shift)
        mean, cov, change = mean + shift, cov + update, max(np.abs(shift).max(), np.abs(update).max())
        if change < 1e-9:
            break
    return centre + scale * mean, cov * np.outer(scale, scale), bool(change < 1e-6)


def coverage(moments: Moments) -> Floats:
    """The share of the cases in which each pair of variables is observed."""
    seen = np.ones((1, moments.means.shape[-1])) if moments.observed is None else moments.observed
    return (seen.T * moments.counts[0]) @ seen / moments.counts.sum()


@np.errstate(invalid="ignore", divide="ignore")
def pairwise_moments(moments: Moments) -> tuple[Floats, Floats]:
    """Each mean and covariance from the cases that show its variables, rescaled as if from n complete cases."""
    assert moments.observed is not None
    counts, n = moments.counts[0], moments.counts.sum()
    mean = counts @ moments.means[0] / (counts @ moments.observed)
    gaps, together = (moments.means[0] - mean) * moments.observed, n * coverage(moments)
    sums = (gaps.T * counts) @ moments.observed
    scatter = np.tensordot(counts, moments.covs[0], 1) + (gaps.T * counts) @ gaps - sums * sums.T / together
    return mean, np.nan_to_num(scatter / (together - 1) * (n - 1) / n)

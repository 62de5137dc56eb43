"""Incomplete cases: their patterns, and the moments of each pattern and each pair of variables."""

from typing import NamedTuple

import numpy as np

from lavpy.data.sample import Moments, consecutive_slices, mean_and_cov
from lavpy.support.arrays import Flags, Floats, Indices


class Patterns(NamedTuple):
    order: Indices  # sorts the cases by pattern
    rows: tuple[slice, ...]  # each pattern's rows among the sorted cases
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
    firsts, lengths = np.array([(rows.start, rows.stop - rows.start) for rows in patterns.rows]).T
    counts = lengths.astype(float) if weights is None else np.add.reduceat(weights, firsts)
    means, covs = values[firsts], np.zeros((len(firsts), values.shape[1], values.shape[1]))
    for pattern in np.flatnonzero(lengths > 1):
        rows = patterns.rows[pattern]
        means[pattern], covs[pattern] = mean_and_cov(values[rows], None if weights is None else weights[rows])
    return Moments(counts[None], means[None], covs[None], patterns.observed)


def available_moments(moments: Moments) -> tuple[Floats, Floats]:
    """Each variable's mean and variance among the cases that show it."""
    assert moments.observed is not None
    observed, counts = moments.observed, moments.counts[0]
    mean = counts @ moments.means[0] / (counts @ observed)
    deviations = (moments.means[0] - mean) * observed
    return mean, counts @ (moments.covs[0].diagonal(0, 1, 2) + deviations**2) / (counts @ observed)


def coverage(moments: Moments) -> Floats:
    """The share of the cases in which each pair of variables is observed."""
    observed = np.ones((1, moments.means.shape[-1])) if moments.observed is None else moments.observed
    return (observed.T * moments.counts[0]) @ observed / moments.counts.sum()


@np.errstate(invalid="ignore", divide="ignore")
def pairwise_moments(moments: Moments) -> tuple[Floats, Floats]:
    """Each mean and covariance from the cases that show its variables, rescaled as if from n complete cases."""
    assert moments.observed is not None
    counts, n = moments.counts[0], moments.counts.sum()
    mean = counts @ moments.means[0] / (counts @ moments.observed)
    deviations, pair_counts = (moments.means[0] - mean) * moments.observed, n * coverage(moments)
    sums = (deviations.T * counts) @ moments.observed
    about_mean = np.tensordot(counts, moments.covs[0], 1) + (deviations.T * counts) @ deviations
    scatter = about_mean - sums * sums.T / pair_counts  # about the means of each pair's own cases
    return mean, np.nan_to_num(scatter / (pair_counts - 1) * (n - 1) / n)

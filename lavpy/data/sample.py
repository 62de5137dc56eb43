"""Cases and their moments, as arrays."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lavpy.data.gaps import Gaps
from lavpy.errors import DataError, listing
from lavpy.support.arrays import Flags, Floats, Indices

# Cases are centred so many at a time, so that no second copy of the data is held.
CASES_AT_ONCE = 8192


@dataclass(frozen=True)
class Moments:
    """Sufficient statistics for a batch of samples, by missing-data pattern.

    Complete data have one pattern. Entries of variables that a pattern lacks are zero.
    """

    counts: Floats  # (batch, patterns)
    means: Floats  # (batch, patterns, variables)
    covs: Floats  # (batch, patterns, variables, variables), with divisor `counts`
    observed: Flags | None = None  # (patterns, variables); None for complete data

    def take(self, members: Indices) -> "Moments":
        return replace(self, counts=self.counts[members], means=self.means[members], covs=self.covs[members])

    @classmethod
    def joined(cls, parts: Sequence["Moments"]) -> "Moments":
        """One batch of all members of the parts, which have the same patterns."""
        counts, means, covs = map(np.concatenate, zip(*((m.counts, m.means, m.covs) for m in parts), strict=True))
        return cls(counts, means, covs, parts[0].observed)

    def of_variables(self, kept: Flags) -> "Moments":
        observed = None if self.observed is None else self.observed[:, kept]
        return Moments(self.counts, self.means[..., kept], self.covs[..., kept][:, :, kept], observed)

    @cached_property
    def gaps(self) -> Gaps:
        assert self.observed is not None
        return Gaps(self.observed)

    @cached_property
    def has_scatter(self) -> Flags:
        """For each pattern, whether its cases differ in any member. Often most patterns have a single case."""
        return np.count_nonzero(self.covs.diagonal(0, 2, 3), axis=(0, 2)) > 0


@dataclass(frozen=True)
class Cases:
    """The rows of the data, sorted by pattern, with zeros for missing values (NaN in ordinal data)."""

    values: Floats  # (cases, variables)
    patterns: tuple[slice, ...]  # the rows of each pattern
    positions: Indices  # where each row stands in the user's data
    clusters: Indices | None = None  # numbered from 0 without gaps
    weights: Floats | None = None

    @property
    def n_clusters(self) -> int:
        return 0 if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def n_units(self) -> int:
        """The number of independent sampling units: clusters, or else cases."""
        return self.n_clusters or len(self.values)

    @classmethod
    def of(cls, values: Floats) -> "Cases":
        return cls(values, (slice(0, len(values)),), np.arange(len(values)))

    def select(self, rows: Indices, patterns: tuple[slice, ...]) -> "Cases":
        clusters, weights = self.clusters, self.weights
        return Cases(
            self.values[rows],
            patterns,
            self.positions[rows],
            None if clusters is None else clusters[rows],
            None if weights is None else weights[rows],
        )


class Descriptives(NamedTuple):
    """The moments of a block's observed variables, from which start values, bounds and fixed covariates' are taken."""

    mean: Floats
    cov: Floats
    n: int
    thresholds: Floats | None = None

    @classmethod
    def stacked(cls, samples: Sequence["Descriptives"]) -> "Descriptives":
        """Samples of one size as a batch, along a first axis of each array."""
        means, covs, sizes, thresholds = zip(*samples, strict=True)
        return cls(np.array(means), np.array(covs), sizes[0], None if thresholds[0] is None else np.array(thresholds))


def consecutive_slices(lengths: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(start, stop) for start, stop in pairwise(accumulate(lengths, initial=0)))


@contextmanager
def in_group(label: str) -> Iterator[None]:
    """Make errors about the data name the group that they occur in."""
    try:
        yield
    except DataError as error:
        raise (DataError(f"In group '{label}': {error}") if label else error) from None


def mean_and_cov(values: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """The mean, and the covariance matrix with divisor n."""
    total = len(values) if weights is None else weights.sum()
    mean = (values.sum(axis=0) if weights is None else weights @ values) / total
    cov = np.zeros((len(mean), len(mean)))
    for first in range(0, len(values), CASES_AT_ONCE):
        centred = values[first : first + CASES_AT_ONCE] - mean
        if weights is not None:
            centred *= np.sqrt(weights[first : first + CASES_AT_ONCE, None])
        cov += centred.T @ centred
    return mean, cov / total


def check_positive_definite(names: tuple[str, ...], cov: Floats, n: int, from_cases: bool) -> None:
    if from_cases and n <= len(names):
        raise DataError(
            f"There are {n} usable cases for {len(names)} observed variables; "
            f"at least {len(names) + 1} are needed. Use fewer variables or more cases."
        )
    variances = np.diagonal(cov)
    if extreme := [name for name, v in zip(names, variances, strict=True) if not 1e-60 < v < 1e60]:
        raise DataError(f"The variance of {listing(extreme)} is too large or too small to compute with. Rescale it.")
    correlations = cov / np.sqrt(np.outer(variances, variances))
    factor, failed_at = lapack.dpotrf(correlations, lower=True)
    unexplained = np.diagonal(factor) ** 2
    if not failed_at and unexplained.min() > 1e-12:
        return
    culprit = failed_at - 1 if failed_at else int(np.argmax(unexplained <= 1e-12))
    weights = np.linalg.lstsq(correlations[:culprit, :culprit], correlations[:culprit, culprit])[0]
    others = listing(name for name, weight in zip(names, weights, strict=False) if abs(weight) > 1e-5)
    if from_cases:
        raise DataError(f"'{names[culprit]}' is an exact linear function of {others}. Leave one of them out.")
    raise DataError(
        f"sample_cov is not positive definite: the covariances of '{names[culprit]}' with {others} are "
        "impossible, or make it a linear function of them. Check these entries."
    )

"""The sample as the later stages see it: arrays, and the counts that a summary reports."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import lapack

from lavpy.arrays import Flags, Floats, Indices
from lavpy.errors import DataError, listing

_CHUNK = 8192  # cases centred at a time, so that no second copy of the data is held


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


@dataclass(frozen=True)
class Cases:
    """The rows of the data, sorted by pattern, with zeros for missing values."""

    values: Floats  # (cases, variables)
    patterns: tuple[slice, ...]  # the rows of each pattern
    positions: Indices  # where each row stands in the user's data


@dataclass(frozen=True)
class Group:
    names: tuple[str, ...]
    n: int
    n_total: int  # before incomplete cases were dropped
    mean: Floats  # of the unrestricted model
    cov: Floats
    moments: Moments
    cases: Cases | None = None
    lost_degrees: int = 0  # 1 under the Wishart likelihood, whose moments count n - 1 cases


@dataclass(frozen=True)
class Sample:
    groups: tuple[Group, ...]
    codings: dict[str, tuple[str, str]] = field(default_factory=dict)  # the levels coded 1 and 2

    @property
    def n(self) -> int:
        return sum(group.n for group in self.groups)

    @property
    def has_cases(self) -> bool:
        return self.groups[0].cases is not None


def consecutive_slices(lengths: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(start, stop) for start, stop in pairwise(accumulate(lengths, initial=0)))


def mean_and_cov(values: Floats) -> tuple[Floats, Floats]:
    """The mean, and the covariance matrix with divisor n."""
    mean = values.mean(axis=0)
    cov = np.zeros((len(mean), len(mean)))
    for first in range(0, len(values), _CHUNK):
        centred = values[first : first + _CHUNK] - mean
        cov += centred.T @ centred
    return mean, cov / len(values)


def group_of_cases(names: tuple[str, ...], values: Floats, positions: Indices, n_total: int, wishart: bool) -> Group:
    with np.errstate(over="ignore", invalid="ignore"):  # reported as an extreme variance below
        mean, cov = mean_and_cov(values)
    n = len(values)
    cases = Cases(values, (slice(0, n),), positions)
    return complete_group(names, mean, cov * (n / (n - wishart)), n, wishart=wishart, n_total=n_total, cases=cases)


def complete_group(
    names: tuple[str, ...],
    mean: Floats,
    cov: Floats,
    n: int,
    *,
    wishart: bool,
    n_total: int,
    cases: Cases | None,
) -> Group:
    """A group without missing values. `cov` has divisor n, or n - 1 for the Wishart likelihood."""
    _check_positive_definite(names, cov, n, from_cases=cases is not None)
    moments = Moments(np.full((1, 1), n - 1.0 if wishart else float(n)), mean[None, None], cov[None, None])
    return Group(names, n, n_total, mean, cov, moments, cases, int(wishart))


def _check_positive_definite(names: tuple[str, ...], cov: Floats, n: int, from_cases: bool) -> None:
    if from_cases and n <= len(names):
        raise DataError(
            f"There are {n} complete cases for {len(names)} observed variables; "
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

"""The sample as the later stages see it: arrays, and the counts that a summary reports."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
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
    """The rows of the data, sorted by pattern, with zeros for missing values (NaN in ordinal data)."""

    values: Floats  # (cases, variables)
    patterns: tuple[slice, ...]  # the rows of each pattern
    positions: Indices  # where each row stands in the user's data
    clusters: Indices | None = None  # numbered from 0 without gaps
    weights: Floats | None = None

    @property
    def n_clusters(self) -> int:
        return 0 if self.clusters is None else int(self.clusters.max()) + 1

    def select(self, rows: Indices, patterns: tuple[slice, ...]) -> "Cases":
        clusters, weights = self.clusters, self.weights
        return Cases(
            self.values[rows],
            patterns,
            self.positions[rows],
            None if clusters is None else clusters[rows],
            None if weights is None else weights[rows],
        )


@dataclass(frozen=True)
class OrdinalStatistics:
    """What is fitted when some variables are ordinal; `OrdinalLayout` describes the vector."""

    statistics: Floats
    gamma: Floats  # n times their covariance matrix
    thresholds: dict[str, Floats]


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
    label: str = ""
    standardized_by: tuple[Floats, Floats] | None = None  # the means and standard deviations that std_ov took out
    ordinal: OrdinalStatistics | None = None  # if so, `mean` and `cov` are those of the latent responses

    def with_missing_values(self) -> Floats:
        """The cases' values, with NaN where they are missing."""
        assert self.cases is not None
        if self.moments.observed is None:
            return self.cases.values
        lengths = [rows.stop - rows.start for rows in self.cases.patterns]
        return np.where(np.repeat(self.moments.observed, lengths, axis=0), self.cases.values, np.nan)

    @property
    def count(self) -> float:
        """What the group counts for: its cases or their weights, less any lost degree of freedom."""
        return float(self.moments.counts.sum())


@dataclass(frozen=True)
class Sample:
    groups: tuple[Group, ...]
    codings: dict[str, tuple[str, str]] = field(default_factory=dict)  # the levels coded 1 and 2
    missing: str = "listwise"
    cluster: str | None = None  # the names of the design's columns
    sampling_weights: str | None = None
    categories: Mapping[str, Sequence[object]] = field(default_factory=dict)  # of the ordinal variables

    @property
    def n(self) -> int:
        return sum(group.n for group in self.groups)

    @property
    def is_fiml(self) -> bool:
        return self.missing in ("fiml", "fiml.x")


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
    for first in range(0, len(values), _CHUNK):
        centred = values[first : first + _CHUNK] - mean
        if weights is not None:
            centred *= np.sqrt(weights[first : first + _CHUNK, None])
        cov += centred.T @ centred
    return mean, cov / total


def group_of_cases(names: tuple[str, ...], cases: Cases, n_total: int, wishart: bool) -> Group:
    with np.errstate(over="ignore", invalid="ignore"):  # reported as an extreme variance below
        mean, cov = mean_and_cov(cases.values, cases.weights)
    n = len(cases.values)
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
    check_positive_definite(names, cov, n, from_cases=cases is not None)
    count = n if cases is None or cases.weights is None else cases.weights.sum()
    moments = Moments(np.full((1, 1), float(count - wishart)), mean[None, None], cov[None, None])
    return Group(names, n, n_total, mean, cov, moments, cases, int(wishart))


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

"""Bootstrap and jackknife resamples, as batches of moments.

A resample is a weight for each case. Batches are made one at a time and kept small, so memory does not grow with
the number of resamples times the number of cases.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lavpy.arrays import Floats
from lavpy.data.sample import Cases, Group, Moments, Sample, consecutive_slices

_MOST_ENTRIES = 2**20  # in an array of weights or of products


class Batch(NamedTuple):
    moments: tuple[Moments, ...]  # for each group
    weights: Callable[[int], list[Floats]]  # how often one member holds each case of each group

    def sample(self, original: Sample, member: int) -> Sample:
        """One member with its cases, for estimators that need more than moments."""
        parts = zip(original.groups, self.moments, self.weights(member), strict=True)
        return replace(original, groups=tuple(_resampled(g, moments, member, w) for g, moments, w in parts))


@dataclass(frozen=True)
class Plan:
    """Which resamples to take. The same plan always gives the same ones."""

    kind: str  # "bootstrap" or "jackknife"
    count: int = 0  # of bootstrap draws
    seed: int = 0

    def batches(self, sample: Sample, size: int) -> Iterator[Batch]:
        return _jackknife(sample, size) if self.kind == "jackknife" else _bootstrap(sample, size, self.count, self.seed)


def _cases(group: Group) -> Cases:
    assert group.cases is not None, "resampling needs raw data"
    return group.cases


def units_by_group(sample: Sample) -> tuple[int, ...]:
    """How many things each group has to resample: clusters, or else cases."""
    return tuple(_cases(group).n_clusters or group.n for group in sample.groups)


def _by_case(group: Group, by_unit: Floats) -> Floats:
    clusters = _cases(group).clusters
    return by_unit if clusters is None else by_unit[..., clusters]


def _bootstrap(sample: Sample, size: int, count: int, seed: int) -> Iterator[Batch]:
    """Cases or whole clusters, drawn with replacement within each group."""
    streams = np.random.default_rng(seed).spawn(len(sample.groups))
    size = max(min(size, _MOST_ENTRIES // sample.n), 1)
    for first in range(0, count, size):
        members = min(size, count - first)
        parts = zip(sample.groups, streams, units_by_group(sample), strict=True)
        weights = [_by_case(group, _draw(stream, members, n_units)) for group, stream, n_units in parts]
        moments = (_moments(group, _sums(group, w, 0)) for group, w in zip(sample.groups, weights, strict=True))
        yield Batch(tuple(moments), partial(_row_of_each, weights))


def _draw(stream: np.random.Generator, members: int, n: int) -> Floats:
    drawn = stream.integers(n, size=(members, n)) + n * np.arange(members)[:, None]
    return np.bincount(drawn.ravel(), minlength=members * n).reshape(members, n).astype(float)


def _row_of_each(weights: list[Floats], member: int) -> list[Floats]:
    return [of_group[member] for of_group in weights]


def _jackknife(sample: Sample, size: int) -> Iterator[Batch]:
    """Each case or cluster left out in turn, by subtracting it from its group's sums."""
    totals = [_sums(group, np.ones((1, group.n)), 0) for group in sample.groups]
    for number, (group, n_units) in enumerate(zip(sample.groups, units_by_group(sample), strict=True)):
        clusters = _cases(group).clusters
        length = size if clusters is None else max(min(size, _MOST_ENTRIES // group.n), 1)
        for first in range(0, n_units, length):
            units = np.arange(first, min(first + length, n_units))
            left_out = (np.eye(len(units)), first) if clusters is None else (1.0 * (units[:, None] == clusters), 0)
            sums = [np.broadcast_to(total, (len(units), *total.shape[1:])) for total in totals]
            sums[number] = totals[number] - _sums(group, *left_out)
            yield Batch(tuple(map(_moments, sample.groups, sums)), partial(_all_but_one, sample, number, first))


def _all_but_one(sample: Sample, number: int, first: int, member: int) -> list[Floats]:
    weights = [np.ones(n_units) for n_units in units_by_group(sample)]
    weights[number][first + member] = 0
    return list(map(_by_case, sample.groups, weights))


def _sums(group: Group, weights: Floats, first: int) -> Floats:
    """Σ w z zᵀ by pattern, where z is a case's deviation from its pattern's mean followed by a 1.

    `weights` (batch, cases) belong to the cases from `first` on.
    """
    cases, size = _cases(group), len(group.names) + 1
    if cases.weights is not None:
        weights = weights * cases.weights[first : first + weights.shape[1]]
    sums = np.zeros((len(weights), len(cases.patterns), size * size))
    length = max(_MOST_ENTRIES // size**2, 1)
    for pattern, rows in enumerate(cases.patterns):
        stop = min(rows.stop, first + weights.shape[1])
        for start in range(max(rows.start, first), stop, length):
            z = np.ones((min(length, stop - start), size))
            z[:, :-1] = cases.values[start : start + len(z)] - group.moments.means[0, pattern]
            products = (z[:, :, None] * z[:, None, :]).reshape(len(z), -1)
            sums[:, pattern] += weights[:, start - first : start - first + len(z)] @ products
    return sums.reshape(*sums.shape[:2], size, size)


def _moments(group: Group, sums: Floats) -> Moments:
    counts = np.where(sums[..., -1, -1] > 1e-12, sums[..., -1, -1], 0.0)
    shifts = sums[..., :-1, -1] / np.where(counts > 0, counts, 1.0)[..., None]
    scatter = sums[..., :-1, :-1] - sums[..., :-1, -1:] * shifts[..., None, :]
    # Subtraction leaves a variable that is constant in a resample with a variance of rounding error.
    varies = scatter.diagonal(0, -2, -1) > 1e-13 * group.n * group.cov.diagonal()
    scatter *= varies[..., None] & varies[..., None, :]
    counts = counts - group.lost_degrees
    covs = scatter / np.where(counts > 0, counts, 1.0)[..., None, None]
    return replace(group.moments, counts=counts, means=group.moments.means + shifts, covs=covs)


def _resampled(group: Group, moments: Moments, member: int, weights: Floats) -> Group:
    cases, rows = _cases(group), np.repeat(np.arange(group.n), weights.astype(np.intp))
    patterns = consecutive_slices([int(weights[members].sum()) for members in cases.patterns])
    own = moments.take(np.array([member]))
    drawn = cases.select(rows, patterns)
    if drawn.clusters is not None:  # a cluster drawn twice counts as two
        copies = np.arange(len(rows)) - np.searchsorted(rows, rows)
        drawn = replace(drawn, clusters=np.unique(drawn.clusters + copies * group.n, return_inverse=True)[1])
    mean, cov = (own.means[0, 0], own.covs[0, 0]) if own.observed is None else (group.mean, group.cov)
    return replace(group, n=len(rows), mean=mean, cov=cov, moments=own, cases=drawn)

"""Bootstrap and jackknife resamples, as batches of moments.

A resample is a weight for each case. Batches are made one at a time and kept small, so memory does not grow with
the number of resamples times the number of cases.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lavpy.arrays import Floats, Indices, upper_triangle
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
        moments = (_moments(group, _sums(group, w)) for group, w in zip(sample.groups, weights, strict=True))
        yield Batch(tuple(moments), partial(_row_of_each, weights))


def _draw(stream: np.random.Generator, members: int, n: int) -> Floats:
    drawn = stream.integers(n, size=(members, n)) + n * np.arange(members)[:, None]
    return np.bincount(drawn.ravel(), minlength=members * n).reshape(members, n).astype(float)


def _row_of_each(weights: list[Floats], member: int) -> list[Floats]:
    return [of_group[member] for of_group in weights]


def _jackknife(sample: Sample, size: int) -> Iterator[Batch]:
    """Each case or cluster left out in turn, by subtracting it from its group's sums."""
    totals = [_sums(group, np.ones((1, group.n))) for group in sample.groups]
    for number, (group, n_units) in enumerate(zip(sample.groups, units_by_group(sample), strict=True)):
        clusters = _cases(group).clusters
        length = size if clusters is None else max(min(size, _MOST_ENTRIES // group.n), 1)
        for first in range(0, n_units, length):
            units = np.arange(first, min(first + length, n_units))
            left_out = _own_sums(group, units) if clusters is None else _sums(group, 1.0 * (units[:, None] == clusters))
            sums = [np.broadcast_to(total, (len(units), *total.shape[1:])) for total in totals]
            sums[number] = totals[number] - left_out
            yield Batch(tuple(map(_moments, sample.groups, sums)), partial(_all_but_one, sample, number, first))


def _all_but_one(sample: Sample, number: int, first: int, member: int) -> list[Floats]:
    weights = [np.ones(n_units) for n_units in units_by_group(sample)]
    weights[number][first + member] = 0
    return list(map(_by_case, sample.groups, weights))


def _sums(group: Group, weights: Floats) -> Floats:
    """Σ w z zᵀ by pattern, as its upper triangle, for `weights` (batch, cases)."""
    cases, n_products = _cases(group), math.comb(len(group.names) + 2, 2)
    sums, length = np.zeros((len(weights), len(cases.patterns), n_products)), max(_MOST_ENTRIES // n_products, 1)
    for pattern, members in enumerate(cases.patterns):
        for first in range(members.start, members.stop, length):
            rows = slice(first, min(first + length, members.stop))
            sums[:, pattern] += weights[:, rows] @ _products(group, rows, pattern)
    return sums


def _own_sums(group: Group, rows: Indices) -> Floats:
    """`_sums` of each of these cases alone."""
    stops = [members.stop for members in _cases(group).patterns]
    patterns = np.searchsorted(stops, rows, side="right")
    products = _products(group, rows, patterns)
    sums = np.zeros((len(rows), len(stops), products.shape[1]))
    sums[np.arange(len(rows)), patterns] = products
    return sums


def _products(group: Group, rows: slice | Indices, patterns: int | Indices) -> Floats:
    """The upper triangle of z zᵀ times any sampling weight. z is a case less its pattern's mean, followed by a 1."""
    cases = _cases(group)
    deviations = cases.values[rows] - group.moments.means[0, patterns]
    z = np.concatenate([deviations.T, np.ones((1, len(deviations)))])
    i, j, _ = upper_triangle(len(z))
    products = z[i] * z[j]
    return (products if cases.weights is None else products * cases.weights[rows]).T


def _moments(group: Group, sums: Floats) -> Moments:
    places = upper_triangle(len(group.names) + 1).places
    counts, totals = np.where(sums[..., -1] > 1e-12, sums[..., -1], 0.0), sums[..., places[:-1, -1]]
    shifts = totals / np.where(counts > 0, counts, 1.0)[..., None]
    scatter = sums.take(places[:-1, :-1], axis=-1) - totals[..., None] * shifts[..., None, :]
    # Subtraction leaves a variable that is constant in a resample with a variance of rounding error.
    varies = scatter.diagonal(0, -2, -1) > 1e-13 * group.n * group.cov.diagonal()
    if not varies.all():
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

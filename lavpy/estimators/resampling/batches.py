"""Resamples of continuous data as batches of moments, which is all that the likelihood needs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from lavpy.data.sample import Moments
from lavpy.estimators.resampling.plans import MOST_ENTRIES, Plan, cases_of, drawn_cases
from lavpy.kinds.continuous.group import ContinuousGroup
from lavpy.kinds.group import Sample
from lavpy.support.arrays import Floats, Indices, upper_triangle


class Batch(NamedTuple):
    moments: tuple[Moments, ...]  # for each group
    counts: Callable[[], list[Floats]]  # how often each member holds each case, for each group

    def sample(self, original: Sample, member: int) -> Sample:
        """One member with its cases, for corrections that need more than moments."""
        parts = zip(_groups(original), self.moments, self.counts(), strict=True)
        return replace(original, groups=tuple(_member(g, m.take(np.array([member])), c[member]) for g, m, c in parts))


def has_batches(sample: Sample) -> bool:
    return issubclass(sample.kind, ContinuousGroup) and sample.design.missing != "pairwise"


def batches(plan: Plan, sample: Sample, size: int) -> Iterator[Batch]:
    groups = _groups(sample)
    if plan.kind == "jackknife" and sample.design.cluster is None:
        yield from _without_each_case(groups, size)
        return
    for counts in plan.counts(sample, size):
        moments = (_moments(group, _sums(group, own)) for group, own in zip(groups, counts, strict=True))
        yield Batch(tuple(moments), counts.copy)


def _groups(sample: Sample) -> list[ContinuousGroup]:
    return [group for group in sample.groups if isinstance(group, ContinuousGroup)]


def _without_each_case(groups: list[ContinuousGroup], size: int) -> Iterator[Batch]:
    """Subtracting a case from its group's sums avoids work that grows with the square of their number."""
    totals = [_sums(group, np.ones((1, group.n))) for group in groups]
    for number, group in enumerate(groups):
        for first in range(0, group.n, size):
            rows = np.arange(first, min(first + size, group.n))
            sums = [np.broadcast_to(total, (len(rows), *total.shape[1:])) for total in totals]
            sums[number] = totals[number] - _own_sums(group, rows)
            yield Batch(tuple(map(_moments, groups, sums)), cache(partial(_all_but_one, groups, number, rows)))


def _all_but_one(groups: list[ContinuousGroup], number: int, rows: Indices) -> list[Floats]:
    counts = [np.ones((len(rows), group.n)) for group in groups]
    counts[number][np.arange(len(rows)), rows] = 0
    return counts


def _sums(group: ContinuousGroup, weights: Floats) -> Floats:
    """Σ w z zᵀ by pattern, as its upper triangle, for `weights` (batch, cases)."""
    cases, n_products = cases_of(group), math.comb(len(group.names) + 2, 2)
    sums, length = np.zeros((len(weights), len(cases.patterns), n_products)), max(MOST_ENTRIES // n_products, 1)
    for pattern, members in enumerate(cases.patterns):
        for first in range(members.start, members.stop, length):
            rows = slice(first, min(first + length, members.stop))
            sums[:, pattern] += weights[:, rows] @ _products(group, rows, pattern)
    return sums


def _own_sums(group: ContinuousGroup, rows: Indices) -> Floats:
    """`_sums` of each of these cases alone."""
    stops = [members.stop for members in cases_of(group).patterns]
    patterns = np.searchsorted(stops, rows, side="right")
    products = _products(group, rows, patterns)
    sums = np.zeros((len(rows), len(stops), products.shape[1]))
    sums[np.arange(len(rows)), patterns] = products
    return sums


def _products(group: ContinuousGroup, rows: slice | Indices, patterns: int | Indices) -> Floats:
    """The upper triangle of z zᵀ times any sampling weight. z is a case less its pattern's mean, followed by a 1."""
    cases = cases_of(group)
    deviations = cases.values[rows] - group.moments.means[0, patterns]
    z = np.concatenate([deviations.T, np.ones((1, len(deviations)))])
    i, j, _ = upper_triangle(len(z))
    products = z[i] * z[j]
    return (products if cases.weights is None else products * cases.weights[rows]).T


def _moments(group: ContinuousGroup, sums: Floats) -> Moments:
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


def _member(group: ContinuousGroup, own: Moments, counts: Floats) -> ContinuousGroup:
    drawn = drawn_cases(cases_of(group), counts)
    mean, cov = (own.means[0, 0], own.covs[0, 0]) if own.observed is None else (group.mean, group.cov)
    return replace(group, n=len(drawn.values), mean=mean, cov=cov, moments=own, cases=drawn)

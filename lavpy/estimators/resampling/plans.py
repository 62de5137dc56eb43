"""Which resamples to take. A resample is a count for each case, and the same plan always gives the same ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lavpy.data.sample import Cases, consecutive_slices
from lavpy.kinds.group import Group, Sample
from lavpy.support.arrays import Floats

MOST_ENTRIES = 2**20  # in an array of counts, so that memory does not grow with resamples × cases


@dataclass(frozen=True)
class Plan:
    kind: str  # "bootstrap" or "jackknife"
    count: int = 0  # of bootstrap draws
    seed: int = 0

    def size(self, sample: Sample) -> int:
        return sum(units_by_group(sample)) if self.kind == "jackknife" else self.count

    def counts(self, sample: Sample, size: int) -> Iterator[list[Floats]]:
        """Batches of up to `size` resamples: how often each holds each case, (members, cases) for each group."""
        by_unit = self.unit_counts(sample, max(min(size, MOST_ENTRIES // sample.n), 1))
        return (list(map(by_case, sample.groups, batch)) for batch in by_unit)

    def unit_counts(self, sample: Sample, size: int) -> Iterator[list[Floats]]:
        """The same for each cluster, where there are clusters."""
        return _jackknife(sample, size) if self.kind == "jackknife" else _bootstrap(sample, size, self)


def cases_of(group: Group) -> Cases:
    assert group.cases is not None, "resampling needs raw data"
    return group.cases


def units_by_group(sample: Sample) -> tuple[int, ...]:
    """How many things each group has to resample: clusters, or else cases."""
    return tuple(cases_of(group).n_units for group in sample.groups)


def by_case(group: Group, by_unit: Floats) -> Floats:
    clusters = cases_of(group).clusters
    return by_unit if clusters is None else by_unit[..., clusters]


def _bootstrap(sample: Sample, size: int, plan: Plan) -> Iterator[list[Floats]]:
    """Cases or whole clusters, drawn with replacement within each group."""
    streams, sizes = np.random.default_rng(plan.seed).spawn(len(sample.groups)), units_by_group(sample)
    for first in range(0, plan.count, size):
        yield [_draw(stream, min(size, plan.count - first), n) for stream, n in zip(streams, sizes, strict=True)]


def _draw(stream: np.random.Generator, members: int, n: int) -> Floats:
    drawn = stream.integers(n, size=(members, n)) + n * np.arange(members)[:, None]
    return np.bincount(drawn.ravel(), minlength=members * n).reshape(members, n).astype(float)


def _jackknife(sample: Sample, size: int) -> Iterator[list[Floats]]:
    sizes = units_by_group(sample)
    for first in range(0, sum(sizes), size):
        left_out = np.arange(first, min(first + size, sum(sizes)))
        yield np.split(1.0 * (left_out[:, None] != np.arange(sum(sizes))), np.cumsum(sizes)[:-1], axis=1)


def drawn_cases(cases: Cases, counts: Floats) -> Cases:
    """Each case as often as `counts` says. A cluster that is drawn twice counts as two."""
    rows = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
    drawn = cases.select(rows, consecutive_slices([int(counts[members].sum()) for members in cases.patterns]))
    if drawn.clusters is None:
        return drawn
    copies = np.arange(len(rows)) - np.searchsorted(rows, rows)
    return replace(drawn, clusters=np.unique(drawn.clusters + copies * len(counts), return_inverse=True)[1])

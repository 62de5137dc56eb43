"""Which resamples to take. A resample is a count for each case, and the same plan always gives the same ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lavpy.data.frequencies import MOST_ENTRIES, Frequencies
from lavpy.data.sample import Cases
from lavpy.kinds.group import Group
from lavpy.kinds.sample import Sample
from lavpy.support.arrays import Floats


@dataclass(frozen=True)
class Plan:
    kind: str  # "bootstrap" or "jackknife"
    count: int = 0  # of bootstrap draws
    seed: int = 0

    def size(self, sample: Sample) -> int:
        return sum(units_by_group(sample)) if self.kind == "jackknife" else self.count

    def frequencies(self, sample: Sample, size: int) -> Iterator[list[Frequencies]]:
        """Batches of up to `size` resamples, with the frequencies of each group."""
        groups = list(map(cases_of, sample.groups))
        if self.kind == "bootstrap" or sample.design.cluster is not None:  # these need a count for each case
            size = min(size, most_resamples(sample))
        return _jackknife(groups, size) if self.kind == "jackknife" else _bootstrap(groups, size, self)


def most_resamples(sample: Sample) -> int:
    """The largest batch of resamples whose counts of each case fit in memory."""
    return max(MOST_ENTRIES // sample.n, 1)


def cases_of(group: Group) -> Cases:
    assert group.cases is not None, "resampling needs raw data"
    return group.cases


def units_by_group(sample: Sample) -> tuple[int, ...]:
    """Each group's number of sampling units: its clusters, or else its cases."""
    return tuple(cases_of(group).n_units for group in sample.groups)


def _bootstrap(groups: list[Cases], size: int, plan: Plan) -> Iterator[list[Frequencies]]:
    """Cases or whole clusters, drawn with replacement within each group."""
    pairs = list(zip(groups, np.random.default_rng(plan.seed).spawn(len(groups)), strict=True))
    for first in range(0, plan.count, size):
        members = min(size, plan.count - first)
        yield [Frequencies(cases, drawn=_draw(stream, members, cases.n_units)) for cases, stream in pairs]


def _draw(stream: np.random.Generator, members: int, n: int) -> Floats:
    drawn = stream.integers(n, size=(members, n)) + n * np.arange(members)[:, None]
    return np.bincount(drawn.ravel(), minlength=members * n).reshape(members, n).astype(float)


def _jackknife(groups: list[Cases], size: int) -> Iterator[list[Frequencies]]:
    ends = np.cumsum([0, *(cases.n_units for cases in groups)])
    for first in range(0, ends[-1], size):
        units = np.arange(first, min(first + size, ends[-1]))
        yield [
            Frequencies(cases, left_out=np.where((units >= start) & (units < stop), units - start, -1))
            for cases, start, stop in zip(groups, ends[:-1], ends[1:], strict=True)
        ]

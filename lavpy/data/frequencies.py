"""Resamples as the frequencies with which they hold a group's cases or clusters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.data.sample import Cases, consecutive_slices
from lavpy.support.arrays import Floats, Indices

MOST_ENTRIES = 2**20  # in an array of counts, so that memory does not grow with resamples × cases


@dataclass(frozen=True)
class Frequencies:
    """Of a batch of resamples of one group. Either `drawn` or `left_out` is given."""

    cases: Cases
    drawn: Floats | None = None  # (resamples, units): the bootstrap's counts
    left_out: Indices | None = None  # the unit that each resample of the jackknife lacks; -1 if it is another group's

    @cached_property
    def of_units(self) -> Floats:
        """(resamples, clusters or else cases)"""
        if self.drawn is not None:
            return self.drawn
        assert self.left_out is not None
        return 1.0 * (self.left_out[:, None] != np.arange(self.cases.n_units))

    @cached_property
    def of_cases(self) -> Floats:
        """(resamples, cases)"""
        return self.of_units if self.cases.clusters is None else self.of_units[:, self.cases.clusters]

    @property
    def sizes(self) -> Floats:
        """How many cases each resample has."""
        if self.left_out is not None and self.cases.clusters is None:
            return len(self.cases.values) - 1.0 * (self.left_out >= 0)
        return self.of_cases.sum(axis=1)


def repeated_cases(cases: Cases, counts: Floats) -> Cases:
    """Each case as often as `counts` says. A cluster that is drawn twice counts as two."""
    rows = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
    drawn = cases.select(rows, consecutive_slices([int(counts[members].sum()) for members in cases.patterns]))
    if drawn.clusters is None:
        return drawn
    copies = np.arange(len(rows)) - np.searchsorted(rows, rows)
    return replace(drawn, clusters=np.unique(drawn.clusters + copies * len(counts), return_inverse=True)[1])

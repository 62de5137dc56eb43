"""Where the patterns of incomplete data have their gaps, as arrays of indices."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.support.arrays import Flags, Indices


class Pairs(NamedTuple):
    """The pairs of variables i ≤ j that some pattern lacks together, in order."""

    i: Indices
    j: Indices
    entries: Indices  # the entries of `Gaps` with row ≤ column, sorted by pattern
    of_entries: Indices  # for each of these entries, the number of its pair


class Gaps:
    """An *entry* is a pattern with two of the variables that it lacks, in either order or the same twice."""

    def __init__(self, observed: Flags) -> None:
        self.is_missing = ~observed
        numbers = self.is_missing.sum(axis=1)
        # For each number of gaps, the patterns that have so many and the variables that each of them lacks.
        self.by_number: list[tuple[Indices, Indices]] = []
        for number in np.unique(numbers[numbers > 0]):
            patterns = np.flatnonzero(numbers == number)
            self.by_number.append((patterns, np.nonzero(self.is_missing[patterns])[1].reshape(-1, number)))
        entries = [
            np.reshape(np.broadcast_arrays(patterns[:, None, None], missing[:, :, None], missing[:, None]), (3, -1))
            for patterns, missing in self.by_number
        ]
        self.pattern, self.row, self.column = np.concatenate(entries, axis=1)

    @cached_property
    def pairs(self) -> Pairs:
        p, entries = self.is_missing.shape[1], np.flatnonzero(self.row <= self.column)
        entries = entries[np.argsort(self.pattern[entries], kind="stable")]
        cells, of_entries = np.unique(self.row[entries] * p + self.column[entries], return_inverse=True)
        return Pairs(cells // p, cells % p, entries, of_entries)

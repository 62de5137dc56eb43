"""Clustered cases as sufficient statistics.

A *part* is the cases of one cluster that show the same variables. Clusters with the same *make-up* have as many cases
in each pattern, and show the same between variables. With complete data a part is a cluster, and a make-up a size.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from lavpy.data.patterns import find_patterns
from lavpy.data.sample import CASES_AT_ONCE
from lavpy.support.arrays import Flags, Floats, Indices


class Membership:
    """Assigns each item to one set, such as each part to its cluster. No set is empty."""

    def __init__(self, index: Indices) -> None:
        self.index = index
        self._order = None if (index[1:] >= index[:-1]).all() else np.argsort(index, kind="stable")
        self._starts = np.flatnonzero(np.diff(index if self._order is None else index[self._order], prepend=-1))

    def sum(self, values: Floats) -> Floats:
        """From (batch, items, ...) to (batch, sets, ...)."""
        if len(self._starts) == 1:
            return values.sum(axis=1, keepdims=True)
        values = values if self._order is None else values.take(self._order, axis=1)
        return values if len(self._starts) == len(self.index) else np.add.reduceat(values, self._starts, axis=1)

    def spread(self, values: Floats) -> Floats:
        """From (batch, sets, ...) to what broadcasts to (batch, items, ...)."""
        return values if len(self._starts) == 1 else values.take(self.index, axis=1)


@dataclass(frozen=True)
class Clusters:
    """Missing values are zeros. "Within" and "between" are the variables of the first and the second level.

    The members of a batch share the sizes and patterns of the clusters. Resamples also share their values.
    """

    split: tuple[Indices, Indices]  # where the variables of both levels stand among those within, and between
    observed: Flags  # (patterns, within)
    scatter: Floats  # (batch, patterns, within, within): of the cases about their parts' means
    part_counts: Floats
    part_means: Floats  # (batch or 1, parts, within)
    part_pattern: Membership
    part_cluster: Membership
    weights: Floats  # (batch, clusters): how often each cluster counts, in the sample or in each resample
    between_values: Floats  # (batch or 1, clusters, between), with zeros for the split variables
    makeup: Membership
    makeup_counts: Floats  # (make-ups, patterns): the cases of one cluster in each pattern
    makeup_shown: Flags  # (make-ups, between): whether the variable is observed

    @cached_property
    def part_weights(self) -> Floats:
        """How many cases each part stands for."""
        return self.part_counts * self.weights[:, self.part_cluster.index]

    @cached_property
    def makeup_weights(self) -> Floats:
        return self.makeup.sum(self.weights)

    @cached_property
    def pattern_weights(self) -> Floats:
        return self.makeup_weights @ self.makeup_counts

    @cached_property
    def cases_by_makeup(self) -> Floats:
        """How many of each pattern's cases belong to clusters of each make-up, (batch, patterns, make-ups)."""
        return self.makeup_counts.T * self.makeup_weights[:, None]

    @cached_property
    def makeup_patterns(self) -> tuple[Indices, Floats]:
        """Each make-up's own patterns and their counts, filled up with counts of zero."""
        most = np.count_nonzero(self.makeup_counts, axis=1).max()
        patterns = np.argsort(self.makeup_counts == 0, axis=1, kind="stable")[:, :most]
        return patterns, np.take_along_axis(self.makeup_counts, patterns, axis=1)

    @cached_property
    def shown_together(self) -> list[Flags]:
        """For each level and each pair of its variables, whether any case or cluster shows both."""
        return [shown.T @ shown for shown in (self.observed, self.makeup_shown)]

    def take(self, members: Indices) -> "Clusters":
        taken = replace(self, scatter=self.scatter[members], weights=self.weights[members])
        if len(self.part_means) == 1:
            return taken
        return replace(taken, part_means=self.part_means[members], between_values=self.between_values[members])

    @property
    def shape(self) -> Hashable:
        """What the members of a batch must share."""
        indices = (own.index for own in (self.part_pattern, self.part_cluster, self.makeup))
        return tuple(array.tobytes() for array in (self.observed, self.part_counts, self.makeup_shown, *indices))

    @classmethod
    def joined(cls, parts: Sequence["Clusters"]) -> "Clusters":
        """One batch of samples that have the same shape."""
        names = ("scatter", "part_means", "weights", "between_values")
        arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], **arrays)

    @cached_property
    def condensed(self) -> "Clusters":
        """As few clusters as give the same likelihood, which depends only on the first two moments of a make-up."""
        n_within, size = self.observed.shape[1], self.observed.shape[1] + self.between_values.shape[2]
        is_uniform = np.count_nonzero(self.makeup_counts, axis=1) == 1
        crowded = np.flatnonzero(is_uniform & (self.makeup_weights[0] > 2 * size))
        if not len(crowded):
            return self
        makeup, cluster = self.makeup.index, self.part_cluster.index
        is_kept = ~np.isin(makeup, crowded)
        kept_parts, first_parts = is_kept[cluster], np.searchsorted(cluster, np.arange(len(makeup)))
        (part_means,), (between_values,) = self.part_means, self.between_values
        values = np.hstack([part_means[first_parts], between_values])
        points = np.vstack([_with_same_moments(values[makeup == number]) for number in crowded])
        added = np.repeat(crowded, size + 1)
        counts = self.makeup_counts[added]
        return replace(
            self,
            part_counts=np.append(self.part_counts[kept_parts], counts.max(axis=1)),
            part_means=np.vstack([part_means[kept_parts], points[:, :n_within]])[None],
            part_pattern=Membership(np.append(self.part_pattern.index[kept_parts], counts.argmax(axis=1))),
            part_cluster=Membership(
                np.append(np.cumsum(is_kept)[cluster[kept_parts]] - 1, is_kept.sum() + np.arange(len(added)))
            ),
            weights=np.hstack([self.weights[:, is_kept], self.makeup_weights[:, added] / (size + 1)]),
            between_values=np.vstack([between_values[is_kept], points[:, n_within:]])[None],
            makeup=Membership(np.append(makeup[is_kept], added)),
        )


def _with_same_moments(values: Floats) -> Floats:
    """The corners of a simplex that has the mean and covariance matrix of these rows."""
    mean, size = values.mean(axis=0), values.shape[1]
    root = np.linalg.qr(values - mean, mode="r") * np.sqrt((size + 1) / len(values))
    return mean + scipy.linalg.helmert(size + 1).T @ root


class ClusteredCases:
    """`within` are the cases' values and `between` the clusters', with NaN where they are missing."""

    def __init__(self, within: Floats, between: Floats, cluster: Indices, split: tuple[Indices, Indices]) -> None:
        present = ~np.isnan(within)
        self._values = within if present.all() else np.where(present, within, 0.0)
        observed, self.part, part_pattern, part_cluster = _parts(present, cluster)
        counts = np.bincount(self.part).astype(float)
        self._means = np.array([np.bincount(self.part, column) for column in self._values.T]).T / counts[:, None]
        by_pattern = np.zeros((len(between), len(observed)))
        by_pattern[part_cluster, part_pattern] = counts
        shown = ~np.isnan(between)
        shown[:, split[1]] = by_pattern @ observed[:, split[0]] > 0
        between = np.nan_to_num(between)
        between[:, split[1]] = 0.0
        keys = np.hstack([by_pattern, shown])
        keys = keys.view(np.dtype((np.void, keys.shape[1] * keys.itemsize))).ravel()
        _, firsts, makeup = np.unique(keys, return_index=True, return_inverse=True)
        self.clusters = Clusters(
            split=split,
            observed=observed,
            scatter=self._scatter(part_pattern, len(observed)),
            part_counts=counts,
            part_means=self._means[None],
            part_pattern=Membership(part_pattern),
            part_cluster=Membership(part_cluster),
            weights=np.ones((1, len(between))),
            between_values=between[None],
            makeup=Membership(makeup),
            makeup_counts=by_pattern[firsts],
            makeup_shown=shown[firsts],
        )

    def take(self, members: Indices) -> "ClusteredCases":
        """All resamples share the cases."""
        return self

    def resampled(self, counts: Floats) -> Clusters:
        """A batch of resamples. `counts` (batch, clusters) says how often each holds each cluster."""
        of_parts = counts[:, self.clusters.part_cluster.index, None, None] * self.part_scatter
        return replace(self.clusters, scatter=self.clusters.part_pattern.sum(of_parts), weights=counts)

    def _deviations(self) -> Iterator[tuple[Indices, Floats]]:
        """For one run of cases after another: each case's part, and its deviations from that part's means."""
        for first in range(0, len(self.part), CASES_AT_ONCE):
            parts = self.part[first : first + CASES_AT_ONCE]
            yield parts, self._values[first : first + CASES_AT_ONCE] - self._means[parts]

    def _scatter(self, part_pattern: Indices, n_patterns: int) -> Floats:
        if n_patterns > 1:
            return Membership(part_pattern).sum(self.part_scatter[None])
        return np.sum([deviations.T @ deviations for _, deviations in self._deviations()], axis=0)[None, None]

    @cached_property
    def part_scatter(self) -> Floats:
        """The sums of squares and products about each part's means, (parts, within, within)."""
        total = np.zeros((*self._means.shape, self._means.shape[1]))
        for parts, deviations in self._deviations():
            distinct_parts, numbers = np.unique(parts, return_inverse=True)
            total[distinct_parts] += Membership(numbers).sum((deviations[:, :, None] * deviations[:, None])[None])[0]
        return total


@dataclass(frozen=True)
class StackedCases:
    """What the scores of single clusters need of a batch of samples, under the names of `ClusteredCases`."""

    samples: Sequence[ClusteredCases]

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters.joined([sample.clusters for sample in self.samples])

    @cached_property
    def part_scatter(self) -> Floats:
        return np.array([sample.part_scatter for sample in self.samples])

    def take(self, members: Indices) -> "StackedCases":
        return StackedCases([self.samples[member] for member in members.tolist()])


def _parts(present: Flags, cluster: Indices) -> tuple[Flags, Indices, Indices, Indices]:
    """The patterns, each case's part, and each part's pattern and cluster. Parts are in the order of their clusters."""
    if present.all():
        numbers = np.arange(cluster.max() + 1)
        return present[:1], cluster, np.zeros_like(numbers), numbers
    patterns, pattern = find_patterns(present), np.empty(len(cluster), dtype=np.intp)
    count = len(patterns.rows)
    pattern[patterns.order] = np.repeat(np.arange(count), [rows.stop - rows.start for rows in patterns.rows])
    keys, part = np.unique(cluster * count + pattern, return_inverse=True)
    return patterns.observed, part, keys % count, keys // count

"""A two-level population of one group: each case is its cluster's part plus a part of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lavpy.errors import NotSupportedError, listing
from lavpy.populations.missingness import Gap, goes_missing
from lavpy.populations.subpopulation import Shape, Subpopulation, shaped_together
from lavpy.support.arrays import Floats, Indices


@dataclass(frozen=True)
class TwoLevels:
    within: Subpopulation
    between: Subpopulation
    sizes: tuple[int, ...] = (10,)  # of successive clusters, repeated as often as needed; the default is lavaan's
    thresholds: dict[str, Floats] = field(default_factory=dict)  # there are no ordinal items

    def __post_init__(self) -> None:
        if products := [level.template.nodes[node] for level in self.levels for node in level.products]:
            raise NotSupportedError(f"A two-level population cannot have product terms, such as {listing(products)}.")

    @property
    def levels(self) -> tuple[Subpopulation, ...]:
        return self.within, self.between

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.within.names, *self.between.names)))

    def columns_of(self, level: Subpopulation) -> list[int]:
        return list(map(self.names.index, level.names))

    @property
    def random_names(self) -> list[str]:
        return list(dict.fromkeys((*self.within.random_names, *self.between.random_names)))

    def shaped(self, skewness: Shape, kurtosis: Shape) -> "TwoLevels":
        within, between = shaped_together(self.levels, skewness, kurtosis)
        return replace(self, within=within, between=between)

    def n_cases(self, n_clusters: int) -> int:
        return int(np.resize(self.sizes, n_clusters).sum())

    def clusters(self, n: int) -> Indices:
        """The cluster of each of n cases, from 0. The last cluster holds what is left."""
        sizes = np.tile(self.sizes, -(-n // sum(self.sizes)))
        return np.searchsorted(np.cumsum(sizes), np.arange(n), side="right")

    def draw(self, n: int, random: np.random.Generator) -> Floats:
        return self.draw_in(self.clusters(n), random, {})

    def draw_in(self, clusters: Indices, random: np.random.Generator, covariates: Mapping[str, Floats]) -> Floats:
        """A case in each of these clusters, given the values of `covariates` that stand at one level alone."""
        of_cases = {name: values for name, values in covariates.items() if name in self.within.names}
        of_clusters = {name: np.full(clusters.max() + 1, np.nan) for name in covariates if name not in of_cases}
        for name, values in of_clusters.items():
            np.fmax.at(values, clusters, covariates[name])  # any observed case gives the cluster's value
        cases = np.zeros((len(clusters), len(self.names)))
        cases[:, self.columns_of(self.between)] = self.between.draw(clusters.max() + 1, random, of_clusters)[clusters]
        cases[:, self.columns_of(self.within)] += self.within.draw(len(clusters), random, of_cases)
        return cases

    def with_gaps(self, values: Floats, gaps: Sequence[Gap], random: np.random.Generator) -> Floats:
        """A variable of the clusters goes missing for whole clusters, given their means of any cause."""
        values, clusters = values.copy(), self.clusters(len(values))
        for gap in (gap for gap in gaps if gap.variable in self.names):
            units = np.arange(len(values)) if gap.variable in self.within.names else clusters
            counts = np.bincount(units)
            cause = np.bincount(units, values[:, self.names.index(gap.cause)]) / counts if gap.cause else None
            values[goes_missing(len(counts), gap.rate, cause, random)[units], self.names.index(gap.variable)] = np.nan
        return values

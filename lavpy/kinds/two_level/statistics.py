"""The unrestricted moments of both levels, with their sampling variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.data.clusters import ClusteredCases
from lavpy.kinds.statistics import Linearized, Statistics
from lavpy.kinds.two_level.structure import Pair, TwoLevelLayout, TwoLevelStructure
from lavpy.model.template import Template
from lavpy.numerics.operators import Dense, Symmetric, sum_of_products
from lavpy.numerics.two_level.likelihood import TwoLevelEvaluation, TwoLevelLikelihood
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class TwoLevelStatistics(Statistics):
    layout: TwoLevelLayout
    clustered: ClusteredCases
    moments: Pair
    noise: Floats  # the sampling variance of the cluster means, for each level-2 variable

    @cached_property
    def vector(self) -> Floats:
        return self.layout.vector(self.moments)

    @cached_property
    def is_informed(self) -> Flags:
        levels = zip(self.layout.levels, self.clustered.clusters.shown_together, strict=True)
        return np.concatenate([np.append(shown.diagonal()[level.means], shown[level.pairs]) for level, shown in levels])

    def statistic_keys(self) -> list[tuple[str, ...]]:
        keys: list[tuple[str, ...]] = []
        for number, level in enumerate(self.layout.levels, start=1):
            keys += [(level.names[i],) for i in level.means]
            keys += [
                (*sorted((level.names[i], level.names[j])), str(number)) for i, j in zip(*level.pairs, strict=True)
            ]
        return keys

    def structure(self, templates: Sequence[Template], n_parameters: int) -> TwoLevelStructure:
        return TwoLevelStructure(self.layout, templates, n_parameters)

    @cached_property
    def is_regular(self) -> bool:
        between = self.moments[1].cov
        scale = np.sqrt(between.diagonal() + self.noise)
        return bool(np.linalg.eigvalsh(between / np.outer(scale, scale))[0] > 1e-8)

    @cached_property
    def _saturated(self) -> TwoLevelLikelihood:
        return self.layout.saturated(self.clustered, self.moments)

    def information_at(self, vector: Floats, observed: bool = False) -> Symmetric:
        point = self._saturated.at(vector)
        return Dense((point.observed_information if observed else point.expected_information)[0])

    @cached_property
    def _at_statistics(self) -> TwoLevelEvaluation:
        return self._saturated.at(self.vector)

    @cached_property
    def normal_information(self) -> Symmetric:
        """The observed information, or the expected one if a singular between matrix makes that indefinite."""
        observed = self._at_statistics.observed_information[0]
        is_definite = np.isfinite(self._inverse(observed)).all()
        return Dense(observed if is_definite else self._at_statistics.expected_information[0])

    @cached_property
    def robust_variance(self) -> Symmetric:
        scores = self._at_statistics.by_cluster[0].scores[0]
        return sum_of_products([scores @ self.normal_variance.dense()], len(scores), self.size)

    def linearized(self, implied: Floats) -> Linearized:
        """One scoring step stands in for the residual, since few clusters put the unrestricted model on its bound."""
        point = self._saturated.at(implied)
        weights, scores = point.expected_information[0], point.by_cluster[0].scores[0]
        inverse, count = self._inverse(weights), len(scores)
        centred = (scores - scores.mean(axis=0)) * np.sqrt(count / (count - 1))
        return Linearized(
            inverse @ point.score[0], Dense(weights), sum_of_products([centred @ inverse], count, self.size)
        )

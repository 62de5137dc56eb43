"""Continuous data under pairwise deletion: each moment comes from the cases that show it, and counts for all n."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.data.outline import Design, Outline
from lavpy.data.patterns import find_patterns, pairwise_moments, pattern_moments
from lavpy.data.sample import Cases
from lavpy.errors import DataError, NotSupportedError, listing
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.continuous.complete_statistics import CompleteStatistics
from lavpy.model.compiled import Model
from lavpy.numerics.operators import Symmetric


@dataclass(frozen=True, eq=False)
class PairwiseGroup(CompleteGroup):
    """The cases hold NaN for missing values. Pairwise moments are not sums over cases, so there are no scores."""

    @classmethod
    def of_cases(cls, outline: Outline, cases: Cases, design: Design) -> "PairwiseGroup":
        present, names, n = ~np.isnan(cases.values), outline.names, len(cases.values)
        if rare := [f"{names[i]} with {names[j]}" for i, j in np.argwhere(np.triu(1.0 * present.T @ present < 2))]:
            raise DataError(
                f"Pairwise deletion needs two cases for each covariance, which {listing(rare)} lacks. "
                "missing='fiml' can do without them."
            )
        patterns = find_patterns(present)
        mean, cov = pairwise_moments(pattern_moments(np.nan_to_num(cases.values[patterns.order]), None, patterns))
        spread = np.sqrt(cov.diagonal())
        if spread.all() and np.isfinite(cov).all() and np.linalg.eigvalsh(cov / spread / spread[:, None])[0] < -1e-10:
            raise DataError(
                "The pairwise covariances contradict each other: their matrix is not positive definite. "
                "Use missing='fiml'."
            )
        complete = CompleteGroup.of_moments(outline, mean, cov * n / (n - design.wishart), n, design.wishart, cases)
        return cls(outline, n, cases, complete.mean, complete.cov, complete.moments, complete.lost_degrees)

    @property
    def scored_cases(self) -> None:
        return None

    def can_reweight(self, model: Model, number: int, needs: Collection[str]) -> bool:
        return False

    @cached_property
    def statistics(self) -> CompleteStatistics:
        return _PairwiseStatistics(self.layout, self.mean, self.cov, self.moments, None, self.n, self.lost_degrees)


class _PairwiseStatistics(CompleteStatistics):
    @cached_property
    def robust_variance(self) -> Symmetric:
        raise NotSupportedError("This needs each case's contribution, which missing='pairwise' lacks. Use 'fiml'.")

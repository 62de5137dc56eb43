"""Continuous data under pairwise deletion: each moment comes from the cases that show it, and counts for all n."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lavpy.data.outline import Design, Outline
from lavpy.data.patterns import find_patterns, pairwise_moments, pattern_moments
from lavpy.data.sample import Cases
from lavpy.errors import DataError, NotSupportedError, listing
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.model.template import Template
from lavpy.numerics.likelihood import Block
from lavpy.numerics.operators import Symmetric


@dataclass(frozen=True, eq=False)
class PairwiseGroup(CompleteGroup):
    """The cases hold NaN for missing values. The moments are no sums over them, so they have no casewise scores."""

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
        whole = CompleteGroup.of_moments(outline, mean, cov * n / (n - design.wishart), n, design.wishart, cases)
        return cls(outline, n, cases, whole.mean, whole.cov, whole.moments, whole.lost_degrees)

    def likelihood_blocks(self, templates: Sequence[Template], n_parameters: int, number: int) -> list[Block]:
        return [replace(block, cases=None) for block in super().likelihood_blocks(templates, n_parameters, number)]

    @property
    def robust_variance(self) -> Symmetric:
        raise NotSupportedError("This needs each case's contribution, which missing='pairwise' lacks. Use 'fiml'.")

    @property
    def unrestricted_trace(self) -> float:
        return self.robust_variance.trace_with(self.normal_information)

"""The sampling variance of the EM algorithm's moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.data.sample import Moments
from lavpy.kinds.continuous.statistics import ContinuousStatistics
from lavpy.kinds.continuous.tables import mean_and_cov_in
from lavpy.kinds.statistics import Linearized, NormalMisfit
from lavpy.kinds.tables import MomentTables
from lavpy.numerics.casewise import chunks, variance_of_sum
from lavpy.numerics.normal import normal_log_likelihood
from lavpy.numerics.operators import Symmetric
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class IncompleteStatistics(ContinuousStatistics):
    shown_together: Flags

    @cached_property
    def is_informed(self) -> Flags:
        return np.concatenate([np.ones(len(self.layout.means), dtype=bool), self.shown_together[self.layout.pairs]])

    @cached_property
    def normal_information(self) -> Symmetric:
        if self.moments.observed is None:
            return self.layout.normal_information(self.cov, self.count)
        return self.information_at(self.vector, observed=True)

    def linearized(self, implied: Floats) -> Linearized:
        """One scoring step stands in for the residual, since with few cases the EM estimates are erratic."""
        assert self.cases is not None
        (block,), weights = self.unrestricted_at(implied).blocks, self.information_at(implied)
        inverse = self._inverse(weights.dense())
        residual = inverse @ (score := block.score()[0])
        shares = np.ones(len(self.cases.values)) if self.cases.weights is None else self.cases.weights
        centred = (chunk.scores - np.outer(shares[chunk.rows] / shares.sum(), score) for chunk in chunks(block))
        return Linearized(residual, weights, variance_of_sum(self.cases, centred, self.size).transformed(inverse))

    @cached_property
    def robust_variance(self) -> Symmetric:
        assert self.cases is not None
        scores = (chunk.scores for chunk in chunks(self.unrestricted_at(self.vector).blocks[0]))
        return variance_of_sum(self.cases, scores, self.size).transformed(self.normal_variance.dense())

    def has_robust_indices(self, is_scaled: bool) -> bool:
        return True

    def normal_misfit(self, fitted: MomentTables) -> NormalMisfit:
        """The EM moments as if they were complete: FIML-C of Zhang and Savalei (2023, Psychological Methods 28)."""
        complete = Moments(np.array([[self.count]]), self.mean[None, None], self.cov[None, None])
        best, fit = (
            normal_log_likelihood(complete, *moments) for moments in ((None, self.cov), mean_and_cov_in(fitted))
        )
        stat = 2 * (best - fit) if self.is_informed.all() else np.nan
        return NormalMisfit(stat, self.layout.normal_information(self.cov, self.count))

"""The sampling variance of the moments of complete cases."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.data.sample import CASES_AT_ONCE, Cases
from lavpy.errors import OptionError
from lavpy.kinds.continuous.expansion import expand_moments
from lavpy.kinds.continuous.statistics import ContinuousStatistics
from lavpy.numerics.casewise import variance_of_sum
from lavpy.numerics.expansion import ExpandedStatistics
from lavpy.numerics.linalg import invert
from lavpy.numerics.operators import Dense, PairProducts, Symmetric
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class CompleteStatistics(ContinuousStatistics):
    n: int
    lost_degrees: int
    known_variance: Symmetric | None = None  # replaces the robust variance

    @cached_property
    def _slopes(self) -> Floats:
        """The slopes of all variables on the fixed covariates, whose moments have no sampling variance."""
        return invert(self.cov[np.ix_(self.layout.is_fixed, self.layout.is_fixed)])[0] @ self.cov[self.layout.is_fixed]

    @cached_property
    def normal_information(self) -> Symmetric:
        return self.layout.normal_information(self.cov, self.count)

    @cached_property
    def normal_variance(self) -> Symmetric:
        explained, means = self.cov[:, self.layout.is_fixed] @ self._slopes, self.layout.means
        terms = [(1 / self.count, self.cov)]
        if self.layout.is_fixed.any():
            terms.append((-1 / self.count, explained))
        of_means = Dense((self.cov - explained)[np.ix_(means, means)] / self.count)
        return PairProducts(of_means, self.layout.pairs, tuple(terms), 1.0)

    @cached_property
    def robust_variance(self) -> Symmetric:
        """Browne's (1984) distribution-free estimate."""
        if self.known_variance is not None:
            return self.known_variance
        assert self.cases is not None
        return variance_of_sum(self.cases, self._contributions(self.cases), self.size)

    @cached_property
    def unbiased_variance(self) -> Symmetric:
        assert self.cases is not None
        assert not self.layout.is_fixed.any()
        if self.cases.clusters is not None or self.cases.weights is not None or self.n < 4:
            raise OptionError(
                "The unbiased Γ needs four or more cases, without clusters or sampling weights. Leave '_ug' out of "
                "the test's name."
            )
        n, k, moments = self.n, len(self.layout.means), self.vector
        gamma = self.count * self.robust_variance.dense()
        normal = self.count * self.normal_variance.dense()
        gamma[k:, k:] = (n - 1) * gamma[k:, k:] - normal[k:, k:] + 2 / (n - 1) * np.outer(moments[k:], moments[k:])
        gamma[k:, k:] *= n / ((n - 2) * (n - 3))
        gamma[:k, k:] *= n / (n - 2)
        gamma[k:, :k] *= n / (n - 2)
        return Dense(gamma / self.count)

    def unbiased_variance_at(self, implied: Floats) -> Symmetric:
        """Browne's formula is for random variables, so it is applied to all moments, the fixed covariates' too.

        The implied moments change with the covariates' moments, so that variation is removed from the residuals.
        """
        if not self.layout.is_fixed.any():
            return self.unbiased_variance
        joint = replace(self, layout=replace(self.layout, is_fixed=np.zeros(len(self.mean), dtype=bool)))
        cov, fixed = self.layout.unpack(implied, self.mean, self.cov)[1], self.layout.is_fixed
        effects = np.zeros_like(cov)
        effects[:, fixed] = np.linalg.solve(cov[np.ix_(fixed, fixed)], cov[fixed]).T
        unexplained = self.layout.map_from(joint.layout, np.eye(len(cov))) - self.layout.map_from(joint.layout, effects)
        return Dense(unexplained @ joint.unbiased_variance.dense() @ unexplained.T)

    def expanded(self, normal_theory: bool) -> ExpandedStatistics:
        assert self.cases is not None
        return expand_moments(self.cases.values, self.layout, normal_theory)

    def _contributions(self, cases: Cases) -> Iterator[Floats]:
        (i, j), fixed, layout = self.layout.pairs, self.layout.is_fixed, self.layout
        spread = self.cov * (self.n - self.lost_degrees) / self.n
        centre = layout.vector(np.zeros(len(spread)), spread - spread[:, fixed] @ self._slopes)
        length = max(2**20 // self.size, 1024)
        for first in range(0, self.n, length):
            z = cases.values[first : first + length] - self.mean
            explained, products = z[:, fixed] @ self._slopes, z[:, i] * z[:, j]
            if fixed.any():
                products -= explained[:, i] * explained[:, j]
            of_cases = np.hstack([(z - explained)[:, layout.means], products])
            deviations = (of_cases - centre) / np.sqrt(self.n * self.count)
            yield deviations if cases.weights is None else deviations * cases.weights[first : first + length, None]

    @cached_property
    def unrestricted_trace(self) -> float:
        if self.cases is None or self.cases.clusters is not None:
            return super().unrestricted_trace
        # The likelihood factors into that of the fixed covariates and that of the rest.
        everything = np.ones(len(self.mean), dtype=bool)
        return self._kurtosis_trace(self.cases, everything) - self._kurtosis_trace(self.cases, self.layout.is_fixed)

    def _kurtosis_trace(self, cases: Cases, kept: Flags) -> float:
        """For independent cases, the trace depends only on their squared Mahalanobis distances."""
        precision, total = np.zeros_like(self.cov), 0.0
        precision[np.ix_(kept, kept)] = invert(self.cov[np.ix_(kept, kept)])[0]
        for first in range(0, self.n if kept.any() else 0, CASES_AT_ONCE):
            z = cases.values[first : first + CASES_AT_ONCE] - self.mean
            distances = np.einsum("ij,ij->i", z @ precision, z)
            terms = (distances**2 - 2 * distances + kept.sum()) / 2 + (distances if self.layout.has_means else 0.0)
            total += terms.sum() if cases.weights is None else terms @ cases.weights[first : first + CASES_AT_ONCE] ** 2
        return total / (self.count + self.lost_degrees)

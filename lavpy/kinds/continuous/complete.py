"""Continuous data without missing values, or their covariance matrix alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from lavpy.data.outline import Design, Outline
from lavpy.data.sample import CASES_AT_ONCE, Cases, Moments, check_positive_definite, mean_and_cov
from lavpy.errors import DataError, OptionError, listing
from lavpy.kinds.continuous.expansion import expand_moments
from lavpy.kinds.continuous.group import ContinuousGroup
from lavpy.numerics.casewise import variance_of_sum
from lavpy.numerics.expansion import ExpandedStatistics
from lavpy.numerics.linalg import invert
from lavpy.numerics.operators import Dense, PairProducts, Symmetric
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class CompleteGroup(ContinuousGroup):
    has_residual_test: ClassVar[bool] = True

    @classmethod
    def of_cases(cls, outline: Outline, cases: Cases, design: Design) -> "CompleteGroup":
        with np.errstate(over="ignore", invalid="ignore"):  # reported as an extreme variance below
            mean, cov = mean_and_cov(cases.values, cases.weights)
        n = len(cases.values)
        return cls.of_moments(outline, mean, cov * (n / (n - design.wishart)), n, design.wishart, cases)

    @classmethod
    def of_moments(
        cls, outline: Outline, mean: Floats, cov: Floats, n: int, wishart: bool = False, cases: Cases | None = None
    ) -> "CompleteGroup":
        """`cov` has divisor n, or n - 1 for the Wishart likelihood."""
        if outline.blocks:
            _check_blocks(outline, cov, n)
        else:
            check_positive_definite(outline.names, cov, n, from_cases=cases is not None)
        count = n if cases is None or cases.weights is None else cases.weights.sum()
        moments = Moments(np.full((1, 1), float(count - wishart)), mean[None, None], cov[None, None])
        return cls(outline, n, cases, mean, cov, moments, int(wishart))

    @cached_property
    def _slopes(self) -> Floats:
        """Of all variables on the fixed covariates. What these explain does not vary from sample to sample."""
        return invert(self.cov[np.ix_(self.is_fixed, self.is_fixed)])[0] @ self.cov[self.is_fixed]

    @cached_property
    def normal_information(self) -> Symmetric:
        return self.layout.normal_information(self.cov, self.count)

    @cached_property
    def normal_variance(self) -> Symmetric:
        explained, means = self.cov[:, self.is_fixed] @ self._slopes, self.layout.means
        terms = ((1 / self.count, self.cov), *[(-1 / self.count, explained)] * bool(self.is_fixed.any()))
        of_means = Dense((self.cov - explained)[np.ix_(means, means)] / self.count)
        return PairProducts(of_means, self.layout.pairs, terms, 1.0)

    @cached_property
    def robust_variance(self) -> Symmetric:
        """Browne's (1984) distribution-free estimate."""
        assert self.cases is not None
        return variance_of_sum(self.cases, self._contributions(self.cases), self.size)

    @cached_property
    def unbiased_variance(self) -> Symmetric:
        assert self.cases is not None
        assert not self.is_fixed.any()
        if self.cases.clusters is not None or self.cases.weights is not None or self.n < 4:
            raise OptionError(
                "The unbiased Γ needs four or more cases, without clusters or sampling weights. Leave '_ug' out of "
                "the test's name."
            )
        n, k, moments = self.n, len(self.layout.means), self.statistics
        gamma, normal = self.count * self.robust_variance.dense(), self.count * self.normal_variance.dense()
        gamma[k:, k:] = (n - 1) * gamma[k:, k:] - normal[k:, k:] + 2 / (n - 1) * np.outer(moments[k:], moments[k:])
        gamma[k:, k:] *= n / ((n - 2) * (n - 3))
        gamma[:k, k:] *= n / (n - 2)
        gamma[k:, :k] *= n / (n - 2)
        return Dense(gamma / self.count)

    def unbiased_variance_at(self, implied: Floats) -> Symmetric:
        """Browne's formula is for random variables, so it is applied to all moments, the fixed covariates' too.

        The implied moments follow those of the covariates, so that part of the variance is no part of the residuals'.
        """
        if not self.is_fixed.any():
            return self.unbiased_variance
        joint = replace(self, outline=replace(self.outline, fixed=frozenset()))
        cov, fixed = self.layout.unpack(implied, self.mean, self.cov)[1], self.is_fixed
        effects = np.zeros_like(cov)
        effects[:, fixed] = np.linalg.solve(cov[np.ix_(fixed, fixed)], cov[fixed]).T
        unexplained = self.layout.map_from(joint.layout, np.eye(len(cov))) - self.layout.map_from(joint.layout, effects)
        return Dense(unexplained @ joint.unbiased_variance.dense() @ unexplained.T)

    def expanded(self, normal_theory: bool) -> ExpandedStatistics:
        assert self.cases is not None
        return expand_moments(self.cases.values, self.layout, normal_theory)

    def _contributions(self, cases: Cases) -> Iterator[Floats]:
        (i, j), fixed, layout = self.layout.pairs, self.is_fixed, self.layout
        spread = self.cov * (self.n - self.lost_degrees) / self.n
        centre = layout.vector(np.zeros(len(spread)), spread - spread[:, fixed] @ self._slopes)
        length = max(2**20 // self.size, 1024)
        for first in range(0, self.n, length):
            z = cases.values[first : first + length] - self.mean
            explained, products = z[:, fixed] @ self._slopes, z[:, i] * z[:, j]
            if fixed.any():
                products -= explained[:, i] * explained[:, j]
            deviations = (np.hstack([(z - explained)[:, layout.means], products]) - centre) / np.sqrt(
                self.n * self.count
            )
            yield deviations if cases.weights is None else deviations * cases.weights[first : first + length, None]

    @cached_property
    def unrestricted_trace(self) -> float:
        if self.cases is None or self.cases.clusters is not None:
            return super().unrestricted_trace
        # The likelihood factors into that of the fixed covariates and that of the rest.
        everything = np.ones(len(self.names), dtype=bool)
        return self._kurtosis_trace(self.cases, everything) - self._kurtosis_trace(self.cases, self.is_fixed)

    def _kurtosis_trace(self, cases: Cases, kept: Flags) -> float:
        """For independent cases, the trace depends only on their squared Mahalanobis distances."""
        precision, total = np.zeros_like(self.cov), 0.0
        precision[np.ix_(kept, kept)] = invert(self.cov[np.ix_(kept, kept)])[0]
        for first in range(0, self.n if kept.any() else 0, CASES_AT_ONCE):
            z = cases.values[first : first + CASES_AT_ONCE] - self.mean
            distances = np.einsum("ij,ij->i", z @ precision, z)
            terms = (distances**2 - 2 * distances + kept.sum()) / 2 + distances * self.outline.has_means
            total += terms.sum() if cases.weights is None else terms @ cases.weights[first : first + CASES_AT_ONCE] ** 2
        return total / (self.count + self.lost_degrees)


def _check_blocks(outline: Outline, cov: Floats, n: int) -> None:
    for block in outline.blocks:
        own = [column for column, name in enumerate(outline.names) if name in block]
        names = tuple(outline.names[column] for column in own)
        if n <= len(names):
            raise DataError(
                f"There are {n} usable cases for {listing(names)}, which are fitted together; "
                f"at least {len(names) + 1} are needed. Use fewer variables or more cases."
            )
        if names:
            check_positive_definite(names, cov[np.ix_(own, own)], n, from_cases=True)

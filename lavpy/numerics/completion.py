"""Incomplete cases, completed by the conditional distribution of what they lack.

With K = Σ⁻¹, that distribution has the covariance matrix U = (K among the missing variables)⁻¹, and a case's deviation
d from the mean, with zeros in its gaps, is completed to d − U K d. So a pattern needs an inverse only as large as its
gaps.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from lavpy.data.sample import Moments
from lavpy.numerics.linalg import invert
from lavpy.numerics.normal import normal_log_likelihood
from lavpy.support.arrays import Flags, Floats, Indices

_LEAST_ENTRIES = 2**14  # patterns × variables², below which inverting each pattern's part of Σ is quicker
_MOST_INFLATION = 100  # 1/(1 − R²) of a variable given the others; rounding errors grow with its square


def has_many_patterns(moments: Moments) -> bool:
    return moments.observed is not None and moments.covs[0].size >= _LEAST_ENTRIES and not moments.observed.all()


def accurate_precision(cov: Floats) -> Floats:
    """Σ⁻¹ for matrices (..., p, p), or NaN if Σ is too near to singular to complete cases by."""
    precision = invert(cov)[0]
    inflation = precision.diagonal(0, -2, -1) * cov.diagonal(0, -2, -1)
    return np.where(inflation.max(axis=-1)[..., None, None] < _MOST_INFLATION, precision, np.nan)


class Completion:
    """One sample's cases, completed under a normal distribution. `u` holds the entries of each pattern's U."""

    def __init__(self, incomplete: Moments, mean: Floats, precision: Floats, member: int = 0) -> None:
        self.incomplete, self.counts = incomplete, incomplete.counts[member]
        self._member, self._mean, self._precision, gaps = member, mean, precision, incomplete.gaps
        self._among_missing = [precision[missing[:, :, None], missing[:, None]] for _, missing in gaps.by_number]
        self.u: Floats = np.concatenate([np.linalg.inv(matrices).ravel() for matrices in self._among_missing])
        places = gaps.pattern, gaps.row, gaps.column
        self.deviations = self._completed(incomplete.means[member], gaps.is_missing, self.u, places)  # of the means

    def _completed(self, values: Floats, is_missing: Flags, u: Floats, places: tuple[Indices, ...]) -> Floats:
        """The deviations of the rows of `values`, whose U hold `u` at `places`: a row, and a cell i, j."""
        shown, (row, i, j) = np.where(is_missing, 0.0, values - self._mean), places
        fills = np.bincount(row * shown.shape[1] + i, u * (shown @ self._precision)[row, j], minlength=shown.size)
        return shown - fills.reshape(shown.shape)

    def of_cases(self, values: Floats, patterns: Indices) -> tuple[Floats, Any]:
        """The completed deviations of cases in these patterns, and their U as the rows of a sparse matrix."""
        u, is_missing = self._sparse_u[patterns].tocoo(), self.incomplete.gaps.is_missing[patterns]
        return self._completed(values, is_missing, u.data, (u.row, *np.divmod(u.col, len(self._mean)))), u.tocsr()

    @cached_property
    def _sparse_u(self) -> Any:
        gaps, p = self.incomplete.gaps, len(self._mean)
        return scipy.sparse.csr_array((self.u, (gaps.pattern, gaps.row * p + gaps.column)), (len(self.counts), p * p))

    @cached_property
    def covs(self) -> Floats:
        """The covariance matrices of the completed cases, in the patterns that have any scatter."""
        has_scatter, gaps, p = self.incomplete.has_scatter, self.incomplete.gaps, len(self._mean)
        kept = has_scatter[gaps.pattern]
        u = np.zeros((np.count_nonzero(has_scatter), p, p))
        u[np.cumsum(has_scatter)[gaps.pattern[kept]] - 1, gaps.row[kept], gaps.column[kept]] = self.u[kept]
        completing = np.eye(p) - u @ self._precision
        return completing @ self.incomplete.covs[self._member, has_scatter] @ completing.mT

    @cached_property
    def moments(self) -> Moments:
        """The expected moments of the complete data."""
        gaps, n, p = self.incomplete.gaps, self.counts.sum(), len(self._mean)
        shares = self.counts / n
        shift = shares @ self.deviations
        between = self.deviations - shift
        cov = (between.T * shares) @ between + np.tensordot(shares[self.incomplete.has_scatter], self.covs, 1)
        cov += np.bincount(gaps.row * p + gaps.column, shares[gaps.pattern] * self.u, minlength=p * p).reshape(p, p)
        return Moments(np.full((1, 1), n), (self._mean + shift)[None, None], (cov + cov.T)[None, None] / 2)

    @property
    @np.errstate(invalid="ignore")  # for a member without a likelihood
    def entropy(self) -> float:
        """The entropy of the missing values, by which the log-likelihood exceeds that of `moments`."""
        total = 0.0
        for (patterns, missing), matrices in zip(self.incomplete.gaps.by_number, self._among_missing, strict=True):
            constant = missing.shape[1] * (1 + math.log(2 * math.pi))
            total += float(self.counts[patterns] @ (constant - np.linalg.slogdet(matrices).logabsdet)) / 2
        return total


def quick_completion(moments: Moments, mean: Floats, cov: Floats) -> Completion | None:
    """The completed sample, or None where taking the patterns one by one is quicker or more accurate."""
    if has_many_patterns(moments) and np.isfinite(precision := accurate_precision(cov)).all():
        return Completion(moments, mean, precision)
    return None


def log_likelihood_of(moments: Moments, mean: Floats | None, cov: Floats) -> float:
    """`normal_log_likelihood`, by completion where that is quicker."""
    if mean is None or (completion := quick_completion(moments, mean, cov)) is None:
        return normal_log_likelihood(moments, mean, cov)
    return normal_log_likelihood(completion.moments, mean, cov) + completion.entropy

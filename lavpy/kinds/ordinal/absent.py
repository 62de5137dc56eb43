"""Resamples that lack a category of the sample.

The correlations need only the categories that occur. The thresholds on both sides of an absent category are equal, and
one beyond all cases lies where half a case would put it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from lavpy.errors import DataError
from lavpy.kinds.ordinal.normal import density
from lavpy.kinds.ordinal.univariate import Univariate, fit_probit
from lavpy.numerics.expansion import ExpandedStatistics, Expansion
from lavpy.support.arrays import Floats, Indices


class Gaps(NamedTuple):
    """Maps the estimates for the categories that occur to estimates for all categories."""

    sources: Indices
    shifts: Floats
    stretches: Floats  # multiply the influence

    def estimates(self, variable: Univariate) -> Floats:
        return variable.estimates[self.sources] + self.shifts

    def influence(self, variable: Univariate) -> Floats:
        return variable.influence[:, self.sources] * self.stretches


def fit_with_gaps(
    name: str, values: Floats, n_categories: int, covariates: Floats, weights: Floats
) -> tuple[Univariate, Gaps]:
    present = ~np.isnan(values)
    codes = np.where(present, values, 0).astype(np.intp)
    totals = np.bincount(codes[present], weights[present], n_categories)
    ranks = np.cumsum(totals > 0) - 1
    if ranks[-1] < 1:
        raise DataError(f"'{name}' has only one category.")
    variable = fit_probit(name, np.where(present, ranks[codes], np.nan), ranks[-1] + 1, covariates, weights)
    _, shifts, stretches = beyond_all_cases(totals.astype(float), int(present.sum()))
    n_slopes = covariates.shape[1]
    return variable, Gaps(
        np.append(np.clip(ranks[:-1], 0, ranks[-1] - 1), ranks[-1] + np.arange(n_slopes)),
        np.append(shifts, np.zeros(n_slopes)),
        np.append(stretches, np.ones(n_slopes)),
    )


def beyond_all_cases(totals: Floats, n_present: Floats | int) -> tuple[Indices, Floats, Floats]:
    """For each threshold, the nearest one with cases on both sides, its distance from it, and the ratio of errors.

    `totals` (..., categories) are the categories' weights, of which at least two are positive.
    """
    is_held = totals > 0
    total = totals.sum(axis=-1, keepdims=True)
    places = np.arange(totals.shape[-1] - 1)
    first = is_held.argmax(axis=-1, keepdims=True)
    last = len(places) - is_held[..., ::-1].argmax(axis=-1, keepdims=True)
    nearest, one_case = np.clip(places, first, last - 1), total / np.expand_dims(n_present, -1)
    shares = np.take_along_axis(np.cumsum(totals, axis=-1), nearest, -1) / total
    below, above = (np.minimum(np.take_along_axis(totals, end, -1), one_case) / (2 * total) for end in (first, last))
    both = np.array([shares, np.select([places < first, places >= last], [below, 1 - above], shares)])
    quantiles = scipy.special.ndtri(both)
    errors = np.sqrt(both * (1 - both)) / density(quantiles)
    return nearest, quantiles[1] - quantiles[0], errors[1] / errors[0]


def without_gaps(variable: Univariate) -> tuple[Univariate, Gaps]:
    size = len(variable.estimates)
    return variable, Gaps(np.arange(size), np.zeros(size), np.ones(size))


def with_gaps(expanded: ExpandedStatistics, fitted: Sequence[tuple[Univariate, Gaps]]) -> ExpandedStatistics:
    """A threshold beyond all cases borrows its neighbour's bias and the changes of its weight."""
    if all(len(gaps.sources) == len(variable.estimates) for variable, gaps in fitted):
        return expanded
    firsts = np.cumsum([0, *(len(variable.estimates) for variable, _ in fitted)])
    pairs = np.arange(firsts[-1], len(expanded.values.bias))
    sources = np.concatenate([*(first + gaps.sources for first, (_, gaps) in zip(firsts, fitted, strict=False)), pairs])
    values, log_variances = (Expansion(expansion.influence[sources], expansion.bias[sources]) for expansion in expanded)
    values.influence[: len(sources) - len(pairs)] *= np.concatenate([gaps.stretches for _, gaps in fitted])[:, None]
    return ExpandedStatistics(values, log_variances)

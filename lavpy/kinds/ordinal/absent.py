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
    """From the estimates for the categories that occur to those for all."""

    sources: Indices
    shifts: Floats
    stretches: Floats  # of the influence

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
    nearest = np.clip(ranks[:-1], 0, ranks[-1] - 1)
    shares, outer = (np.cumsum(totals[totals > 0]) / totals.sum())[nearest], totals[totals > 0][[0, -1]]
    least, most = np.minimum(outer, totals.sum() / present.sum()) / (2 * totals.sum())
    wanted = np.select([ranks[:-1] < 0, ranks[:-1] == ranks[-1]], [least, 1 - most], shares)
    both = np.array([shares, wanted])
    quantiles = scipy.special.ndtri(both)
    errors, slopes = np.sqrt(both * (1 - both)) / density(quantiles), np.arange(covariates.shape[1])
    return variable, Gaps(
        np.append(nearest, ranks[-1] + slopes),
        np.append(quantiles[1] - quantiles[0], 0.0 * slopes),
        np.append(errors[1] / errors[0], 1.0 + 0 * slopes),
    )


def without_gaps(variable: Univariate) -> tuple[Univariate, Gaps]:
    size = len(variable.estimates)
    return variable, Gaps(np.arange(size), np.zeros(size), np.ones(size))


def with_gaps(found: ExpandedStatistics, fitted: Sequence[tuple[Univariate, Gaps]]) -> ExpandedStatistics:
    """A threshold beyond all cases borrows its neighbour's bias and the changes of its weight."""
    if all(len(gaps.sources) == len(variable.estimates) for variable, gaps in fitted):
        return found
    firsts = np.cumsum([0, *(len(variable.estimates) for variable, _ in fitted)])
    pairs = np.arange(firsts[-1], len(found.values.bias))
    sources = np.concatenate([*(first + gaps.sources for first, (_, gaps) in zip(firsts, fitted, strict=False)), pairs])
    values, log_variances = (Expansion(own.influence[sources], own.bias[sources]) for own in found)
    values.influence[: len(sources) - len(pairs)] *= np.concatenate([gaps.stretches for _, gaps in fitted])[:, None]
    return ExpandedStatistics(values, log_variances)

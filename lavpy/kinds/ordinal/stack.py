"""Resamples of ordinal items without covariates, whose statistics follow from the tables of each two items."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from lavpy.data.frequencies import Frequencies
from lavpy.kinds.group import Group, Stack
from lavpy.kinds.ordinal.absent import beyond_all_cases
from lavpy.kinds.ordinal.correlations import Margins, table_correlations
from lavpy.kinds.ordinal.normal import FAR, density
from lavpy.kinds.ordinal.statistics import LEAST_GAMMA
from lavpy.kinds.ordinal.structure import OrdinalLayout
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class OrdinalStack(Stack):
    estimates: Floats
    variances: Floats
    has_statistics: Flags

    @property
    def is_usable(self) -> Flags:
        return self.has_statistics

    @property
    def statistics(self) -> Floats:
        return self.estimates

    @property
    def weighting_variances(self) -> Floats:
        return self.variances

    @property
    def counts(self) -> Floats:
        return self.sizes - 1


def resampled_items(layout: OrdinalLayout, frequencies: Frequencies, member: Callable[[int], Group]) -> OrdinalStack:
    cases, counts, sizes = frequencies.cases, frequencies.of_cases, frequencies.sizes
    tally, weights = _Tally(layout, cases.values), 1.0 if cases.weights is None else cases.weights
    of_items, of_pairs = tally(counts)
    shows_two_categories = (np.count_nonzero(of_items[..., :-1], axis=2) > 1).all(axis=1)
    has_statistics = shows_two_categories & (of_pairs[..., :-1, :-1].sum(axis=(2, 3)) > 0).all(axis=1)
    if not has_statistics.all():  # the original sample stands in for the unusable resamples
        counts = np.where(has_statistics[:, None], counts, 1.0)
        of_items, of_pairs = tally(counts)
    n_present = of_items[..., :-1].sum(axis=2)
    (totals, tables), (squared_totals, squared_tables) = (
        (of_items, of_pairs) if cases.weights is None else tally(counts * weights**power) for power in (1, 2)
    )

    margins = _margins(totals[..., :-1].reshape(-1, totals.shape[2] - 1))
    nearest, shifts, stretches = beyond_all_cases(totals[..., :-1], n_present)
    of_thresholds = squared_totals[..., None, :] @ margins.influence.reshape(*totals.shape, -1) ** 2
    thresholds = np.take_along_axis(margins.limits[:, 1:-1].reshape(nearest.shape), nearest, 2) + shifts
    of_thresholds = np.take_along_axis(of_thresholds[:, :, 0], nearest, 2) * stretches**2

    first, second = ((np.arange(len(counts))[:, None] * len(layout.names) + side).ravel() for side in layout.pairs)
    flat_tables = tables.reshape(-1, *tables.shape[2:])
    rho, influence, _ = table_correlations(margins.take(first), margins.take(second), flat_tables)
    of_correlations = (squared_tables * influence.reshape(tables.shape) ** 2).sum(axis=(2, 3))

    is_threshold = np.arange(nearest.shape[2]) < layout.n_thresholds[:, None]
    estimates = np.hstack([thresholds[:, is_threshold], rho.reshape(len(counts), -1)])
    variances = np.hstack([of_thresholds[:, is_threshold], of_correlations]) * (sizes / (sizes - 1))[:, None]
    variances = np.maximum(variances, LEAST_GAMMA / (sizes[:, None] - 1))
    return OrdinalStack(member, sizes, estimates, variances, has_statistics)


class _Tally:
    """Sums a weight of each case by the levels of each item, and by the cells of each pair's table."""

    def __init__(self, layout: OrdinalLayout, values: Floats) -> None:
        self._n_levels, (first, second) = int(layout.n_thresholds.max()) + 2, layout.pairs
        levels = np.nan_to_num(values, nan=self._n_levels - 1).astype(np.intp)
        by_item = levels + self._n_levels * np.arange(levels.shape[1])
        by_pair = (levels[:, first] + self._n_levels * np.arange(len(first))) * self._n_levels + levels[:, second]
        self._n_of_items = levels.shape[1] * self._n_levels
        places = np.hstack([by_item, self._n_of_items + by_pair])
        parts = np.ones(places.size), places.ravel(), places.shape[1] * np.arange(len(places) + 1)
        shape = len(places), self._n_of_items + len(first) * self._n_levels**2
        self._membership = scipy.sparse.csr_array(parts, shape)

    def __call__(self, weights: Floats) -> tuple[Floats, Floats]:
        """(batch, items, levels) and (batch, pairs, levels, levels), for `weights` (batch, cases)."""
        by_item, by_pair = np.split(weights @ self._membership, [self._n_of_items], axis=1)
        size = self._n_levels
        return by_item.reshape(len(weights), -1, size), by_pair.reshape(len(weights), -1, size, size)


def _margins(totals: Floats) -> Margins:
    """The margins for these category totals. A threshold is the normal quantile of the share of cases below it."""
    sums, n_categories = np.cumsum(totals, axis=1), totals.shape[1]
    shares = sums[:, :-1] / sums[:, -1:]
    thresholds = np.clip(scipy.special.ndtri(shares), -FAR, FAR)
    slopes = np.divide(1 / sums[:, -1:], density(thresholds), out=np.zeros(shares.shape), where=abs(thresholds) < FAR)
    is_below = np.arange(n_categories)[:, None] <= np.arange(n_categories - 1)
    influence = np.pad((is_below - shares[:, None]) * slopes[:, None], ((0, 0), (0, 1), (0, 0)))
    return Margins(np.pad(thresholds, ((0, 0), (1, 1)), constant_values=(-FAR, FAR)), influence, totals > 0)

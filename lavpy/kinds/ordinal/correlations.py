"""The second stage: each pair's correlation with the univariate estimates held fixed, for many pairs at once.

Two ordinal variables give a polychoric correlation, one a polyserial one, and none Pearson's.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from lavpy.errors import listing, warn
from lavpy.kinds.ordinal.normal import FAR, between, bivariate_cdf, bivariate_density, density
from lavpy.kinds.ordinal.univariate import Univariate
from lavpy.support.arrays import Flags, Floats, Indices

LARGEST = 0.999  # as in lavaan


class Correlations(NamedTuple):
    rho: Floats  # (pairs,)
    influence: Floats  # (pairs, cases): the influence on the covariance, divided by both standard deviations


def correlate(variables: Sequence[Univariate], sides: Indices, has_covariates: bool, weights: Floats) -> Correlations:
    """`sides` (2, pairs) number the variables. All pairs are of one kind, and an ordinal variable comes second."""
    if variables[sides[0, 0]].codes is not None and not has_covariates:
        return _from_tables(variables, sides, weights)
    first, second = (np.array([variables[k].position for k in side]) for side in sides)
    present = np.array([variables[i].present & variables[j].present for i, j in sides.T])
    terms = {(1, 1): pearson_terms, (1, 2): polyserial_terms, (2, 2): _polychoric_terms}[
        first.shape[2], second.shape[2]
    ]
    rho = _solve(
        lambda live, rho: (terms(first[live], second[live], rho[:, None, None])[0], weights * present[live]), len(first)
    )
    by_rho, *by_positions = terms(first, second, rho[:, None, None])
    by_rho = by_rho * present
    direct = by_rho / np.maximum(np.vecdot(by_rho * weights, by_rho), 1e-300)[:, None]
    # A case also acts on a correlation through the univariate estimates.
    total = direct.copy()
    for side, by_position in zip(sides, by_positions, strict=True):
        cross = np.repeat(direct * weights, by_position.shape[2], axis=1) * by_position.reshape(len(direct), -1)
        for k in np.unique(side):
            chosen, variable = side == k, variables[k]
            total[chosen] -= cross[chosen] @ variable.jacobian.reshape(cross.shape[1], -1) @ variable.influence.T
            if variable.codes is None:  # and on a covariance through the variances
                total[chosen] += rho[chosen, None] * variable.influence[:, -1] / (2 * variable.estimates[-1])
    return Correlations(rho, total)


@np.errstate(all="ignore")
def _solve(scores: Callable[[Indices, Floats], tuple[Floats, Floats]], size: int) -> Floats:
    """The roots of the summed scores, by secant steps inside a shrinking bracket.

    `scores` gives, for some pairs and their correlations, the score and the weight of each case or cell.
    """
    rho, lower, upper = np.zeros(size), np.full(size, -1.0), np.full(size, 1.0)
    last_rho, last_total, live = np.full(size, np.nan), np.full(size, np.nan), np.arange(size)
    for _ in range(100):
        here, (terms, weights) = rho[live], scores(live, rho[live])
        total = (terms * weights).sum(axis=1)
        lower[live], upper[live] = np.where(total > 0, here, lower[live]), np.where(total < 0, here, upper[live])
        slope = (last_total[live] - total) / (here - last_rho[live])
        guess = here + total / np.where(slope > 0, slope, (terms**2 * weights).sum(axis=1))
        guess = np.where((guess >= lower[live]) & (guess <= upper[live]), guess, (lower[live] + upper[live]) / 2)
        # Near ±1 the probabilities of the off-diagonal cells are lost to rounding, so approach it in steps.
        rho[live] = np.clip(guess, np.maximum((2 * here - 3) / 5, -LARGEST), np.minimum((2 * here + 3) / 5, LARGEST))
        last_rho[live], last_total[live] = here, total
        live = live[np.abs(rho[live] - here) > 1e-9]
        if not len(live):
            break
    return rho


def pearson_terms(z: Floats, w: Floats, rho: Floats) -> tuple[Floats, Floats, Floats]:
    by_z, by_w = (rho * w - z) / (1 - rho**2), (rho * z - w) / (1 - rho**2)
    return (by_z * by_w + rho / (1 - rho**2))[..., 0], by_z, by_w


def polyserial_terms(z: Floats, limits: Floats, rho: Floats) -> tuple[Floats, Floats, Floats]:
    root = np.sqrt(1 - rho**2)
    given_z = (limits - rho * z) / root
    by_limits = density(given_z) * [-1, 1] / (between(given_z[..., :1], given_z[..., 1:]) * root)
    by_rho = (by_limits * (rho * limits - z)).sum(axis=2) / root[..., 0] ** 2
    return by_rho, -z - rho * by_limits.sum(axis=2, keepdims=True), by_limits


def _polychoric_terms(first: Floats, second: Floats, rho: Floats) -> tuple[Floats, Floats, Floats]:
    """The derivatives of a rectangle's log probability by ρ, and by each variable's lower and upper limit."""
    corners, root = (first[..., :, None], second[..., None, :], rho[..., None]), np.sqrt(1 - rho**2)
    probability, by_rho = _cells(bivariate_cdf(*corners), bivariate_density(*corners))

    def along(limits: Floats, other: Floats) -> Floats:
        inside = between((other[..., :1] - rho * limits) / root, (other[..., 1:] - rho * limits) / root)
        return density(limits) * [-1, 1] * inside / probability[..., 0]

    return by_rho[..., 0, 0], along(first, second), along(second, first)


def _cells(cdf: Floats, densities: Floats) -> tuple[Floats, Floats]:
    """The probability and the score of each cell, from the values at the corners (..., rows + 1, columns + 1)."""
    probability, slope = (np.diff(np.diff(values, axis=-1), axis=-2) for values in (cdf, densities))
    probability = np.maximum(probability, 1e-15)
    return probability, slope / probability


def _table_cells(h: Floats, k: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """`_cells` for whole contingency tables, whose outer limits are infinite."""
    cdf = np.minimum(scipy.special.ndtr(h)[:, :, None], scipy.special.ndtr(k)[:, None])
    densities, inner = np.zeros(cdf.shape), (h.T[1:-1, None], k.T[1:-1], rho)  # NumPy is faster with pairs last
    cdf[:, 1:-1, 1:-1], densities[:, 1:-1, 1:-1] = (
        np.moveaxis(function(*map(np.ascontiguousarray, inner)), 2, 0)
        for function in (bivariate_cdf, bivariate_density)
    )
    return _cells(cdf, densities)


class Margins(NamedTuple):
    """Ordinal variables without covariates. All have as many categories; a missing value is the next level."""

    limits: Floats  # (variables, categories + 1)
    influence: Floats  # (variables, levels, thresholds): the influence of a case at each level
    is_held: Flags  # (variables, categories): whether the category has any case

    def take(self, variables: Indices) -> "Margins":
        return Margins(self.limits[variables], self.influence[variables], self.is_held[variables])


def table_correlations(first: Margins, second: Margins, tables: Floats) -> tuple[Floats, Floats, Flags]:
    """Each pair's correlation, the influence of a case in each cell of its table, and whether a cell was filled."""
    h, k, n_pairs = first.limits, second.limits, len(tables)
    counts, filled = tables[:, :-1, :-1], tables[:, :-1, :-1].copy()
    is_filled = _fill_empty_cells(filled, first.is_held, second.is_held)

    def scores(live: Indices, rho: Floats) -> tuple[Floats, Floats]:
        return _table_cells(h[live], k[live], rho)[1].reshape(len(live), -1), filled[live].reshape(len(live), -1)

    rho = _solve(scores, n_pairs)
    probability, by_rho = _table_cells(h, k, rho)
    influence = np.zeros(tables.shape)
    direct = by_rho / np.maximum((counts * by_rho**2).sum(axis=(1, 2), keepdims=True), 1e-300)
    influence[:, :-1, :-1], shares = direct, counts * direct / probability
    # A case also acts on a correlation through the thresholds.
    influence -= (first.influence @ _by_thresholds(h, k, rho, shares)[..., None]).reshape(n_pairs, -1, 1)
    influence -= (second.influence @ _by_thresholds(k, h, rho, shares.mT)[..., None]).reshape(n_pairs, 1, -1)
    return rho, influence, is_filled


def _from_tables(variables: Sequence[Univariate], sides: Indices, weights: Floats) -> Correlations:
    """Without covariates, all cases of one cell of the pair's table have the same likelihood and influence."""
    used = np.unique(sides)
    first, second = np.searchsorted(used, sides)
    margins, levels = _by_level([variables[k] for k in used])
    n_levels = margins.limits.shape[1]
    cells = (levels * n_levels)[first] + levels[second]
    tables = np.array([np.bincount(of_pair, weights, n_levels**2) for of_pair in cells], dtype=float)
    tables = tables.reshape(-1, n_levels, n_levels)
    rho, influence, is_filled = table_correlations(margins.take(first), margins.take(second), tables)
    if filled := [f"{variables[i].name} by {variables[j].name}" for i, j in sides.T[is_filled]]:
        warn(
            f"The 2×2 table of {listing(filled)} has an empty cell. Half a case is moved into it, keeping the margins."
        )
    cells += n_levels**2 * np.arange(len(cells))[:, None]
    return Correlations(rho, influence.take(cells))


def _by_level(variables: Sequence[Univariate]) -> tuple[Margins, Indices]:
    """The variables' margins, and their cases' levels."""
    size = max(len(variable.estimates) for variable in variables) + 1
    limits = np.full((len(variables), size + 1), FAR)
    of_levels = np.zeros((len(variables), size + 1, size - 1))
    levels, examples = np.empty((len(variables), len(variables[0].present)), np.intp), np.empty(size + 1, np.intp)
    limits[:, 0] = -FAR
    for number, variable in enumerate(variables):
        assert variable.codes is not None
        count, levels[number] = len(variable.estimates), np.where(variable.present, variable.codes, size)
        examples[levels[number]] = np.arange(levels.shape[1])
        limits[number, 1 : count + 1] = variable.estimates
        of_levels[number, : count + 1, :count] = variable.influence[examples[: count + 1]]
    return Margins(limits, of_levels, limits[:, :-1] < FAR), levels


def _by_thresholds(row_limits: Floats, column_limits: Floats, rho: Floats, shares: Floats) -> Floats:
    """The derivatives of Σ shares × probability over the cells (pairs, rows, columns) by the rows' thresholds."""
    thresholds, slope = row_limits[:, 1:-1, None], rho[:, None, None]
    given = (column_limits[:, None] - slope * thresholds) / np.sqrt(1 - slope**2)
    return density(thresholds[..., 0]) * np.vecdot(between(given[..., :-1], given[..., 1:]), -np.diff(shares, axis=1))


def _fill_empty_cells(counts: Floats, held_rows: Flags, held_columns: Flags) -> Flags:
    """One empty cell of a 2×2 table would give a correlation of ±1. Like lavaan, move half a case into it."""
    is_filled = (held_rows.sum(axis=1) == 2) & (held_columns.sum(axis=1) == 2)
    pairs = np.flatnonzero(is_filled)
    rows, columns = (np.nonzero(held[pairs])[1].reshape(-1, 2) for held in (held_rows, held_columns))
    cells = pairs[:, None, None], rows[:, :, None], columns[:, None]
    tables = counts[cells]
    is_filled[pairs] = (tables == 0).sum(axis=(1, 2)) == 1
    # A cell of weighted cases can hold less than one.
    moved = np.min(tables / 2, axis=(1, 2), initial=0.5, where=tables > 0) * is_filled[pairs]
    moved = np.where(tables.diagonal(0, 1, 2).min(axis=1) == 0, moved, -moved)
    counts[cells] += moved[:, None, None] * np.array([[1, -1], [-1, 1]])
    return is_filled

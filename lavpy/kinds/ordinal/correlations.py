"""The second stage: each pair's correlation with the univariate estimates held fixed, for many pairs at once.

Two ordinal variables give a polychoric correlation, one a polyserial one, and none Pearson's.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lavpy.errors import listing, warn
from lavpy.kinds.ordinal.normal import FAR, between, bivariate_cdf, bivariate_density, density
from lavpy.kinds.ordinal.univariate import Univariate
from lavpy.support.arrays import Floats, Indices

LARGEST = 0.999  # as in lavaan

Pair = tuple[Univariate, Univariate]


class Correlations(NamedTuple):
    """The derivatives are those of each case's log-likelihood, and zero where it lacks one of the variables."""

    rho: Floats  # (pairs,)
    by_rho: Floats  # (pairs, cases)
    by_first: Floats  # (pairs, cases, 2 or 1): by the first variable's position
    by_second: Floats


def correlate(pairs: Sequence[Pair], has_covariates: bool, weights: Floats) -> Correlations:
    """All pairs are of one kind, and an ordinal variable comes second."""
    first, second = (np.array([pair[side].position for pair in pairs]) for side in (0, 1))
    present = np.array([a.present & b.present for a, b in pairs])
    if first.shape[2] == 2 and not has_covariates:
        rho, *derivatives = _from_tables(pairs, weights)
    else:
        terms = {(1, 1): pearson_terms, (1, 2): polyserial_terms, (2, 2): _polychoric_terms}[
            first.shape[2], second.shape[2]
        ]
        rho = _solve(
            lambda live, rho: (terms(first[live], second[live], rho[:, None, None])[0], weights * present[live]),
            len(pairs),
        )
        derivatives = list(terms(first, second, rho[:, None, None]))
    by_rho, by_first, by_second = derivatives
    if present.all():
        return Correlations(rho, by_rho, by_first, by_second)
    return Correlations(rho, by_rho * present, by_first * present[..., None], by_second * present[..., None])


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
    probability, by_rho = _cells(first, second, rho)
    edges = _edges(first, second, rho, probability[..., 0, 0])
    return by_rho[..., 0, 0], *edges


def _cells(h: Floats, k: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """The probability and the score of each cell between consecutive limits `h` (..., rows + 1) and `k`."""
    corners = (h[..., :, None], k[..., None, :], rho[..., None])
    probability, slope = (np.diff(np.diff(f(*corners), axis=-1), axis=-2) for f in (bivariate_cdf, bivariate_density))
    probability = np.maximum(probability, 1e-15)
    return probability, slope / probability


def _edges(first: Floats, second: Floats, rho: Floats, probability: Floats) -> tuple[Floats, Floats]:
    """The derivatives of a rectangle's log probability by each variable's lower and upper limit."""
    root = np.sqrt(1 - rho**2)

    def along(own: Floats, other: Floats) -> Floats:
        inside = between((other[..., :1] - rho * own) / root, (other[..., 1:] - rho * own) / root)
        return density(own) * [-1, 1] * inside / probability[..., None]

    return along(first, second), along(second, first)


def _from_tables(pairs: Sequence[Pair], weights: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Without covariates, all cases of one cell of the pair's table have the same likelihood."""
    size = max(len(variable.estimates) for pair in pairs for variable in pair) + 1
    h, k = np.full((2, len(pairs), size + 1), FAR)
    h[:, 0] = k[:, 0] = -FAR
    cells, counts = np.empty((len(pairs), len(pairs[0][0].present)), dtype=np.intp), np.empty((len(pairs), size * size))
    for number, (a, b) in enumerate(pairs):
        assert a.codes is not None
        assert b.codes is not None
        h[number, 1 : len(a.estimates) + 1], k[number, 1 : len(b.estimates) + 1] = a.estimates, b.estimates
        cells[number] = a.codes * size + b.codes
        counts[number] = np.bincount(cells[number], weights * (a.present & b.present), size * size)
    _fill_empty_cells(pairs, counts.reshape(-1, size, size))
    rho = _solve(
        lambda live, rho: (_cells(h[live], k[live], rho[:, None])[1].reshape(len(live), -1), counts[live]), len(pairs)
    )
    probability, by_rho = (values.reshape(len(pairs), -1) for values in _cells(h, k, rho[:, None]))
    rows, columns = np.divmod(np.arange(size * size), size)
    edges = _edges(h[:, rows[:, None] + [0, 1]], k[:, columns[:, None] + [0, 1]], rho[:, None, None], probability)
    cells += size * size * np.arange(len(pairs))[:, None]
    return (
        rho,
        by_rho.take(cells),
        edges[0].reshape(-1, 2).take(cells, axis=0),
        edges[1].reshape(-1, 2).take(cells, axis=0),
    )


def _fill_empty_cells(pairs: Sequence[Pair], counts: Floats) -> None:
    """One empty cell of a 2×2 table would give a correlation of ±1. Like lavaan, move half a case into it."""
    filled = []
    for (a, b), table in zip(pairs, counts[:, :2, :2], strict=True):
        if len(a.estimates) == len(b.estimates) == 1 and (table == 0).sum() == 1:
            moved = min(0.5, table[table > 0].min() / 2)  # a cell of weighted cases can hold less than one
            table += (moved if table.diagonal().min() == 0 else -moved) * np.array([[1, -1], [-1, 1]])
            filled.append(f"{a.name} by {b.name}")
    if filled:
        warn(
            f"The 2×2 table of {listing(filled)} has an empty cell. Half a case is moved into it, keeping the margins."
        )

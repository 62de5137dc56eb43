"""The information that missing values hide: Σ n tr(Eₐ U Eᵦ Z) over the patterns, as in docs/derivatives.md.

The products of U's few cells with Z are summed first, so nothing after that grows with the patterns. Z and Eₐ have a
last row and column for a constant 1, and are packed as their upper triangles: `e` is (cells, parameters).
"""

import numpy as np
import scipy

from lavpy.numerics.completion import Completion
from lavpy.support.arrays import Floats, upper_triangle


def hidden_observed(completion: Completion, e: Floats) -> Floats:
    """Z is ½U plus the pattern's mean of a aᵀ, where a is a completed case's deviation followed by 1."""
    a = np.column_stack([completion.deviations, np.ones(len(completion.counts))])
    i, j, _ = upper_triangle(a.shape[1])
    z, covs = a.take(i, axis=1), np.zeros((len(completion.covs), a.shape[1], a.shape[1]))
    z *= a.take(j, axis=1)
    covs[:, :-1, :-1] = completion.covs
    z[completion.incomplete.has_scatter] += covs[:, i, j]
    return _traces(completion, _products_with_u(completion, z, 0.5), e)


def hidden_expected(completion: Completion, e: Floats, cov: Floats) -> Floats:
    """Z is Σ − ½U, followed by 1."""
    z, (i, j, _) = np.eye(len(cov) + 1), upper_triangle(len(cov) + 1)
    z[:-1, :-1] = cov
    return _traces(completion, _products_with_u(completion, np.tile(z[i, j], (len(completion.counts), 1)), -0.5), e)


def _products_with_u(completion: Completion, z: Floats, share: float) -> Floats:
    """Σ n U[i, j] Z for each pair that is missing together, after adding a `share` of U to `z` (patterns, cells)."""
    gaps, places = completion.incomplete.gaps, upper_triangle(completion.deviations.shape[1] + 1).places
    pairs = gaps.pairs
    u, pattern = completion.u[pairs.entries], gaps.pattern[pairs.entries]
    z[pattern, places[pairs.i, pairs.j][pairs.of_entries]] += share * u
    firsts = np.searchsorted(pattern, np.arange(len(z) + 1))
    return scipy.sparse.csc_array((completion.counts[pattern] * u, pairs.of_entries, firsts)) @ z


def _traces(completion: Completion, products: Floats, e: Floats) -> Floats:
    """A pair (i, j) whose products add up to T contributes Eₐ[i] T Eᵦ[j], and (j, i) the transpose of that."""
    pairs, places = completion.incomplete.gaps.pairs, upper_triangle(completion.deviations.shape[1] + 1).places
    firsts, rows, size = np.flatnonzero(pairs.i == pairs.j), e[places], len(places)
    products[firsts] /= 2
    right = np.empty((len(firsts), size, e.shape[1]))
    for of_variable, first, stop in zip(right, firsts, [*firsts[1:], None], strict=True):
        sums = products[first:stop].take(places, axis=1).reshape(-1, size)
        np.matmul(sums.T, rows[pairs.j[first:stop]].reshape(len(sums), -1), out=of_variable)
    half = rows[pairs.i[firsts]].reshape(-1, e.shape[1]).T @ right.reshape(-1, e.shape[1])
    return half + half.T

"""How complex a matrix of loadings is (Browne 2001, Multivariate Behavioral Research 36, 111-150).

Each criterion gives its value and gradient. All operations are analytic, so complex steps differentiate them.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lavpy.support.arrays import Floats


class Criterion(NamedTuple):
    at: Callable[[Floats], tuple[Floats, Floats]]
    degree: int  # the power of the loadings' size with which it grows
    n_placed: int = 0  # the number of leading columns whose position matters; the order of the rest is arbitrary


def _quartic(of_all: float, of_row: float, of_column: float, loadings: Floats) -> tuple[Floats, Floats]:
    """Each squared loading times a weighted sum of all squares, its row's and its column's, less its own."""
    squares = loadings * loadings
    rows = squares.sum(axis=-1, keepdims=True)
    partners = of_row * rows - squares
    if of_all or of_column:
        partners += of_all * rows.sum(axis=-2, keepdims=True) + of_column * squares.sum(axis=-2, keepdims=True)
    return (squares * partners).sum(axis=(-2, -1)) / 4, loadings * partners


def crawford_ferguson(kappa: float) -> Criterion:
    return Criterion(partial(_quartic, 0.0, 1 - kappa, kappa), 4)


def oblimin(gamma: float, n_items: int) -> Criterion:
    return Criterion(partial(_quartic, -gamma / n_items, 1.0, gamma / n_items), 4)


def orthomax(gamma: float, n_items: int) -> Criterion:
    return Criterion(partial(_quartic, 0.0, 0.0, gamma / n_items), 4)


def _geometric_means(epsilon: float, loadings: Floats) -> tuple[Floats, Floats]:
    padded, n_factors = loadings * loadings + epsilon, loadings.shape[-1]
    means = padded.prod(axis=-1, keepdims=True) ** (1 / n_factors)
    return means.sum(axis=(-2, -1)), loadings / padded * (means * (2 / n_factors))


def geomin(epsilon: float) -> Criterion:
    return Criterion(partial(_geometric_means, epsilon), 2)


def _distance(values: Floats, counts: Floats, loadings: Floats) -> tuple[Floats, Floats]:
    gaps = counts * (loadings - values)
    return (gaps * gaps).sum(axis=(-2, -1)), 2 * gaps


def target(values: Floats) -> Criterion:
    """The squared distance from those of `values` that are not NaN."""
    return Criterion(partial(_distance, np.nan_to_num(values), 1.0 * ~np.isnan(values)), 2, values.shape[1])


def _of_group_factors(inner: Criterion, loadings: Floats) -> tuple[Floats, Floats]:
    gradient = np.zeros_like(loadings)
    value, gradient[..., 1:] = inner.at(loadings[..., 1:])
    return value, gradient


def bifactor(inner: Criterion) -> Criterion:
    """The first factor is general, and its loadings cost nothing (Jennrich and Bentler 2011)."""
    return Criterion(partial(_of_group_factors, inner), inner.degree, 1)

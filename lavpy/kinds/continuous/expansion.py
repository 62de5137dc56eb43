"""The influence and bias of the moments of complete cases, and of their weights."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lavpy.kinds.continuous.structure import ContinuousLayout
from lavpy.numerics.expansion import ExpandedStatistics, Expansion, expand_roots
from lavpy.support.arrays import Floats

_CHUNK_ENTRIES = 2**14  # moments × cases


def expand_moments(values: Floats, layout: ContinuousLayout, normal_theory: bool) -> ExpandedStatistics:
    """With the divisor n − 1, the moments themselves have no bias."""
    (i, j), n, means = layout.pairs, len(values), layout.means
    centred = (values - values.mean(axis=0)).T
    z, length = centred / centred.std(axis=1, keepdims=True), max(_CHUNK_ENTRIES // n, 1)
    products = centred[i] * centred[j]
    influence = np.vstack([centred[means], products - products.mean(axis=1, keepdims=True)]) / n
    expansions = []
    for first, second, equations in (
        (means, means, _of_mean),
        (i, j, _normal if normal_theory else _distribution_free),
    ):
        for chunk in (slice(start, start + length) for start in range(0, len(first), length)):
            x, y = z[first[chunk]], z[second[chunk]]
            roots = expand_roots(partial(_system, equations, x, y), 6, np.ones(x.shape))
            # A variance of 0, as of the square of a balanced binary variable, leaves no system to solve.
            expansions.append((roots.influence[:, -1], np.nan_to_num(roots.bias[:, -1])))
    log_variances = Expansion(*map(np.concatenate, zip(*expansions, strict=True)))
    if normal_theory:  # these variances are products of moments with the divisor n − 1
        log_variances.bias[:] += np.repeat([1 / n, 2 / n], [len(means), len(i)])
    return ExpandedStatistics(Expansion(influence, np.zeros(layout.size)), log_variances)


def _system(variance: Callable[[Floats, Floats], Floats], x: Floats, y: Floats, steps: Floats) -> Floats:
    """The unknowns are two means, two variances, a covariance and the log variance that gives the weight."""
    of_x, of_y, *moved, log_variance = steps.T[..., None]
    moments = np.array([x * x, y * y, x * y])
    origin = moments.mean(axis=2, keepdims=True)
    scale = variance(moments, origin).mean(axis=1, keepdims=True) * np.exp(log_variance)
    x, y, fitted = x - of_x, y - of_y, origin + np.array(moved)
    moments = np.array([x * x, y * y, x * y])
    return np.stack([x, y, *(moments - fitted), variance(moments, fitted) / scale - np.ones(x.shape)], axis=1)


def _of_mean(products: Floats, moments: Floats) -> Floats:
    return moments[0]


def _normal(products: Floats, moments: Floats) -> Floats:
    return moments[0] * moments[1] + moments[2] ** 2


def _distribution_free(products: Floats, moments: Floats) -> Floats:
    return (products[2] - moments[2]) ** 2

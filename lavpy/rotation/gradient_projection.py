"""Gradient projection (Jennrich 2001 and 2002, Psychometrika 66 and 67) for a batch of starts or of samples.

Step lengths are Barzilai and Borwein's, and a step need only improve on a running mean of the earlier values.
"""

from typing import NamedTuple, cast

import numpy as np

from lavpy.rotation.settings import Rotator
from lavpy.support.arrays import Flags, Floats

_LONGEST_STEP = 0.3  # so that a search stays in the basin where it starts
_SHORTEST_STEP = 1e-13


class Descent(NamedTuple):
    turns: Floats  # the matrices T
    values: Floats
    converged: Flags


def inverse(matrices: Floats) -> Floats:
    """The inverse of each matrix, or NaN for a singular one."""
    try:
        return cast(Floats, np.linalg.inv(matrices))
    except np.linalg.LinAlgError:
        singular = ~np.isfinite(np.linalg.slogdet(matrices).logabsdet)[..., None, None]
        return np.where(singular, np.nan, np.linalg.inv(np.where(singular, np.eye(matrices.shape[-1]), matrices)))


def nearest_orthogonal(matrices: Floats) -> Floats:
    left, _, right = np.linalg.svd(np.nan_to_num(matrices))
    return left @ right


def unit_columns(matrices: Floats) -> Floats:
    return matrices / np.sqrt((matrices * matrices).sum(axis=-2, keepdims=True))


def _value_and_slope(rotator: Rotator, weighted: Floats, turns: Floats) -> tuple[Floats, Floats]:
    """The criterion, and its gradient projected onto the admissible rotation matrices."""
    if rotator.is_orthogonal:
        loadings = weighted @ turns
        value, gradient = rotator.criterion.at(loadings)
        moments = loadings.mT @ gradient
        return value, turns @ (moments - moments.mT) / 2
    back = inverse(turns).mT
    loadings = weighted @ back
    value, gradient = rotator.criterion.at(loadings)
    slope = -back @ (gradient.mT @ loadings)
    return value, slope - turns * (turns * slope).sum(axis=1, keepdims=True)


def _inner(first: Floats, second: Floats) -> Floats:
    return np.einsum("bij,bij->b", first, second)


@np.errstate(all="ignore")
def descend(rotator: Rotator, unrotated: Floats, starts: Floats, tolerance: float) -> Descent:
    """Minimize from `starts` (batch, factors, factors). `unrotated` is one matrix, or one for each member."""
    weighted = np.broadcast_to(rotator.weighted(unrotated), (len(starts), *unrotated.shape[-2:]))
    retract, scale = nearest_orthogonal if rotator.is_orthogonal else unit_columns, rotator.scale(weighted)
    turns, (values, slopes) = starts.copy(), _value_and_slope(rotator, weighted, starts)
    sizes, rates, to_beat = np.sqrt(_inner(slopes, slopes)), 0.1 / scale, values.copy()
    for _ in range(rotator.settings.max_iter):
        if not len(busy := np.flatnonzero((sizes > tolerance * scale) & (rates * sizes > _SHORTEST_STEP))):
            break
        here, slope, size = turns[busy], slopes[busy], sizes[busy]
        rate = np.minimum(rates[busy], _LONGEST_STEP / size)
        trial = retract(here - rate[:, None, None] * slope)
        value, new_slope = _value_and_slope(rotator, weighted[busy], trial)
        is_better = value < to_beat[busy] - 1e-4 * rate * size**2
        change = new_slope - slope
        secant = _inner(trial - here, change) / _inner(change, change)
        rates[busy] = np.where(is_better, np.where(secant > 0, secant, 4 * rate), rate / 4)
        moved = busy[is_better]
        turns[moved], values[moved], slopes[moved] = trial[is_better], value[is_better], new_slope[is_better]
        sizes[moved] = np.sqrt(_inner(new_slope, new_slope))[is_better]
        to_beat[moved] += (values[moved] - to_beat[moved]) / 4
        sizes[moved[values[moved] < -1e8 * scale[moved]]] = np.nan  # the factors are collapsing into one
    return Descent(turns, values, sizes <= tolerance * scale)

"""The direction of a factor that has no marker.

Reversing such a factor fits equally well, so an optimizer may return either version. Like lavaan's start
values, we choose the one in which its first loading has the sign that it started with.
"""

import numpy as np

from lavpy.model.compiled import Model
from lavpy.partable.table import Row
from lavpy.support.arrays import Floats


def orient_factors(model: Model, theta: Floats, like: Floats | None = None) -> Floats:
    """`theta` (..., parameters) with factors turned as in `like` or the start values, where the model allows it.

    `like` is one vector, or one for each of `theta`.
    """
    like = model.start if like is None else like
    first_loadings = {(row.lhs, row.block): row for row in reversed(model.table.rows) if row.op == "=~"}
    if model.rotation is not None:  # an unrotated factor's first loading may be near zero, or fixed there
        exploratory = (row for row in model.table.rows if row.efa and row.free)
        sizes = np.abs(np.atleast_2d(like)[0]) / model.units
        by_size = sorted(exploratory, key=lambda row: sizes[row.free - 1])
        first_loadings |= {(row.lhs, row.block): row for row in by_size}
    # Lower-order factors come first, since turning one round changes its loading on a higher one.
    for loading in sorted(first_loadings.values(), key=lambda row: (row.rhs, row.block) in first_loadings):
        if not loading.free:
            continue
        is_reversed = theta[..., loading.free - 1] * like[..., loading.free - 1] < 0
        if is_reversed.any() and (signs := _reversal(model, loading)) is not None:
            theta = np.where(is_reversed[..., None], signs * theta, theta)
    return theta


def _reversal(model: Model, loading: Row) -> Floats | None:
    """The sign change of each parameter that reverses a loading's factor, or None if that would alter the model."""
    signs = np.zeros(len(model.start))
    factor, blocks = loading.lhs, {row.block for row in model.table.rows if row.free == loading.free}
    for row in model.table.rows:
        sign = -1 if row.block in blocks and (row.lhs == factor) != (row.rhs == factor) else 1
        if row.free and signs[row.free - 1] != -sign:
            signs[row.free - 1] = sign
        elif row.free or (sign < 0 and row.ustart != 0):
            return None
    if model.constraints is not None and model.constraints.involved[:, signs < 0].any():
        return None
    return signs if np.array_equal(model.lower[signs < 0], -model.upper[signs < 0]) else None

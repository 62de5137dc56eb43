"""The direction of factors that have no marker.

Reversing such a factor fits equally well, so an optimizer may return either version. A single fit takes the one in
which the first loading has the sign that it started with, as lavaan's start values make it. That loading may be near
zero, so solutions that are to be compared or averaged are aligned by all their loadings instead.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lavpy.model.compiled import Model
from lavpy.model.reversals import Factor, conditions, factor_bits, is_odd, is_one_factor, reversible_sets, sign_mask
from lavpy.partable.table import Row
from lavpy.support.arrays import Flags, Floats


class Reversal(NamedTuple):
    """Factors that can be turned round together, and only together, without changing the model."""

    factors: frozenset[Factor]
    is_negated: Flags  # for each parameter

    def applied(self, theta: Floats, where: Flags) -> Floats:
        return np.where(where[..., None] & self.is_negated, -theta, theta)


def oriented(model: Model, theta: Floats, starts: Floats | None = None, units: Floats | None = None) -> Floats:
    """`theta` (..., parameters) with each factor turned as a single fit reports it, where the model allows that.

    The members of a batch may have `starts` and `units` of their own.
    """
    starts, units = model.start if starts is None else starts, model.units if units is None else units
    theta = _by_first_loadings(model, theta, starts, units)
    return theta if model.directions is None else aligned(model, theta, model.directions, units)


def tied_directions(model: Model) -> Floats | None:
    """The start values of the loadings of those factors that a single fit does not turn by their first loading.

    The other parameters get 0, and the result is None if there are no such factors.
    """
    if not (loadings := free_loadings(model)):
        return None
    untied = {
        factor for reversal in _reversals(model) if is_one_factor(reversal.factors) for factor in reversal.factors
    }
    tied = [number for factor, numbers in loadings.items() if factor not in untied for number in numbers]
    return np.where(np.isin(np.arange(len(model.start)), tied), model.start, 0.0) if tied else None


def _by_first_loadings(model: Model, theta: Floats, starts: Floats, units: Floats) -> Floats:
    leading = _leading_loadings(model, starts)
    if any((theta[..., row.free - 1] * starts[..., row.free - 1] < 0).any() for row in leading.values()):
        for reversal in _reversals(model):
            rows = [leading[factor] for factor in sorted(reversal.factors) if factor in leading]
            if rows and is_one_factor(reversal.factors):
                first = rows[0].free - 1
                theta = reversal.applied(theta, theta[..., first] * starts[..., first] < 0)
    return _like_the_first_group(model, theta, units) if leading and len(model.table.groups) > 1 else theta


def aligned(model: Model, theta: Floats, like: Floats, units: Floats | None = None) -> Floats:
    """`theta` (..., parameters) with factors turned to agree with `like`, which is one vector or one for each."""
    return theta * alignment(model, theta, like, units)


def alignment(model: Model, theta: Floats, like: Floats, units: Floats | None = None) -> Floats:
    """What `aligned` multiplies each parameter by: 1 or −1."""
    signs, loadings = np.ones(theta.shape), free_loadings(model)
    if not loadings:
        return signs
    products = theta * like / (model.units if units is None else units) ** 2
    if not any((products[..., numbers].sum(axis=-1) < 0).any() for numbers in loadings.values()):
        return signs
    for reversal in _reversals(model):
        numbers = [number for factor in reversal.factors for number in loadings.get(factor, ())]
        agreement = (signs * products)[..., numbers] @ reversal.is_negated[numbers]
        signs = reversal.applied(signs, agreement < 0)
    return signs


def free_loadings(model: Model) -> dict[Factor, list[int]]:
    """The free loadings' parameters, for each factor that has no observed marker."""
    loadings, marked = defaultdict(list), set()
    for row in model.table.rows:
        if row.op in ("=~", "<~"):
            if row.free:
                loadings[row.lhs, row.block].append(row.free - 1)
            elif row.ustart != 0 and row.rhs not in model.table.block_of(row).roles.latent:
                marked.add((row.lhs, row.block))
    return {factor: numbers for factor, numbers in loadings.items() if factor not in marked}


def _leading_loadings(model: Model, starts: Floats) -> dict[Factor, Row]:
    """The free loading that decides each factor's direction."""
    rows = {(row.lhs, row.block): row for row in reversed(model.table.rows) if row.op == "=~"}
    if model.rotation is not None:  # an unrotated factor's first loading may be near zero, or fixed there
        exploratory = (row for row in model.table.rows if row.efa and row.free)
        sizes = np.abs(np.atleast_2d(starts)[0]) / model.units
        rows |= {(row.lhs, row.block): row for row in sorted(exploratory, key=lambda row: sizes[row.free - 1])}
    return {factor: row for factor, row in rows.items() if row.free}


def _like_the_first_group(model: Model, theta: Floats, units: Floats) -> Floats:
    """A factor must point the same way in all groups, or their estimates could not be compared."""
    rows = [row for row in model.table.rows if row.op == "=~" and row.free and not row.efa]
    firsts = {(row.lhs, row.rhs, row.level): row for row in rows if row.group == 1}
    sources = np.arange(theta.shape[-1])
    for row in rows:
        if np.isnan(row.ustart):  # a start value of the user's own decides the direction
            sources[row.free - 1] = firsts.get((row.lhs, row.rhs, row.level), row).free - 1
    return aligned(model, theta, (theta / units)[..., sources] * units, units)


def _reversals(model: Model) -> list[Reversal]:
    """The reversals from which all allowed ones can be combined. Lower-order factors come first.

    Turning a factor round changes its loading on a higher one, whose direction can therefore be judged only afterwards.
    """
    bits = factor_bits(model.table)
    free_masks = [sign_mask(row, bits) for row in model.free_rows]
    indicators = {(row.rhs, row.block) for row in model.table.rows if row.op == "=~"}
    sets = reversible_sets(bits, conditions(model.table, model.lower, model.upper, model.constraints))
    reversals = [
        Reversal(factors, np.array([is_odd(mask & turned) for mask in free_masks], dtype=bool))
        for turned, factors in sets.items()
    ]
    return sorted(reversals, key=lambda reversal: reversal.factors.isdisjoint(indicators))

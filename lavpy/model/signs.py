"""The direction of factors that have no marker.

Reversing such a factor fits equally well, so an optimizer may return either version. A single fit takes the one in
which the first loading has the sign that it started with, as lavaan's start values make it. That loading may be near
zero, so solutions that are to be compared or averaged are aligned by all their loadings instead.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lavpy.model.compiled import Model
from lavpy.partable.table import Row
from lavpy.support.arrays import Flags, Floats

Factor = tuple[str, tuple[int, int]]  # its name and block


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
    if model.directions is not None:
        return aligned(model, theta, model.directions, units)
    leading = _leading_loadings(model, starts)
    if any((theta[..., row.free - 1] * starts[..., row.free - 1] < 0).any() for row in leading.values()):
        for reversal in _reversals(model):
            own = [leading[factor] for factor in sorted(reversal.factors) if factor in leading]
            if own and len({name for name, _ in reversal.factors}) == 1:
                first = own[0].free - 1
                theta = reversal.applied(theta, theta[..., first] * starts[..., first] < 0)
    return _like_the_first_group(model, theta, units) if leading and len(model.table.groups) > 1 else theta


def aligned(model: Model, theta: Floats, like: Floats, units: Floats | None = None) -> Floats:
    """`theta` (..., parameters) with factors turned to agree with `like`, which is one vector or one for each."""
    return theta * alignment(model, theta, like, units)


def alignment(model: Model, theta: Floats, like: Floats, units: Floats | None = None) -> Floats:
    """What `aligned` multiplies each parameter by: 1 or −1."""
    signs, loadings = np.ones(theta.shape), _free_loadings(model)
    if not loadings:
        return signs
    products = theta * like / (model.units if units is None else units) ** 2
    if not any((products[..., own].sum(axis=-1) < 0).any() for own in loadings.values()):
        return signs
    for reversal in _reversals(model):
        own = [number for factor in reversal.factors for number in loadings.get(factor, ())]
        agreement = (signs * products)[..., own] @ reversal.is_negated[own]
        signs = reversal.applied(signs, agreement < 0)
    return signs


def _free_loadings(model: Model) -> dict[Factor, list[int]]:
    """The parameters of each factor's, if no observed indicator with a fixed loading decides its direction."""
    found, marked = defaultdict(list), set()
    for row in model.table.rows:
        if row.op in ("=~", "<~"):
            if row.free:
                found[row.lhs, row.block].append(row.free - 1)
            elif row.ustart != 0 and row.rhs not in model.table.block_of(row).roles.latent:
                marked.add((row.lhs, row.block))
    return {factor: numbers for factor, numbers in found.items() if factor not in marked}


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
    """All that the model allows follow from these. Lower-order factors come first.

    Turning a factor round changes its loading on a higher one, whose direction can therefore be judged only afterwards.
    """
    factors = [(name, (block.group, block.level)) for block in model.table.blocks for name in block.roles.latent]
    bits = {factor: 1 << place for place, factor in enumerate(factors)}
    free_masks = [_mask(row, bits) for row in model.free_rows]
    indicators = {(row.rhs, row.block) for row in model.table.rows if row.op == "=~"}
    sets, found = [bit for (name, _), bit in bits.items() if ":" not in name], []
    # Gaussian elimination modulo 2: each condition asks that an even number of the factors in its mask be turned.
    for condition in set(_conditions(model, bits, free_masks)):
        if odd := [own for own in sets if _is_odd(own & condition)]:
            sets = [own ^ odd[0] if own in odd else own for own in sets if own != odd[0]]
    for own in sets:
        members = frozenset(factor for factor, bit in bits.items() if bit & own)
        found.append(Reversal(members, np.array([_is_odd(mask & own) for mask in free_masks], dtype=bool)))
    return sorted(found, key=lambda reversal: reversal.factors.isdisjoint(indicators))


def _conditions(model: Model, bits: dict[Factor, int], free_masks: list[int]) -> Iterator[int]:
    for row in model.table.rows:
        if row.free:  # the rows that share a parameter change sign together
            yield _mask(row, bits) ^ free_masks[row.free - 1]
        elif row.ustart != 0 and not (row.derived or row.exo):
            yield _mask(row, bits)
    yield from (free_masks[i] for i in np.flatnonzero(model.lower != -model.upper))
    if (constraints := model.constraints) is not None:
        at_zero = constraints.at(np.zeros((1, len(free_masks))))[0][0]
        keeps_its_sense = constraints.is_linear & ~constraints.is_inequality & (at_zero == 0)  # such as a == b
        for involved, may_turn in zip(constraints.involved, keeps_its_sense, strict=True):
            masks = [free_masks[i] for i in np.flatnonzero(involved)]
            yield from (mask ^ masks[0] if may_turn else mask for mask in masks)


def _mask(row: Row, bits: dict[Factor, int]) -> int:
    """The factors whose reversal changes the row's sign. A latent product turns with each of its variables."""
    mask, ends = 0, [row.lhs] if row.op == "|" else [row.lhs, row.rhs]
    for name in (part for end in ends for part in end.split(":")):
        mask ^= bits.get((name, row.block), 0)
    return mask


def _is_odd(mask: int) -> bool:
    return mask.bit_count() % 2 == 1

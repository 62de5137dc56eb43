"""Which factors can be turned round without changing the model.

A set of factors is an integer with one bit for each. A condition is such a set, of which an even number must be turned.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from lavpy.model.constraints import Constraints
from lavpy.partable.table import ParameterTable, Row
from lavpy.support.arrays import Flags, Floats

Factor = tuple[str, tuple[int, int]]  # its name and block


def factor_bits(table: ParameterTable) -> dict[Factor, int]:
    factors = [(name, (block.group, block.level)) for block in table.blocks for name in block.roles.latent]
    return {factor: 1 << place for place, factor in enumerate(factors)}


def sign_mask(row: Row, bits: dict[Factor, int]) -> int:
    """The factors whose reversal changes the row's sign. A latent product turns with each of its variables."""
    mask, ends = 0, [row.lhs] if row.op == "|" else [row.lhs, row.rhs]
    for name in (part for end in ends for part in end.split(":")):
        mask ^= bits.get((name, row.block), 0)
    return mask


def is_odd(mask: int) -> bool:
    return mask.bit_count() % 2 == 1


def conditions(table: ParameterTable, lower: Floats, upper: Floats, constraints: Constraints | None) -> Iterator[int]:
    """The conditions that shared parameters, fixed values, bounds and constraints put on a reversal."""
    bits = factor_bits(table)
    free_masks = [sign_mask(row, bits) for row in table.free_rows()]
    for row in table.rows:
        if row.free:  # the rows that share a parameter change sign together
            yield sign_mask(row, bits) ^ free_masks[row.free - 1]
        elif row.ustart != 0 and not (row.derived or row.exo):
            yield sign_mask(row, bits)
    yield from (free_masks[i] for i in np.flatnonzero(lower != -upper))
    if constraints is not None:
        for involved, may_turn in zip(constraints.involved, are_homogeneous(constraints), strict=True):
            masks = [free_masks[i] for i in np.flatnonzero(involved)]
            yield from (mask ^ masks[0] if may_turn else mask for mask in masks)


def are_homogeneous(constraints: Constraints) -> Flags:
    """The constraints that, like `a == b`, still hold when all their parameters change sign."""
    return constraints.is_linear & ~constraints.is_inequality & (constraints.linear_part()[0] == 0)


def reversible_sets(bits: dict[Factor, int], ties: Iterable[int]) -> dict[int, frozenset[Factor]]:
    """Sets that meet the conditions `ties`, with their factors. Every reversal is a combination of them."""
    sets = [bit for (name, _), bit in bits.items() if ":" not in name]
    for condition in set(ties):  # Gaussian elimination modulo 2
        if odd := [mask for mask in sets if is_odd(mask & condition)]:
            sets = [mask ^ odd[0] if mask in odd else mask for mask in sets if mask != odd[0]]
    return {mask: frozenset(factor for factor, bit in bits.items() if bit & mask) for mask in sets}


def is_one_factor(factors: frozenset[Factor]) -> bool:
    """Whether `factors` are one factor, perhaps in several groups or levels."""
    return len({name for name, _ in factors}) == 1


def granting(wishes: Iterable[tuple[int, bool]]) -> int:
    """The factors to turn, so that each wish is granted unless it contradicts earlier ones.

    A wish is a set of factors, and whether an odd number of them is to be turned.
    """
    pivots: dict[int, tuple[int, bool]] = {}
    for mask, wants_odd in wishes:
        while mask.bit_length() in pivots:
            earlier, is_earlier_odd = pivots[mask.bit_length()]
            mask, wants_odd = mask ^ earlier, wants_odd != is_earlier_odd
        if mask:
            pivots[mask.bit_length()] = mask, wants_odd
    turned = 0
    for place, (mask, wants_odd) in sorted(pivots.items()):
        if is_odd(mask & turned) != wants_odd:
            turned |= 1 << (place - 1)
    return turned

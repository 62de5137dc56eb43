"""The directions in which factors without a marker start, where the model ties them to each other.

Each such factor starts with a positive first loading, although that may be near zero. An equality between two
factors, a bound or a fixed path gives the likelihood a separate maximum for each direction, and the optimizer stays
with the one that it starts from. So the directions are chosen by these rules, of which the earlier ones prevail:

1. A fixed loading, or a start value of the user's own, keeps its sign.
2. The loadings of one factor in several groups or levels agree, and so do loadings that are held equal.
3. A factor whose strong indicators all point one way follows them.
4. Other parameters that are held equal agree, if both are clearly different from zero.
5. A factor follows its first strong indicator.

Only the last rule depends on the order of indicators. A factor that may point either way is left as it is.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lavpy.model.constraints import Constraints, compile_constraints
from lavpy.model.reversals import (
    Factor,
    are_homogeneous,
    conditions,
    factor_bits,
    granting,
    is_odd,
    is_one_factor,
    reversible_sets,
    sign_mask,
)
from lavpy.model.start import Starts
from lavpy.model.template import Template
from lavpy.partable.table import ParameterTable, Row
from lavpy.support.arrays import Floats

_CLEAR = 2.0  # standard errors, taking that of a standardized value as 1/√n

Votes = dict[int, Floats]  # for each set of factors and each sample: negative if an odd number of them should be turned


class _Pair(NamedTuple):
    """The positions of two rows whose values should have the same sign, or opposite ones if `sign` is −1."""

    one: int
    other: int
    sign: float = 1.0


def start_turns(
    table: ParameterTable,
    templates: Sequence[Template],
    starts: Sequence[Starts],
    sizes: Sequence[float],
    units: Floats,
) -> list[Floats] | None:
    """For each block, −1 for the nodes (batch, nodes) to turn and 1 for the others; None if there are none to turn."""
    is_settled = np.hstack([block.is_unanimous & (block.direction > 0) for block in starts])
    if is_settled.all():
        return None
    bits, (constraints, bounds) = factor_bits(table), compile_constraints(table, units)
    ties = set(conditions(table, bounds[0], bounds[1], constraints)) - {0}
    held = _held(table, bits)
    if ties <= set(held):
        return None
    rules = _rules(table, templates, starts, sizes, constraints)
    chosen = [0 if flags.all() else _turned(held, rules, i, ties, len(bits)) for i, flags in enumerate(is_settled)]
    if not any(chosen):
        return None
    joint = [mask for mask, factors in reversible_sets(bits, ties).items() if not is_one_factor(factors)]
    strengths = _strengths(table, templates, starts, sizes)
    chosen = [_with_weaker_side_turned(turned, joint, strengths[i]) for i, turned in enumerate(chosen)]
    return [
        np.array([[-1.0 if turned & bit else 1.0 for bit in of_nodes] for turned in chosen])
        for of_nodes in _node_bits(table, templates)
    ]


def _turned(held: list[int], rules: list[Votes], member: int, ties: set[int], n_factors: int) -> int:
    """The factors to turn in one sample. Of equivalent choices, it takes the one that spares the earliest factors."""
    wishes = [(mask, False) for mask in held]
    for votes in rules:
        strongest_first = sorted(votes.items(), key=lambda item: -abs(item[1][member]))
        wishes += [(mask, bool(vote[member] < 0)) for mask, vote in strongest_first if abs(vote[member]) > 0]
    wanted = granting(wishes)
    unturned = ((1 << place, False) for place in range(n_factors))
    return granting([*((mask, is_odd(mask & wanted)) for mask in ties), *unturned])


def _with_weaker_side_turned(turned: int, joint: list[int], strengths: Floats) -> int:
    """Different factors that can only be reversed together follow the first loadings of the majority."""
    for mask in joint:
        sides = [-1 if turned >> place & 1 else 1 for place in range(len(strengths))]
        if sum(side * strengths[place] for place, side in enumerate(sides) if mask >> place & 1) < 0:
            turned ^= mask
    return turned


def _strengths(
    table: ParameterTable, templates: Sequence[Template], starts: Sequence[Starts], sizes: Sequence[float]
) -> Floats:
    """(batch, factors): n times the sum of an unmarked factor's squared standardized loadings, or 0."""
    bits = factor_bits(table)
    strengths = np.zeros((len(starts[0].values), len(bits)))
    for template, block, n in zip(templates, starts, sizes, strict=True):
        squares = n * (block.values / block.units) ** 2
        for place, row in enumerate(table.rows[i] for i in template.rows):
            if row.op == "=~" and block.is_unmarked[template.source[place]]:
                strengths[:, bits[row.lhs, row.block].bit_length() - 1] += squares[:, place]
    return strengths


def _held(table: ParameterTable, bits: dict[Factor, int]) -> list[int]:
    """What must keep its sign: each factor's first given loading, and the latent variables that have no loadings."""
    loadings = [row for row in table.rows if row.op == "=~" and not row.is_phantom]
    given = {(row.lhs, row.block): sign_mask(row, bits) for row in reversed(loadings) if abs(row.ustart) > 0}
    measured = {(row.lhs, row.block) for row in loadings}
    return [*given.values(), *(bit for factor, bit in bits.items() if factor not in measured)]


def _rules(
    table: ParameterTable,
    templates: Sequence[Template],
    starts: Sequence[Starts],
    sizes: Sequence[float],
    constraints: Constraints | None,
) -> list[Votes]:
    """The votes of the second to the fifth rule. Loadings of observed indicators count before those of factors."""
    bits, rows = factor_bits(table), table.rows
    standardized, is_clear = np.zeros((2, len(starts[0].values), len(rows)))
    for template, block, n in zip(templates, starts, sizes, strict=True):
        standardized[:, template.rows] = block.values / block.units
        is_clear[:, template.rows] = np.abs(block.values / block.units) * np.sqrt(n) > _CLEAR
    first_order, higher_order, structural, unanimous, leading = (Votes() for _ in range(5))
    for one, other, sign in dict.fromkeys(_pairs(table, constraints)):
        vote = sign * standardized[:, one] * standardized[:, other]
        if not rows[one].op == rows[other].op == "=~":
            votes, vote = structural, vote * is_clear[:, one] * is_clear[:, other]
        else:
            votes = higher_order if (rows[one].rhs, rows[one].block) in bits else first_order
        if mask := sign_mask(rows[one], bits) ^ sign_mask(rows[other], bits):
            votes[mask] = votes.get(mask, 0.0) + vote
    for of_nodes, block in zip(_node_bits(table, templates), starts, strict=True):
        for node in np.flatnonzero(block.is_unmarked):
            unanimous[of_nodes[node]] = block.direction[:, node] * block.is_unanimous[:, node]
            leading[of_nodes[node]] = block.direction[:, node]
    return [first_order, higher_order, unanimous, structural, leading]


def _pairs(table: ParameterTable, constraints: Constraints | None) -> Iterator[_Pair]:
    firsts: dict[object, int] = {}
    for position, row in enumerate(table.rows):
        for key in _likenesses(row):
            if firsts.setdefault(key, position) != position:
                yield _Pair(firsts[key], position)
    if constraints is not None:
        for gradient in constraints.linear_part()[1][are_homogeneous(constraints)]:
            if len(involved := np.flatnonzero(gradient)) == 2:
                one, other = (firsts[number + 1] for number in involved.tolist())
                yield _Pair(one, other, -np.sign(gradient[involved].prod()))


def _likenesses(row: Row) -> Iterator[object]:
    """Rows should agree if they share a parameter, or are the same loading in different blocks."""
    if row.free:
        yield row.free
    if row.op == "=~":
        yield row.lhs, row.rhs


def _node_bits(table: ParameterTable, templates: Sequence[Template]) -> list[list[int]]:
    """For each block, the bit of each node, which is 0 for an observed variable."""
    bits = factor_bits(table)
    return [
        [bits.get((name, (block.group, block.level)), 0) for name in template.nodes]
        for block, template in zip(table.blocks, templates, strict=True)
    ]

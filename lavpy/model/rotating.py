"""The step from the unrotated factors that are fitted to the rotated ones that are reported.

The rotated factors are Tᵀη. With K the identity but for each Tᵀ, the paths become K A K⁻¹ and the residual covariances
K S Kᵀ (Asparouhov and Muthén 2009). With E = dK K⁻¹, their changes gain E A − A E and E S + S Eᵀ.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.model.block_values import BlockValues
from lavpy.model.template import Implied
from lavpy.partable.exploratory import ExploratoryBlock
from lavpy.partable.table import ParameterTable
from lavpy.rotation.gradient_projection import inverse
from lavpy.rotation.search import Reference, best_rotation, follow
from lavpy.rotation.settings import Rotator
from lavpy.support.arrays import Flags, Floats, Indices

_ROUNDING = 1e-10


@dataclass(frozen=True)
class FactorSet:
    """Exploratory blocks with the same loadings, which turn together. The first one's factors have variance 1."""

    blocks: tuple[ExploratoryBlock, ...]
    residuals: Indices  # (groups, items): the positions of the items' residual variances
    rotator: Rotator
    reference: Reference | None = None  # the sample's solution, once there is one

    @cached_property
    def loadings(self) -> Indices:
        return np.array(self.blocks[0].loadings)

    def variances(self, rows: Floats) -> Floats:
        """The items' variances (batch, items, 1) that these factors and the residuals account for, as in lavaan."""
        return ((rows[:, self.loadings] ** 2).sum(axis=2) + rows[:, self.residuals].mean(axis=1))[..., None]

    def units(self, rows: Floats) -> Floats:
        """What the loadings are divided by before they are rotated."""
        variances = self.variances(rows)
        return np.sqrt(variances) if self.rotator.settings.std_ov else np.ones(variances.shape)


@dataclass(frozen=True)
class Rotation:
    table: ParameterTable  # as it is reported; the fitted one has the same rows, with fewer of them free
    sets: tuple[FactorSet, ...]
    is_rotated: Flags  # for each row: whether an exploratory factor is at either end

    @cached_property
    def parameter_rows(self) -> Indices:
        """The position of each reported parameter's first row."""
        first = {row.free: position for position, row in reversed(list(enumerate(self.table.rows)))}
        return np.array([first[number] for number in range(1, self.table.n_free + 1)], dtype=np.intp)

    @cached_property
    def fixed_values(self) -> Floats:
        """Each row's fixed value, or NaN for a free row."""
        return np.array([np.nan if row.free else row.ustart for row in self.table.rows])

    @np.errstate(all="ignore")
    def anchored(self, rows: Floats) -> "Rotation":
        """The rotation with the best solution for the fitted `rows` (1, rows) as the reference for all others."""

        def with_reference(factor_set: FactorSet) -> FactorSet:
            units, deviations = factor_set.units(rows)[0], np.sqrt(factor_set.variances(rows)[0])
            unrotated = rows[0, factor_set.loadings] / units
            return replace(factor_set, reference=best_rotation(factor_set.rotator, unrotated, units, deviations))

        return replace(self, sets=tuple(map(with_reference, self.sets)))


class Turn(NamedTuple):
    matrix: Floats  # Tᵀ, (batch, factors, factors)
    changes: Floats | None  # E, (batch, factors², parameters)


def rotated(rotation: Rotation, blocks: Sequence[BlockValues], units: Floats) -> Iterator[BlockValues]:
    """The blocks after rotation, with gradients by all parameters. `blocks` must have all their rows."""
    rows = np.zeros((len(blocks[0].values), len(rotation.table.rows)))
    gradients = None if blocks[0].gradients is None else np.zeros((*rows.shape, len(units)))
    for block in blocks:
        rows[:, block.cells.positions] = block.values
        if gradients is not None:
            gradients[:, block.cells.positions[:, None], block.template.parameters] = block.gradients
    turns = [_turn(factor_set, rows, gradients) for factor_set in rotation.sets]
    for number, block in enumerate(blocks):
        widened = block._replace(gradients=None if gradients is None else gradients[:, block.cells.positions])
        yield _turned_block(rotation, widened, turns_in(rotation, number, block.template.nodes, turns), units)


def turns_in(rotation: Rotation, block: int, nodes: Sequence[str], turns: Sequence[Turn]) -> list[tuple[Indices, Turn]]:
    """The rotations that apply to one block of the table, with their factors' nodes. `turns` has one for each set."""
    return [
        (np.array([nodes.index(name) for name in member.factors]), turn)
        for factor_set, turn in zip(rotation.sets, turns, strict=True)
        for member in factor_set.blocks
        if member.where.number == block
    ]


def _turn(factor_set: FactorSet, rows: Floats, gradients: Floats | None) -> Turn:
    assert factor_set.reference is not None, "a rotation needs the sample's solution"
    units = factor_set.units(rows)
    unrotated = rows[:, factor_set.loadings] / units
    matrix, by_loading = follow(factor_set.rotator, factor_set.reference, unrotated, gradients is not None)
    if gradients is None or by_loading is None:
        return Turn(matrix.mT, None)
    (size, p, m), of_loadings = unrotated.shape, gradients[:, factor_set.loadings] / units[..., None]
    if factor_set.rotator.settings.std_ov:
        of_logs = (unrotated[..., None] * of_loadings).sum(axis=2)
        of_logs += gradients[:, factor_set.residuals].mean(axis=1) / (2 * units**2)
        of_loadings -= unrotated[..., None] * of_logs[:, :, None]
    changes = inverse(matrix)[:, None] @ by_loading.swapaxes(1, 2)
    return Turn(matrix.mT, changes.reshape(size, m * m, p * m) @ of_loadings.reshape(size, p * m, -1))


def turned(implied: Implied, turns: Sequence[tuple[Indices, Turn]]) -> tuple[Implied, Floats, Floats]:
    """The matrices for the rotated factors, with K and K⁻¹."""
    forth, back = np.tile(np.eye(implied.cov.shape[1]), (2, len(implied.cov), 1, 1))
    for nodes, turn in turns:
        forth[:, nodes[:, None], nodes], back[:, nodes[:, None], nodes] = turn.matrix, inverse(turn.matrix)
    paths, residual_cov, total, cov = (forth @ matrix for matrix in implied)
    return Implied(paths @ back, residual_cov @ forth.mT, total @ back, cov @ forth.mT), forth, back


def _turned_block(
    rotation: Rotation, block: BlockValues, turns: Sequence[tuple[Indices, Turn]], units: Floats
) -> BlockValues:
    (implied, forth, back), cells = turned(block.implied, turns), block.cells
    rows = np.flatnonzero(rotation.is_rotated[cells.positions])
    target, source, is_path = cells.target[rows], cells.source[rows], cells.is_path[rows]
    entries = np.where(is_path, implied.paths[:, target, source], implied.residual_cov[:, target, source])
    # A criterion can make a value exactly 0, as a target does, and rounding error must not pass for an estimate.
    deviations = np.sqrt(np.abs(implied.cov.diagonal(0, 1, 2)))
    is_zero = np.abs(entries) < _ROUNDING * deviations[:, target] * (target != source)
    fixed, values = rotation.fixed_values[cells.positions[rows]], block.values.copy()
    values[:, rows] = np.where(np.isnan(fixed), np.where(is_zero, 0.0, entries), fixed)
    if block.gradients is None:
        return block._replace(implied=implied, values=values)
    by_target, mirrored = forth[:, target[:, None], target], forth[:, target[:, None], source] * (target != source)
    of_covariances = by_target * forth[:, source[:, None], source] + mirrored * forth[:, source[:, None], target]
    weights = np.where(is_path, by_target * back[:, source, source[:, None]], of_covariances)
    moved = (weights * (is_path == is_path[:, None])) @ block.gradients[:, rows]
    for nodes, turn in turns:
        assert turn.changes is not None
        moved += _by_turn(implied, target, source, is_path, nodes) @ turn.changes
    is_constant = is_zero & (np.abs(moved) * units < 100 * _ROUNDING * deviations[:, target, None]).all(axis=2)
    block.gradients[:, rows] = np.where((is_constant | ~np.isnan(fixed))[..., None], 0.0, moved)
    return block._replace(implied=implied, values=values)


def _by_turn(implied: Implied, target: Indices, source: Indices, is_path: Flags, nodes: Indices) -> Floats:
    """How the rows change with each cell of one set's E, (batch, rows, factors²)."""
    paths, cov, is_path = implied.paths, implied.residual_cov, is_path[:, None]
    is_target, is_source = target[:, None] == nodes, source[:, None] == nodes
    into = np.where(is_path, paths[:, nodes, source[:, None]], cov[:, nodes, source[:, None]])
    weights = is_target[:, :, None] * into[:, :, None, :]
    weights -= (is_path * paths[:, target[:, None], nodes])[..., None] * is_source[:, None, :]
    weights += is_source[:, :, None] * (~is_path * cov[:, target[:, None], nodes])[:, :, None, :]
    return weights.reshape(len(weights), len(target), -1)

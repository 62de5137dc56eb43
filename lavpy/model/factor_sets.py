"""Which exploratory blocks are rotated together, and whether the rest of the model allows their rotation."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lavpy.errors import ModelError, OptionError, listing, sentences, warn
from lavpy.model.compiled import Model
from lavpy.model.constraints import Constraints
from lavpy.model.rotating import FactorSet, Rotation, Turn, turned, turns_in
from lavpy.model.template import Implied, Template
from lavpy.partable.exploratory import ExploratoryBlock, exploratory_blocks
from lavpy.partable.table import ParameterTable, Row
from lavpy.rotation.gradient_projection import nearest_orthogonal, unit_columns
from lavpy.rotation.settings import BIFACTOR, TARGETS, Rotator, Settings
from lavpy.support.arrays import Floats
from lavpy.syntax.source import mistake

_ORTHOGONAL = "For uncorrelated factors pass rotation_args={'orthogonal': True}, and leave their covariances unsaid."


def plan_rotation(table: ParameterTable, settings: Settings) -> Rotation:
    blocks, together = exploratory_blocks(table), list[list[ExploratoryBlock]]()
    if unknown := [key for key in settings.targets if isinstance(key, str) and all(key != b.name for b in blocks)]:
        raise OptionError(f"The rotation has a target for {listing(unknown)}, which is no efa() block of the model.")
    if (n_listed := sum(isinstance(key, int) for key in settings.targets)) and n_listed != len(table.groups):
        raise OptionError(f"The rotation has targets for {n_listed} groups, but the model has {len(table.groups)}.")
    for block in blocks:
        if partners := next((members for members in together if _share_loadings(table, members[0], block)), None):
            partners.append(block)
        else:
            together.append([block])
    factors = {(block.where.number, name) for block in blocks for name in block.factors}
    is_rotated = [any((table.block_of(row).number, end) in factors for end in (row.lhs, row.rhs)) for row in table.rows]
    rotation = Rotation(table, tuple(_factor_set(members, settings) for members in together), np.array(is_rotated))
    _check_restrictions(rotation)
    return rotation


def _share_loadings(table: ParameterTable, first: ExploratoryBlock, second: ExploratoryBlock) -> bool:
    """Whether two blocks must share a rotation: they have equal loadings for as many items as there are factors."""
    ours, theirs = ({tuple(table.rows[i].free for i in item) for item in block.loadings} for block in (first, second))
    return len(ours & theirs) >= len(first.factors)


def _factor_set(blocks: Sequence[ExploratoryBlock], settings: Settings) -> FactorSet:
    first = blocks[0]
    p, m = len(first.items), len(first.factors)
    if settings.method in BIFACTOR and m == 2:
        raise OptionError(f"A bifactor rotation needs a general factor and two or more others, but {first} has two.")
    residuals = []
    for where in (block.where for block in blocks if set(block.items) == set(first.items)):
        variances = {row.lhs: i for i, row in zip(where.positions, where.rows, strict=True) if row.is_variance}
        residuals.append([variances[item] for item in first.items])
    target = _target(first, settings) if settings.method in TARGETS and m > 1 else None
    return FactorSet(tuple(blocks), np.array(residuals), Rotator.of(settings, p, m, target))


def _target(block: ExploratoryBlock, settings: Settings) -> Floats:
    given = next((settings.targets[k] for k in (block.name, block.where.group, None) if k in settings.targets), None)
    if given is None:
        raise OptionError(f"The rotation has no target for {block}.")
    if given.values.shape != (len(block.items), len(block.factors)):
        raise OptionError(
            f"The target of {block} needs a row for each of {len(block.items)} items and a column for each of "
            f"{len(block.factors)} factors, but it is {given.values.shape[0]} by {given.values.shape[1]}."
        )
    if given.items and (absent := [item for item in block.items if item not in given.items]):
        raise OptionError(f"The target of {block} has named rows, but none for {listing(absent)}.")
    values = given.values[[given.items.index(item) for item in block.items]] if given.items else given.values
    if given.factors and set(given.factors) == set(block.factors):
        return values[:, [given.factors.index(factor) for factor in block.factors]]
    return values


def own_covariances(block: ExploratoryBlock) -> Iterator[Row]:
    """The variances and covariances among a block's factors."""
    return (row for row in block.where.rows if row.op == "~~" and {row.lhs, row.rhs} <= set(block.factors))


def _check_restrictions(rotation: Rotation) -> None:
    table = rotation.table
    for factor_set in rotation.sets:
        for row in own_covariances(factor_set.blocks[0]):
            if row.is_variance and (row.free or row.ustart != 1):
                raise mistake(row.rhs_span, f"'{row}' sets the scale of an efa() factor, so it must be fixed at 1.")
            if row.is_variance:
                continue
            if factor_set.rotator.settings.orthogonal and (row.free or row.ustart != 0):
                advice = "Leave it unsaid, or choose an oblique rotation."
                raise mistake(row.rhs_span, f"The rotation is orthogonal, so '{row}' is 0.", advice)
            if not factor_set.rotator.settings.orthogonal and not row.free:
                raise mistake(row.rhs_span, f"The rotation is oblique, so '{row}' cannot be fixed.", _ORTHOGONAL)
    free = [row for row, turns in zip(table.rows, rotation.is_rotated, strict=True) if turns and row.free]
    for row in free:
        if (row.lower, row.upper) != (-math.inf, math.inf):
            raise mistake(row.rhs_span, f"'{row}' changes when its efa() block is rotated, so it cannot have bounds.")
    if started := [row for row in free if not math.isnan(row.ustart)]:
        warn(f"The start value of {listing(started)} is not used, because an efa() block is fitted unrotated.")
    if table.constraints:
        involved = Constraints(table, table.constraints, np.ones(table.n_free)).involved
        for relation, flags in zip(table.constraints, involved, strict=True):
            if concerned := [row for row in free if flags[row.free - 1]]:
                problem = f"'{concerned[0]}' changes when its efa() block is rotated, so it cannot be constrained."
                raise mistake(relation.span, problem, "To test an equality, use wald_test().")


def check_invariance(model: Model, rotation: Rotation) -> None:
    """Raise an error if rotation would change the fit. This tries a random rotation at random parameter values."""
    random, turns = np.random.default_rng(0), []
    for factor_set in rotation.sets:
        m = len(factor_set.blocks[0].factors)
        matrix = random.standard_normal((1, m, m)) if m > 1 else -np.ones((1, 1, 1))
        obliqueness = 0.0 if factor_set.rotator.settings.orthogonal else random.random((m, m)) / m / 2
        turns.append(Turn(unit_columns(nearest_orthogonal(matrix) + obliqueness).mT, None))
    theta, first_of = random.uniform(0.2, 0.8, (1, len(model.start))), dict[int, tuple[Row, float]]()
    for number, template in enumerate(model.templates):
        paths, cov = template.fill(theta).swapaxes(0, 1)
        after = turned(Implied(paths, cov, paths, cov), turns_in(rotation, number, template.nodes, turns))[0]
        matrices = np.stack(after[:2], axis=1)
        for position, value in zip(template.rows.tolist(), template.row_values(matrices)[0].tolist(), strict=True):
            row = rotation.table.rows[position]
            first, wanted = first_of.setdefault(row.free, (row, value)) if row.free else (row, row.ustart)
            if abs(value - wanted) > 1e-8 and not (row.exo or row.derived):
                raise _cannot_hold(row, first)
        _check_absent_cells(template, matrices[0], rotation.table.blocks[number].rows)


def _cannot_hold(row: Row, first: Row) -> ModelError:
    if row.free:
        advice = "Equate the parameters of all factors of a block, and only together with their loadings."
        return mistake(row.rhs_span, f"Rotating the efa() block would make '{first}' and '{row}' unequal.", advice)
    advice = (
        "Where equal loadings set the factors' scale, free their variances with NA*, or equate their covariances too."
        if row.is_variance
        else "Free it with NA*, or fix it at 0 for all factors of the block."
    )
    return mistake(row.rhs_span, f"Rotating the efa() block would change '{row}', which is fixed.", advice)


def _check_absent_cells(template: Template, matrices: Floats, rows: Sequence[Row]) -> None:
    is_extra, in_s = np.abs(matrices) > 1e-8, ~template.is_path
    is_extra[in_s.astype(np.intp), template.target, template.source] = False
    is_extra[1, template.source[in_s], template.target[in_s]] = False
    indicators, lacking = {row.rhs for row in rows if row.op == "=~"} & set(template.nodes[: template.n_observed]), []
    for is_covariance, i, j in np.argwhere(is_extra).tolist():
        to, of = template.nodes[i], template.nodes[j]
        if not is_covariance:
            lacking.append(f"{of} =~ {to}" if to in indicators else f"{to} ~ {of}")
        elif i > j:
            lacking.append(f"{of} ~~ {to}")
    if lacking:
        raise ModelError(
            sentences(
                "Rotation mixes the factors of an efa() block, so all must have the same paths and covariances,",
                f"and none can predict another. The model lacks {listing(lacking)}.",
            )
        )

"""Which fixed values only set a latent variable's scale or origin, and so give way to equalities that do the same.

Replacing a factor or an ordinal variable's latent response v by (1 + s) v + o changes parameters, but not what the
model says about the data. Each fixed value and each equality is a linear restriction on all these s and o. A fixed
value identifies the model as long as it forbids a change that the other restrictions allow.
"""

from collections.abc import Collection, Sequence

import numpy as np
import scipy

from lavpy.partable.table import ParameterTable, Row, TableBlock
from lavpy.support.arrays import Floats

_ROUNDING = 1e-9


def superseded(configural: ParameterTable, restricted: ParameterTable, candidates: Collection[str]) -> set[str]:
    """The names of the `candidates` that identify the configural model, but would restrict the other one."""
    found: set[str] = set()
    for before, after in zip(configural.blocks, restricted.blocks, strict=True):
        if any(row.name in candidates for row in after.rows):
            needed_before, _ = _needed_and_spare(configural, before, candidates)
            _, spare_after = _needed_and_spare(restricted, after, needed_before)
            found |= spare_after
    return found


def _needed_and_spare(
    table: ParameterTable, block: TableBlock, candidates: Collection[str]
) -> tuple[set[str], set[str]]:
    """The names of the block's fixed candidates that the model needs, and of those that it can do without."""
    parameters: dict[str, list[Row]] = {}
    for row in block.rows:
        if not row.derived and not row.is_phantom:
            parameters.setdefault(row.label or row.name, []).append(row)
    outside_labels = {row.label for row in table.rows if row.block != (block.group, block.level)}
    changes = _derivatives(block, list(parameters.values()))
    restrictions, optional = [], []
    for key, (first, *others) in parameters.items():
        restrictions += [changes[row.name] - changes[first.name] for row in others]
        if key not in outside_labels and not first.free and all(row.name in candidates for row in parameters[key]):
            optional.append(parameters[key])
        elif key in outside_labels or not first.free:
            restrictions.append(changes[first.name])
    needed, spare = set[str](), set[str]()
    no_restriction = np.zeros_like(next(iter(changes.values())))  # keeps the matrix from being empty
    allowed = scipy.linalg.null_space(np.array([*restrictions, no_restriction]), _ROUNDING)
    for rows in sorted(optional, key=lambda rows: _precedence(rows[0], block)):
        change = changes[rows[0].name] @ allowed
        if np.linalg.norm(change) > _ROUNDING:
            allowed = allowed @ scipy.linalg.null_space(change[None])
            needed |= {row.name for row in rows}
        else:
            spare |= {row.name for row in rows}
    return needed, spare


def _precedence(row: Row, block: TableBlock) -> int:
    """Where there is a choice, the earliest stays fixed: an item's scale, a factor's, its mean, an item's intercept."""
    is_factor = row.lhs in block.roles.latent
    if row.op == "~1":
        return 2 if is_factor else 3
    return 1 if is_factor else 0


def _derivatives(block: TableBlock, parameters: Sequence[Sequence[Row]]) -> dict[str, Floats]:
    """Each row's derivatives by every s and o, where the free parameters have arbitrary values."""
    latent = dict.fromkeys([*block.roles.latent, *(row.lhs for row in block.rows if row.op == "|")])
    names = dict.fromkeys([*latent, *block.roles.observed])
    # A continuous observed variable keeps its scale and origin, so its vectors are zero.
    scale, origin = (dict(zip(names, vectors, strict=True)) for vectors in _unit_vectors(len(names), len(latent)))
    random, changes = np.random.default_rng(0), {}
    inherited = {name: np.zeros_like(origin[name]) for name in names}  # the shifts that paths pass on to each mean
    for rows in parameters:
        value = random.uniform(0.5, 1.5) if rows[0].free or rows[0].exo else rows[0].ustart
        for row in rows:
            if row.op in ("=~", "~", "<~"):
                effect, cause = (row.rhs, row.lhs) if row.op == "=~" else (row.lhs, row.rhs)
                changes[row.name] = value * (scale[effect] - scale[cause])
                inherited[effect] += value * origin[cause]
            elif row.op in ("~~", "~*~"):
                changes[row.name] = value * (scale[row.lhs] + scale[row.rhs])
            else:
                changes[row.name] = value * scale[row.lhs] + origin[row.lhs]
    intercepts = (row for rows in parameters for row in rows if row.op == "~1")
    return changes | {row.name: changes[row.name] - inherited[row.lhs] for row in intercepts}


def _unit_vectors(n_variables: int, n_latent: int) -> list[Floats]:
    """For each variable, the vector that picks its s from all s and o, and the one that picks its o."""
    identity, zeros = np.eye(n_variables, n_latent), np.zeros((n_variables, n_latent))
    return [np.hstack([identity, zeros]), np.hstack([zeros, identity])]

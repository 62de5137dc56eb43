"""Several groups: which formulas each has, and which parameters they share."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from lavpy.errors import OptionError, did_you_mean, sentences
from lavpy.partable.labels import position_label
from lavpy.partable.levels import formulas_by_level
from lavpy.partable.roles import Roles
from lavpy.partable.table import Row, cell
from lavpy.syntax.source import mistake
from lavpy.syntax.statements import BlockHeader, Formula, ParsedModel, Relation

GROUP_EQUAL = (
    "loadings",
    "composite.weights",
    "intercepts",
    "means",
    "thresholds",
    "regressions",
    "residuals",
    "residual.covariances",
    "lv.variances",
    "lv.covariances",
)


@dataclass(frozen=True)
class Grouping:
    labels: tuple[str, ...] = ("",)
    equal: tuple[str, ...] = ()  # kinds from GROUP_EQUAL
    partial: tuple[str, ...] = ()  # parameters exempt from `equal`, such as "f=~x2"


def count_blocks(model: ParsedModel) -> int:
    """How many 'group:' blocks the model has."""
    return len({s.name for s in model.statements if isinstance(s, BlockHeader) and s.kind == "group"})


def formulas_by_block(model: ParsedModel, labels: Sequence[str]) -> dict[tuple[int, int], list[Formula]]:
    """The formulas of each group and level, both of which count from 1."""
    return {
        (group, level): formulas
        for group, statements in enumerate(_statements_by_group(model, labels), start=1)
        for level, formulas in enumerate(formulas_by_level(statements), start=1)
    }


def _statements_by_group(model: ParsedModel, labels: Sequence[str]) -> list[list[Formula | BlockHeader]]:
    """Blocks belong to the groups that they name or, if they name none, to the groups in order."""
    blocks: dict[str, list[Formula | BlockHeader]] = {}
    leading: list[Formula | BlockHeader] = []
    current = leading
    for statement in model.statements:
        if isinstance(statement, BlockHeader) and statement.kind == "group":
            for first in leading:
                what, span = ("formula", first.lhs_span) if isinstance(first, Formula) else ("level", first.span)
                raise mistake(span, f"This {what} stands before the first 'group:' line.", "Repeat it in each block.")
            current = blocks.setdefault(statement.name, [])
        elif not isinstance(statement, Relation):
            current.append(statement)
    if not blocks:
        return [leading] * len(labels)
    if len(blocks) != len(labels):
        header = next(s for s in model.statements if isinstance(s, BlockHeader) and s.kind == "group")
        advice = "Write one block for each group." if len(labels) > 1 else "Name the grouping column with group=."
        raise mistake(
            header.span, f"The model has {len(blocks)} 'group:' blocks, but the data have {len(labels)}.", advice
        )
    # "group: 1" is the first group, as in lavaan, even if another group's label is 1.
    by_name = set(blocks) == set(labels) and list(blocks) != [str(number + 1) for number in range(len(blocks))]
    return [blocks[label] for label in labels] if by_name else list(blocks.values())


def share_across_groups(
    rows: Sequence[Row], roles: Mapping[tuple[int, int], Roles], grouping: Grouping, with_equal: Collection[int]
) -> list[Row]:
    """Give one label to the rows that `group_equal` makes equal.

    As in lavaan, it leaves alone the rows that have a label, and those at the positions `with_equal`, which say
    equal(). A row that equal() only names is shared like any other.
    """
    exempt, sharing = exempt_cells(rows, grouping.partial, "group_partial"), defaultdict(list)
    for position, row in enumerate(rows):
        key = cell(row.lhs, row.op, row.rhs)
        is_left_alone = row.label or position in with_equal or key in exempt
        if not is_left_alone and _kind(row, roles[row.block]) in grouping.equal:
            sharing[key, row.level].append(position)
    labelled = list(rows)
    for positions in sharing.values():
        if len(positions) > 1 and any(rows[position].free for position in positions):
            for position in positions:
                labelled[position] = rows[position]._replace(label=position_label(positions[0]))
    return labelled


def _kind(row: Row, roles: Roles) -> str:
    is_latent = row.lhs in roles.latent
    if row.op in ("~~", "~1") and row.lhs in roles.covariates:
        return ""
    if row.op == "~1":
        return "means" if is_latent else "intercepts"
    if row.is_variance:
        return "lv.variances" if is_latent else "residuals"
    if row.op == "~~":
        return "lv.covariances" if is_latent else "residual.covariances"
    return {"=~": "loadings", "<~": "composite.weights", "~": "regressions", "|": "thresholds"}.get(row.op, "")


def exempt_cells(rows: Sequence[Row], partial: Sequence[str], option: str) -> set[tuple[str, str, str]]:
    """The parameters that an option such as `group_partial` names."""
    if not partial:
        return set()
    cells = {f"{row.lhs}{row.op}{row.rhs}": cell(row.lhs, row.op, row.rhs) for row in rows}
    cells |= {f"{row.rhs}~~{row.lhs}": cell(row.lhs, row.op, row.rhs) for row in rows if row.op == "~~"}
    names = [re.sub(r"\s", "", name) for name in partial]
    for name in names:
        if name not in cells:
            raise OptionError(
                sentences(f"{option} names '{name}', which is no parameter of the model.", did_you_mean(name, cells))
            )
    return {cells[name] for name in names}

"""Two-level models: which formulas each level has, and where a variable's mean lies.

A variable that both levels name is *split*: each case's value is its cluster's part plus a part of its own.
"""

from collections.abc import Mapping, Sequence

from lavpy.errors import ModelError, NotSupportedError, listing
from lavpy.partable.roles import Roles
from lavpy.partable.table import ParameterTable, Row
from lavpy.refusals import named, refuse_clashes
from lavpy.syntax.source import mistake
from lavpy.syntax.statements import BlockHeader, Formula, ParsedModel

LEVEL_NUMBERS = {"1": 1, "within": 1, "2": 2, "between": 2}


def has_levels(model: ParsedModel) -> bool:
    return any(isinstance(statement, BlockHeader) and statement.kind == "level" for statement in model.statements)


def level_number(name: object) -> int:
    if (number := LEVEL_NUMBERS.get(str(name).lower().removesuffix(".0"))) is None:
        raise ModelError(f"level is {name!r}, not one of {listing(LEVEL_NUMBERS)}.")
    return number


def formulas_by_level(statements: Sequence[Formula | BlockHeader]) -> list[list[Formula]]:
    """One group's formulas. Levels go by their names if these are the usual ones, and else come in order."""
    blocks: dict[str, list[Formula]] = {}
    leading: list[Formula] = []
    current, headers = leading, dict[str, BlockHeader]()
    for statement in statements:
        if isinstance(statement, Formula):
            current.append(statement)
        elif leading:
            problem = "This formula stands before the first 'level:' line."
            raise mistake(leading[0].lhs_span, problem, "Move it to the level that it belongs to.")
        else:
            current = blocks.setdefault(statement.name, [])
            headers.setdefault(statement.name, statement)
    if not blocks:
        return [leading]
    last = list(headers.values())[-1]
    if len(blocks) > 2:
        raise NotSupportedError(f"The model has the levels {listing(blocks)}, but more than two are not supported.")
    if len(blocks) == 1:
        advice = "Write both 'level: 1' and 'level: 2', or neither: cluster= alone gives cluster-robust errors."
        raise mistake(last.span, "The model has only one level.", advice)
    for name, formulas in blocks.items():
        if not formulas:
            raise mistake(headers[name].span, "This level has no formula.", "A variance is enough, as in 'y ~~ y'.")
    first, second = blocks
    is_reversed = LEVEL_NUMBERS.get(first.lower()) == 2 or LEVEL_NUMBERS.get(second.lower()) == 1
    return [blocks[second], blocks[first]] if is_reversed else [blocks[first], blocks[second]]


def with_means_at_one_level(rows: list[Row], roles: Mapping[tuple[int, int], Roles]) -> list[Row]:
    """The defaults of single-level models, changed so that a split variable's mean is the second level's.

    At the first level, split variables are `centred`, as are factors with no other indicators. With `m ~ x` there,
    x's mean reaches m, so m's cluster part is `displaced` from the sample's mean, and cannot be fixed at it.
    """
    for group in (group for group, level in roles if level == 2):
        within, within_rows = roles[group, 1], [row for row in rows if row.block == (group, 1)]
        split = set(within.observed) & set(roles[group, 2].observed)
        unsplit = set(within.observed) - split
        measured_by_unsplit = {row.lhs for row in within_rows if row.op == "=~" and row.rhs in unsplit}
        centred = split | (set(within.latent) - measured_by_unsplit)
        has_means = unsplit or any(row.user and row.op == "~1" for row in within_rows)
        displaced = split - set(within.covariates) if has_means else set()
        for position, row in enumerate(rows):
            if row.group != group or row.op != "~1" or row.user:
                continue
            if row.level == 1 and row.lhs in centred and not row.exo:
                rows[position] = row.fixed_at(0.0)
            elif row.level == 2 and row.lhs in displaced and row.exo:
                rows[position] = row.freed()._replace(exo=False)
    return rows


def split_variables(table: ParameterTable, group: int) -> list[str]:
    """The variables that both levels of a group name. `group` counts from 0."""
    first, *others = (block.roles.observed for block in table.groups[group])
    return [name for name in first if others and name in others[0]]


def check_levels(table: ParameterTable) -> None:
    if {tuple(block.level for block in blocks) for blocks in table.groups} != {(1, 2)}:
        raise ModelError("In a two-level model every group needs both levels, numbered 1 and 2.")
    has_thresholds = any(row.op in ("|", "~*~") for row in table.rows)
    refuse_clashes(table.features | (named("ordinal data") if has_thresholds else {}))
    for within, between in ((first.roles, second.roles) for first, second in table.groups):
        if mixed := {*within.latent} & {*between.observed} | {*within.observed} & {*between.latent}:
            raise ModelError(
                f"{listing(sorted(mixed))} is a latent variable at one level, but has no indicators at the other. "
                "A latent variable belongs to its level: define it with '=~' in each block that uses it."
            )

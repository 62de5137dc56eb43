"""The rows of exploratory blocks as the user sees them: every loading is free, and the factors have variance 1."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from lavpy.errors import listing
from lavpy.partable.table import ParameterTable, Row, TableBlock, cell
from lavpy.syntax.source import mistake
from lavpy.syntax.statements import Formula


class ExploratoryBlock(NamedTuple):
    """The factors of one efa() name in one block of the table."""

    name: str
    where: TableBlock
    factors: tuple[str, ...]
    items: tuple[str, ...]
    loadings: list[list[int]]  # positions in the table, by item and factor

    def __str__(self) -> str:
        return f'efa("{self.name}")' + (f" in group {self.where.group}" if self.where.group > 1 else "")


def block_name(formula: Formula) -> str:
    """The name in the formula's efa() modifier, or "" if it has none."""
    if not (names := formula.modifiers.efa):
        return ""
    if formula.op != "=~" or len(names) > 1 or not names[0]:
        problem = "efa() takes one name, and marks a factor on the left of '=~'."
        raise mistake(formula.lhs_span, problem, 'Write efa("a")*f1 + efa("a")*f2 =~ x1 + x2 + ...')
    return names[0]


def with_exploratory_defaults(rows: list[Row], orthogonal: bool, equal: Sequence[str]) -> list[Row]:
    """One block's completed rows. `equal` are the kinds of parameter that it shares with the first group."""
    names = {row.lhs: row.efa for row in rows if row.efa}
    if not names:
        return rows
    present = {cell(row.lhs, row.op, row.rhs) for row in rows}
    pairs = ((a, b) for a, b in combinations(names, 2) if names[a] == names[b] and cell(a, "~~", b) not in present)
    end = 1 + max(i for i, row in enumerate(rows) if row.user or row.op == "~~")
    added = [Row(a, "~~", b, rows[0].group, level=rows[0].level) for a, b in pairs]
    inherits_scale = "loadings" in equal

    def by_default(row: Row) -> Row:
        if row.lhs not in names:
            return row
        if row.marker:
            return row.freed()
        if row.is_variance:
            return row.freed() if inherits_scale and "lv.variances" not in equal else row.fixed_at(1.0)
        if row.op == "~~" and row.rhs in names and not row.user and orthogonal:
            differs = inherits_scale and "lv.covariances" not in equal and names[row.lhs] == names[row.rhs]
            return row if differs else row.fixed_at(0.0)
        return row

    return list(map(by_default, [*rows[:end], *added, *rows[end:]]))


def exploratory_blocks(table: ParameterTable) -> list[ExploratoryBlock]:
    found = []
    for where in table.blocks:
        by_name: dict[str, dict[tuple[str, str], int]] = {}
        owners: dict[str, str] = {}
        for position, row in zip(where.positions, where.rows, strict=True):
            if row.efa:
                _check_loading(row, where, owners.setdefault(row.lhs, row.efa))
                by_name.setdefault(row.efa, {})[row.lhs, row.rhs] = position
        found += [_block(table, name, where, positions) for name, positions in by_name.items()]
    return found


def _check_loading(row: Row, where: TableBlock, owner: str) -> None:
    if row.op != "=~":
        raise mistake(row.lhs_span, f"'{row}' is no loading, so it cannot belong to an efa() block.")
    if owner != row.efa:
        raise mistake(row.lhs_span, f"'{row.lhs}' is in two efa() blocks, '{owner}' and '{row.efa}'.")
    if row.rhs in where.roles.latent:
        raise mistake(row.rhs_span, f"The indicators of an efa() block must be observed, but '{row.rhs}' is latent.")
    if not row.free:
        advice = "To draw it towards a value, use rotation='target'; to fix it, make the factor confirmatory."
        raise mistake(row.rhs_span, f"'{row}' is rotated with its efa() block, so it cannot be fixed.", advice)


def _block(table: ParameterTable, name: str, where: TableBlock, at: dict[tuple[str, str], int]) -> ExploratoryBlock:
    factors, items = (tuple(dict.fromkeys(names)) for names in zip(*at, strict=True))
    for factor in factors:
        if lacking := [item for item in items if (factor, item) not in at]:
            problem = (
                f"The factors of efa(\"{name}\") must share all indicators, but '{factor}' lacks {listing(lacking)}."
            )
            raise mistake(table.span_of(factor), problem)
    if len(factors) >= max(len(items), 2):
        problem = f'efa("{name}") has too many factors for its items: {len(factors)} for {len(items)}.'
        raise mistake(table.span_of(factors[-1]), problem, describe_most_factors(len(items)))
    return ExploratoryBlock(name, where, factors, items, [[at[factor, item] for factor in factors] for item in items])


def most_factors(n_items: int) -> int:
    """Ledermann's bound: more factors have more parameters than the items have variances and covariances."""
    return max(m for m in range(n_items + 1) if (n_items - m) ** 2 >= n_items + m)


def describe_most_factors(n_items: int) -> str:
    most = most_factors(n_items)
    if not most:
        return "By itself, a factor needs at least three items."
    return f"By themselves, {n_items} items identify at most {count_factors(most)}."


def count_factors(count: int) -> str:
    return "1 factor" if count == 1 else f"{count} factors"

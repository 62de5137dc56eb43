"""Parameters that are named in text, to be added to a model."""

from lavpy.errors import ModelError
from lavpy.partable.table import ParameterTable, Row, cell
from lavpy.syntax.parser import parse
from lavpy.syntax.source import mistake
from lavpy.syntax.statements import NO_MODIFIERS, Formula


def rows_to_add(table: ParameterTable, text: str) -> list[Row]:
    """The parameters that `text` names, in every block where they are not yet free."""
    rows: dict[tuple[str, str, str, int], Row] = {}
    taken = {
        (*cell(row.lhs, row.op, row.rhs), block.number)
        for block in table.blocks
        for row in block.rows
        if row.free or row.exo
    }
    for formula in parse(text).statements:
        if not isinstance(formula, Formula) or formula.modifiers != NO_MODIFIERS:
            raise ModelError(f"add must name parameters without modifiers, such as 'x1 ~~ x2', not '{formula}'.")
        link = formula.lhs, formula.op, formula.rhs
        found = {
            (*cell(*link), block.number): Row(*link, block.group, level=block.level)
            for block in table.blocks
            if {formula.lhs, formula.rhs} <= {*block.roles.observed, *block.roles.latent, ""}
            and (formula.op in ("=~", "~", "~~") or (formula.op == "~1" and table.has_means))
        }
        if not found.keys() - taken:
            problem = "is already in the model" if found else "names a variable or mean structure that the model lacks"
            raise mistake(formula.lhs_span.through(formula.rhs_span), f"This parameter {problem}.")
        rows |= {key: row for key, row in found.items() if key not in taken}
    if not rows:
        raise ModelError("add names no parameter.")
    return list(rows.values())

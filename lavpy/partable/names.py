"""Checking a model's names against the columns of the data."""

import re
from collections.abc import Collection

from lavpy.errors import did_you_mean, listing, warn
from lavpy.partable.table import ParameterTable
from lavpy.syntax.source import mistake, pointing


def check_names(table: ParameterTable, columns: Collection[str], source: str) -> None:
    """Raise an error for an observed variable that is not in `source`, and warn of names with two meanings."""
    latent = {name: None for roles in table.roles for name in roles.latent}
    for name in dict.fromkeys(name for roles in table.roles for name in roles.observed):
        absent = [] if name in columns else [part for part in name.split(":") if part not in columns]
        if absent:
            advice = _renaming(absent[0], columns) or did_you_mean(absent[0], [*latent, *columns])
            advice = advice or f"The columns are {listing(columns, 20)}."
            problem = f"'{absent[0]}' is neither a column of {source} nor a latent variable."
            raise mistake(table.span_of(name), problem, advice)
    for name in latent:
        if name in columns:
            problem = f"'{name}' is a latent variable here, so the column of that name is not used."
            warn(pointing(table.span_of(name), problem, "Rename the latent variable to make that plain."))
    warn_of_variables_as_labels(table, columns)


def _renaming(name: str, columns: Collection[str]) -> str:
    """R turns a column such as 'Q 1' into Q.1 by itself, and a model cannot name it as it stands."""
    for column in columns:
        if not re.fullmatch(r"(?!\d)[\w.]+", column) and _letters(name) in (_letters(column), "x" + _letters(column)):
            return f"A model cannot name the column '{column}'. Rename it: data.rename(columns={ {column: name} })."
    return ""


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def warn_of_variables_as_labels(table: ParameterTable, columns: Collection[str] = ()) -> None:
    """`y ~ x1*x2` labels the coefficient of x2; R's lm() would read it as a product."""
    for row in table.rows:
        if not row.label or row.op not in ("~", "=~"):
            continue
        if row.label in columns or row.label in table.block_of(row).roles.observed:
            warn(
                pointing(
                    row.rhs_span,
                    f"'{row.label}' is a variable, but before '*' it only labels the coefficient of '{row.rhs}'.",
                    f"For their product write {row.label}:{row.rhs}; for a label, choose another name.",
                )
            )

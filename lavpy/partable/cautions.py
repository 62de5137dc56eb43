"""Warnings about defaults that are legal, but seldom what the model's author meant."""

from lavpy.errors import listing, warn
from lavpy.partable.levels import split_variables
from lavpy.partable.roles import Roles
from lavpy.partable.table import ParameterTable, Row, TableBlock, cell


def warn_of_surprising_defaults(table: ParameterTable) -> None:
    found = (
        check(_rows_to_check(table, block), block.roles)
        for block in table.blocks
        for check in (_uncorrelated_predictors, _zero_intercepts, _ranges_as_products)
    )
    for message in dict.fromkeys(filter(None, found)):
        warn(message)


def _rows_to_check(table: ParameterTable, block: TableBlock) -> list[Row]:
    """The block's rows, less the intercepts of split variables within clusters, which are meant to be zero."""
    split = split_variables(table, block.group - 1) if block.level == 1 else []
    return [row for row in block.rows if row.op != "~1" or row.lhs not in split] if split else block.rows


def _uncorrelated_predictors(rows: list[Row], roles: Roles) -> str:
    predictors = (*roles.modelled_covariates, *roles.covariates)
    for name in roles.modelled_covariates:
        cells = {cell(row.lhs, row.op, row.rhs) for row in rows}
        if unrelated := [other for other in predictors if other != name and cell(name, "~~", other) not in cells]:
            return (
                f"The model gives the predictor '{name}' a variance, covariance or mean, so it loses its default "
                f"covariances and is taken to be uncorrelated with {listing(unrelated)}. "
                f"If that is not meant, add '{name} ~~ {' + '.join(unrelated)}' or remove that part of the model."
            )
    return ""


def _zero_intercepts(rows: list[Row], roles: Roles) -> str:
    """Zero is the usual intercept of a growth model's indicators, but seldom meant for other variables."""
    zero = [row.lhs for row in rows if row.op == "~1" and not (row.user or row.free or row.exo)]
    has_latent_mean = any(row.op == "~1" and row.lhs in roles.latent and row.lhs not in zero for row in rows)
    ordinal = {row.lhs for row in rows if row.op == "|"}
    names = [
        name
        for name in zero
        if name in roles.observed and name not in ordinal and not (has_latent_mean and name in roles.indicators)
    ]
    if not names:
        return ""
    return (
        f"The intercept or mean of {listing(names)} is fixed at zero by default, which distorts the fit unless "
        f"it is zero. Free it with '{names[0]} ~ 1', or confirm it with '{names[0]} ~ 0*1'."
        + (" For covariates, fixed_x=True also helps." if set(names) & set(roles.covariates) else "")
    )


def _ranges_as_products(rows: list[Row], roles: Roles) -> str:
    """'x1:x5' as an indicator is probably meant as a range, unless x1 and x5 are in the model too."""
    for name in roles.indicators:
        if ":" in name and not set(name.split(":")) <= set(roles.observed):
            return f"The indicator '{name}' is a product, not a range. For several indicators, list each with '+'."
    return ""

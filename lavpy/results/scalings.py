"""The standardizations that a user can ask for by name."""

from typing import cast

from lavpy.errors import listing, warn
from lavpy.model.reporting import Scaling
from lavpy.options.values import choice, flag
from lavpy.partable.table import ParameterTable

STANDARDIZATIONS: tuple[Scaling, ...] = ("std.all", "std.lv", "std.nox")


def named_scaling(table: ParameterTable, argument: str, value: object) -> Scaling:
    scaling = cast(Scaling, choice(argument, value, STANDARDIZATIONS))
    warn_if_same_as_std_all(table, scaling)
    return scaling


def asked_scaling(table: ParameterTable, standardized: object) -> Scaling:
    """The scaling that the argument `standardized`, a name or a flag, asks for."""
    if isinstance(standardized, str):
        return named_scaling(table, "standardized", standardized)
    return "std.all" if flag("standardized", standardized) else "raw"


def warn_if_same_as_std_all(table: ParameterTable, scaling: Scaling, subject: str = "std.nox equals std.all") -> None:
    if scaling != "std.nox" or any(row.exo or row.estimated_exo for row in table.rows):
        return
    covariates = (name for roles in table.roles for name in (*roles.covariates, *roles.modelled_covariates))
    if names := dict.fromkeys(covariates):
        warn(
            f"{subject} here: it leaves only fixed covariates unscaled, and this fit estimates the variances of "
            f"{listing(names)}. That comes with fixed_x=False, aux, least squares, or a moment of theirs in the model. "
            "For an effect per unit of a covariate, divide by its standard deviation."
        )

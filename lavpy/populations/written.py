"""Model text as a population: the value of every parameter, whether it is written or not."""

import math
from dataclasses import replace

import numpy as np

from lavpy.errors import ModelError, listing, quietly, warn
from lavpy.partable.build import build_table
from lavpy.partable.defaults import Defaults
from lavpy.partable.groups import Grouping
from lavpy.partable.roles import Roles
from lavpy.partable.table import ParameterTable, Row
from lavpy.populations.products import moments_of
from lavpy.populations.subpopulation import Subpopulation
from lavpy.syntax.statements import BlockHeader, Formula, ParsedModel

_UNSPECIFIED_LOADING = 0.7  # lavaan's value
_DEFAULTS = Defaults(meanstructure=True, auto_var=True)


def group_labels(model: ParsedModel) -> tuple[str, ...]:
    """The names of the 'group:' blocks, or else a number for each of the values in c(...)."""
    labels = tuple(dict.fromkeys(s.name for s in model.statements if isinstance(s, BlockHeader) and s.kind == "group"))
    if not labels:
        modifiers = (
            values for s in model.statements if isinstance(s, Formula) for values in s.modifiers.given().values()
        )
        labels = tuple(str(number + 1) for number in range(max(map(len, modifiers), default=1)))
    return labels if len(labels) > 1 else ("",)


def valued_table(model: ParsedModel, labels: tuple[str, ...]) -> ParameterTable:
    """As in lavaan, a variance without a value is 1, a loading 0.7, and anything else 0."""
    has_items = any(isinstance(s, Formula) and s.op == "|" for s in model.statements)
    table = _table_with_items(model, labels) if has_items else build_table(model, _DEFAULTS, Grouping(labels))
    if table.constraints:
        raise ModelError("A population model gives values, so it cannot have constraints with '==', '<' or '>'.")
    if vague := [row for row in table.rows if (row.user or row.op == "|") and math.isnan(row.ustart)]:
        warn(
            f"The population model gives no value for {listing(vague)}. Loadings are taken to be "
            f"{_UNSPECIFIED_LOADING}, variances 1 and the rest 0. Write values as in 'y ~ 0.3*x'."
        )
    return replace(table, rows=tuple(map(_with_value, table.rows)))


def _with_value(row: Row) -> Row:
    default = 1.0 if row.is_variance or row.op == "~*~" else _UNSPECIFIED_LOADING if row.op == "=~" else 0.0
    return row.fixed_at(default if math.isnan(row.ustart) else row.ustart)


def _table_with_items(model: ParsedModel, labels: tuple[str, ...]) -> ParameterTable:
    """Each ordinal item may state its residual variance or its scale factor, which no one parameterization allows."""
    with quietly():
        delta, theta = (
            build_table(model, replace(_DEFAULTS, parameterization=name), Grouping(labels))
            for name in ("delta", "theta")
        )
    rows = [scaled if row.op == "~*~" else row for scaled, row in zip(delta.rows, theta.rows, strict=True)]
    return replace(theta, rows=tuple(rows))


def with_response_scales(rows: list[Row], roles: Roles) -> list[Row]:
    """One block's rows, where each ordinal item's residual variance and scale factor agree.

    As in a fit, the scale factor is the inverse standard deviation of the latent response, given the covariates.
    """
    scales = {row.lhs: row for row in rows if row.op == "~*~"}
    if not scales:
        return rows
    stated = {row.lhs for row in rows if row.is_variance and row.user}
    if both := [name for name, row in scales.items() if row.user and name in stated]:
        raise ModelError(f"The population gives {listing(both)} a residual variance and a scale factor. Keep one.")
    unscaled = Subpopulation.of_rows(rows, roles)
    implied, items = unscaled.implied, [unscaled.names.index(name) for name in scales]
    covariates = [name for name in (*roles.covariates, *roles.modelled_covariates) if name not in scales]
    given = [unscaled.names.index(name) for name in covariates if set(name.split(":")).isdisjoint(roles.latent)]
    cov = moments_of(unscaled, unscaled.names)[1]
    cov = cov - cov[:, given] @ np.linalg.pinv(cov[np.ix_(given, given)]) @ cov[given]
    variances, effects = cov.diagonal()[items], implied.total_effects[0][np.ix_(items, items)] ** 2
    is_open, changes = np.array([name not in stated for name in scales]), np.zeros(len(items))
    gaps = np.array([row.ustart for row in scales.values()]) ** -2.0 - variances
    changes[is_open] = np.linalg.solve(effects[np.ix_(is_open, is_open)], gaps[is_open])
    residuals = implied.residual_cov[0].diagonal()[items] + changes
    if overfull := [name for name, left in zip(scales, residuals, strict=True) if left < -1e-12 and name not in stated]:
        raise ModelError(
            f"The paths into the ordinal {listing(overfull)} explain more than the whole variance of its latent "
            f"response, which is 1 unless stated. Make them smaller, or write '{overfull[0]} ~~ 1*{overfull[0]}'."
        )
    with np.errstate(all="ignore"):
        by_op = {"~~": np.where(is_open, np.maximum(residuals, 0.0), residuals)}
        by_op["~*~"] = (variances + effects @ changes) ** -0.5
    values = {(name, op, name): float(of_items[i]) for op, of_items in by_op.items() for i, name in enumerate(scales)}
    return [row.fixed_at(values.get((row.lhs, row.op, row.rhs), row.ustart)) for row in rows]

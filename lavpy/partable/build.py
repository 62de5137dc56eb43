"""Building the parameter table from a parsed model."""

from collections.abc import Sequence
from dataclasses import replace

from lavpy.errors import ModelError, NotSupportedError, listing, warn
from lavpy.partable.defaults import Defaults, complete
from lavpy.partable.labels import number_parameters, resolve_equal
from lavpy.partable.relations import check_relations
from lavpy.partable.roles import Roles, assign_roles
from lavpy.partable.support import refuse_unsupported
from lavpy.partable.table import ParameterTable, Row, cell
from lavpy.syntax.modifiers import merge
from lavpy.syntax.source import mistake, pointing
from lavpy.syntax.statements import NO_MODIFIERS, Formula, ParsedModel, Relation


def build_table(model: ParsedModel, defaults: Defaults, *, for_estimation: bool = True) -> ParameterTable:
    """The model's parameters, with those that `defaults` add."""
    refuse_unsupported(model)
    formulas = _merge_repeats([s for s in model.statements if isinstance(s, Formula)])
    if not formulas:
        raise ModelError("The model has no formula. Write one such as 'f =~ x1 + x2 + x3' or 'y ~ x'.")
    if any(formula.op == "~1" for formula in formulas):
        defaults = replace(defaults, meanstructure=True)
    formulas = _orient_covariances(formulas)
    roles = assign_roles(formulas)
    written = [Row(f.lhs, f.op, f.rhs, user=True, lhs_span=f.lhs_span, rhs_span=f.rhs_span) for f in formulas]
    rows = complete(written, roles, defaults)
    equal_to: dict[int, str] = {}
    for position, formula in enumerate(formulas):
        if formula.modifiers is not NO_MODIFIERS:
            rows[position], target = _modify(rows[position], formula)
            equal_to |= {position: target} if target else {}
    relations = [statement for statement in model.statements if isinstance(statement, Relation)]
    table = assemble(resolve_equal(rows, equal_to), (roles,), relations)
    if for_estimation:
        _warn_of_modelled_covariates(table, roles)
        _warn_of_zero_intercepts(table, roles)
    return table


def assemble(rows: Sequence[Row], roles: tuple[Roles, ...], relations: Sequence[Relation]) -> ParameterTable:
    """Number the parameters and check the whole."""
    definitions = tuple(relation for relation in relations if relation.op == ":=")
    constraints = tuple(relation for relation in relations if relation.op != ":=")
    check_relations(rows, definitions, constraints)
    table = ParameterTable(number_parameters(rows), roles, definitions, constraints)
    for group in roles:
        if not group.observed:
            raise ModelError("The model has no observed variable. Give its latent variables indicators with '=~'.")
        for name in group.observed:
            if ":" in name and set(name.split(":")) & set(group.latent):
                problem = f"Products of latent variables, such as '{name}', are not supported yet."
                raise NotSupportedError(pointing(table.span_of(name), problem))
    return table


def _merge_repeats(formulas: Sequence[Formula]) -> list[Formula]:
    """One formula for each parameter: `NA*x + a*x` gives x both modifiers."""
    merged: dict[tuple[str, str, str], Formula] = {}
    for formula in formulas:
        key = cell(formula.lhs, formula.op, formula.rhs)
        first = merged.setdefault(key, formula)
        if first.op != formula.op:
            problem = (
                f"'{formula.lhs} {formula.op} {formula.rhs}' is the same path as '{first.lhs} {first.op} {first.rhs}'."
            )
            raise mistake(formula.rhs_span, problem, "Keep one of them.")
        if first is not formula:
            merged[key] = replace(first, modifiers=merge(first.modifiers, formula.modifiers, formula.rhs_span))
    return list(merged.values())


def _orient_covariances(formulas: list[Formula]) -> list[Formula]:
    """Put the earlier variable on the left of '~~', latent before observed, as lavaan does."""
    if not any(f.op == "~~" and f.lhs != f.rhs for f in formulas):
        return formulas
    roles = assign_roles(formulas)
    rank = {name: position for position, name in enumerate((*roles.latent, *roles.observed))}
    return [
        Formula(f.rhs, f.op, f.lhs, f.modifiers, f.rhs_span, f.lhs_span)
        if f.op == "~~" and rank[f.rhs] < rank[f.lhs]
        else f
        for f in formulas
    ]


def _modify(row: Row, formula: Formula) -> tuple[Row, str | None]:
    """The row under the formula's modifiers, and the parameter that it is to equal, if any."""
    given = {}
    for kind, values in formula.modifiers.given().items():
        if len(values) > 1:
            problem = f"This modifier has {len(values)} values, one for each group, but there is one group."
            raise mistake(formula.rhs_span, problem, "Give one value.")
        given[kind] = values[0]
    if "fixed" in given:
        value = given["fixed"]
        row = row._replace(marker=False, free=int(value is None), ustart=float("nan") if value is None else value)
    if given.get("start") is not None:
        if row.free:
            row = row._replace(ustart=given["start"])
        elif given["start"] != row.ustart:
            problem = f"The start value of '{row}' is not used, because that parameter is fixed at {row.ustart:g}."
            warn(pointing(formula.rhs_span, problem, "To estimate it, add NA*; to fix it elsewhere, write value*."))
    plain = {kind: given[kind] for kind in ("label", "lower", "upper") if given.get(kind) is not None}
    return row._replace(**plain), given.get("equal")


def _warn_of_modelled_covariates(table: ParameterTable, roles: Roles) -> None:
    """Such a predictor silently loses its covariances with the other predictors."""
    predictors = (*roles.modelled_covariates, *roles.covariates)
    cells = {cell(row.lhs, row.op, row.rhs) for row in table.rows}
    for name in roles.modelled_covariates:
        unrelated = [other for other in predictors if other != name and cell(name, "~~", other) not in cells]
        if unrelated:
            warn(
                f"The model gives the predictor '{name}' a variance, covariance or mean, so it loses its default "
                f"covariances and is taken to be uncorrelated with {listing(unrelated)}. "
                f"If that is not meant, add '{name} ~~ {' + '.join(unrelated)}' or remove that part of the model."
            )
            return


def _warn_of_zero_intercepts(table: ParameterTable, roles: Roles) -> None:
    """Zero is the usual intercept of a growth model's indicators, but seldom meant for other variables."""
    zero = [row.lhs for row in table.rows if row.op == "~1" and not (row.user or row.free or row.exo)]
    has_latent_mean = any(row.op == "~1" and row.lhs in roles.latent and row.lhs not in zero for row in table.rows)
    if names := [
        name for name in zero if name in roles.observed and not (has_latent_mean and name in roles.indicators)
    ]:
        warn(
            f"The intercept or mean of {listing(names)} is fixed at zero by default, which distorts the fit unless "
            f"it is zero. Free it with '{names[0]} ~ 1', or confirm it with '{names[0]} ~ 0*1'."
            + (" For covariates, fixed_x=True also helps." if set(names) & set(roles.covariates) else "")
        )

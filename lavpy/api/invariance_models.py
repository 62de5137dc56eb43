"""The models that `invariance` fits, across groups or over time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from lavpy.api.invariance_steps import StepWarnings
from lavpy.data.design import label_text
from lavpy.errors import DataError, ModelError, listing, noting_warnings, quietly, warn
from lavpy.options.resolve import resolve_options
from lavpy.partable.build import assemble
from lavpy.partable.frames import to_frame
from lavpy.partable.groups import exempt_cells
from lavpy.partable.identifying import superseded
from lavpy.partable.over_time import OverTime, repeated_measures
from lavpy.partable.table import ParameterTable, Row, cell
from lavpy.refusals import named, refuse_clashes
from lavpy.results.pooled_fit import AnyFit, fit_or_pool, solutions_of

Restrict = Callable[[list[str]], AnyFit]  # the fit in which these kinds of parameter are equal


def across_groups(model: str, data: object, options: Mapping[str, Any], heard: StepWarnings) -> tuple[AnyFit, Restrict]:
    """The configural fit, and a function that fits the restricted models."""
    if isinstance(model, pd.DataFrame):
        raise ModelError("invariance() across groups needs the model as text, not as a parameter table.")
    configural = _first_fit(model, data, {**options, "group_equal": "none", "group_partial": None}, heard)
    heard.add("configural", configural.warnings)
    if len(solutions_of(configural)[0].problem.sample.groups) < 2:
        source = f"the column '{options['group']}' gives only one" if options["group"] else "sample_cov is one matrix"
        source = "group_label names only one" if options["group"] and options.get("group_label") else source
        raise DataError(f"invariance() needs two or more groups, but {source}.")
    partial = resolve_options("cfa", {"group_partial": options.get("group_partial")})["group_partial"]
    first = _table_of(configural)
    exempt, ordinal = exempt_cells(first.rows, partial, "group_partial"), _categories_of(configural)
    if markers := [row for row in first.blocks[0].rows if row.marker and cell(row.lhs, row.op, row.rhs) in exempt]:
        problem = f"group_partial names {listing(markers)}, which sets the scale and so stays 1 in all groups."
        heard.add("metric", [f"{problem} To let it differ, list another indicator first."])
    if outcomes := ["".join(row[:3]) for row in _of_outcomes(first) if cell(*row[:3]) not in exempt]:
        heard.add(
            "scalar",
            [
                "The model has outcomes that measure no factor, and the steps make their parameters equal too. "
                f"To test only the measurement, pass group_partial={outcomes}."
            ],
        )
    scales = [row for row in first.rows if row.lhs in ordinal and (row.is_variance or row.op == "~*~")]

    def restrict(equal: list[str]) -> AnyFit:
        """The fit with binary items' scales freed, since fixed ones would make each step test equal residuals too."""
        with quietly():
            fit = configural.update(group_equal=equal, group_partial=partial)
        may_differ = [row for row in scales if "residuals" not in equal or cell(row.lhs, row.op, row.rhs) in exempt]
        table = _table_of(fit)
        freed = superseded(first, table, {row.name for row in may_differ if row.group > 1 and not row.user})
        if not freed:
            return fit
        return _with_rows(fit, (row.freed() if row.name in freed else row for row in table.rows))

    return configural, restrict


def _of_outcomes(table: ParameterTable) -> list[Row]:
    """The intercepts, thresholds and residual variances of observed variables that are no indicators."""
    block = table.blocks[0]
    indicators = {row.rhs for row in table.rows if row.op in ("=~", "<~")}
    outcomes = set(block.roles.observed) - indicators - set(block.roles.covariates) if indicators else set()
    return [
        row for row in block.rows if row.lhs in outcomes and row.free and (row.is_variance or row.op in ("~1", "|"))
    ]


def over_time(
    model: str,
    data: object,
    factors: Sequence[Sequence[str]],
    partial: Sequence[str],
    options: Mapping[str, Any],
    heard: StepWarnings,
) -> tuple[AnyFit, Restrict]:
    """Like `across_groups`, but over occasions. `factors` holds each construct's factors."""
    if options.get("meanstructure") is False:
        refuse_clashes(named("time", "meanstructure=False"))
    if options.get("effect_coding"):
        refuse_clashes(named("time", "effect_coding"))
    has_means = options.get("sample_cov") is None or options.get("sample_mean") is not None
    # This model lacks the residual covariances, and only gives the table.
    written = _first_fit(model, data, {**options, "meanstructure": has_means or None}, heard)
    table, sample = _table_of(written), solutions_of(written)[0].problem.sample
    if table.has_levels:
        refuse_clashes(named("time", "two levels"))
    if len(sample.groups) > 1:
        refuse_clashes({"time": "time", "group": "the matrices of several groups"})
    models = OverTime(table, repeated_measures(table, factors), partial)
    with heard.during("thresholds"):
        _check_categories(list(models.with_shared_thresholds(_categories_of(written))), _categories_of(written))

    def restrict(equal: list[str]) -> AnyFit:
        return _with_rows(written, models.rows(equal))

    with quietly():
        configural = restrict([])
    heard.add("configural", configural.warnings)
    return configural, restrict


def _first_fit(model: str, data: object, options: Mapping[str, Any], heard: StepWarnings) -> AnyFit:
    """The first fit. Ordinal items get the theta parameterization, which makes their residual variances parameters."""
    with quietly(), noting_warnings() as notes:
        fit = fit_or_pool("cfa", model, data, options)
    # The warnings that a fit does not keep concern the call itself.
    heard.add("configural", [note for note in notes if note not in fit.warnings])
    if _categories_of(fit) and options.get("parameterization") in (None, "default"):
        with quietly():
            return fit.update(parameterization="theta")
    return fit


def _table_of(fit: AnyFit) -> ParameterTable:
    return solutions_of(fit)[0].model.reported_table


def _categories_of(fit: AnyFit) -> Mapping[str, Sequence[object]]:
    return solutions_of(fit)[0].problem.sample.design.categories


def _with_rows(fit: AnyFit, rows: Iterable[Row]) -> AnyFit:
    """The fit of an edited table. The options that shaped the table have done their work."""
    table = _table_of(fit)
    edited = assemble([row for row in rows if not row.auxiliary], table.roles, [*table.definitions, *table.constraints])
    return fit.update(to_frame(edited), std_lv=False, constraints="", group_equal="none", group_partial=())


def _check_categories(items: Sequence[Sequence[str]], categories: Mapping[str, Sequence[object]]) -> None:
    """A threshold is the boundary between two categories, so it is the same one over time only if they are."""
    unlike = [item for item in items if len({tuple(categories.get(name, ())) for name in item}) > 1]
    if not unlike:
        return
    uneven = [item for item in unlike if len({len(categories.get(name, ())) for name in item}) > 1]
    shown = (uneven or unlike)[0]
    if continuous := [name for name in shown if name not in categories]:
        raise DataError(
            f"{listing(shown)} are one item over time, but {listing(continuous)} is not ordered as the rest is. "
            "Name all of them in ordered, or none."
        )
    described = "; ".join(f"'{name}' has {', '.join(map(label_text, categories[name]))}" for name in shown)
    # Where no item keeps its categories, the occasions may only be coded differently.
    if not uneven and len(unlike) == len(items):
        warn(
            f"No ordinal item has the same categories at all occasions ({described}). They are matched by their order, "
            "which is right only if the occasions code the same answers differently. Otherwise merge categories."
        )
        return
    further = [name for item in unlike if item is not shown for name in item]
    raise DataError(
        f"{listing(shown)} are one item over time, but their categories differ: {described}. Equal thresholds would "
        "compare unlike boundaries. Merge each category that an occasion lacks with its neighbour, at all occasions."
        + (f" The same holds for {listing(further)}." if further else "")
    )

"""The first stages joined: model and data → parameter table → sample → compiled model."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lavpy.arrays import Flags, Indices
from lavpy.data.cases import Reading, sample_from_frame
from lavpy.data.copies import detached
from lavpy.data.covariances import by_group, group_from_moments
from lavpy.data.design import split_groups
from lavpy.data.files.reading import read_data
from lavpy.data.frames import as_frame, refuse_covariance_matrix
from lavpy.data.ordinal.categories import find_categories, ordinal_names
from lavpy.data.sample import Sample, in_group
from lavpy.errors import DataError, ModelError, OptionError, listing, noting_warnings, quietly, warn
from lavpy.estimators.estimate import Problem
from lavpy.estimators.method import Method
from lavpy.limits import check_size
from lavpy.model.compiled import compile_model
from lavpy.options.compatibility import check_compatibility
from lavpy.options.declared import Options
from lavpy.options.methods import choose_method, table_defaults
from lavpy.options.resolve import resolve_options
from lavpy.partable.build import assemble, build_table
from lavpy.partable.cautions import warn_of_surprising_defaults
from lavpy.partable.frames import from_frame
from lavpy.partable.groups import Grouping, formulas_by_group
from lavpy.partable.names import check_names
from lavpy.partable.roles import Link, Roles, assign_roles
from lavpy.partable.table import ParameterTable
from lavpy.syntax.parser import parse, parse_constraints


@dataclass(frozen=True)
class Request:
    """A call of `sem`, `cfa`, `growth` or `lavaan`, with copies of what the caller might change later."""

    function: str
    model: str | pd.DataFrame
    data: pd.DataFrame | None
    options: dict[str, Any]
    seed: int  # used if the options give none, so that results computed later see the same resamples
    file_warnings: tuple[str, ...] = ()  # from reading the data, which is not repeated


def make_request(function: str, model: Any, data: Any, options: dict[str, Any], reading: Mapping[str, Any]) -> Request:
    """`reading` holds options of `read_data`, if `data` is a path."""
    if isinstance(model, pd.DataFrame) and isinstance(data, str) and "~" in data:
        raise OptionError(f"The model comes first and the data second: {function}(model, data).")
    options = detached(options)
    resolve_options(function, options)
    with noting_warnings() as notes:
        data = read_data(data, **reading) if reading else data
        frame = None if data is None else detached(as_frame(data))
    return Request(function, detached(model), frame, options, fresh_seed(), tuple(notes))


def fresh_seed() -> int:
    return secrets.randbits(63)


def read_model(
    model: object, options: Options, labels: tuple[str, ...] = ("",), thresholds: Mapping[str, int] | None = None
) -> ParameterTable:
    """The parameter table for the groups with these labels, and ordinal variables with so many thresholds."""
    if (options.group_equal or options.group_label) and labels == ("",):
        raise OptionError("group_equal and group_label need several groups. Name their column with group=.")
    if options.group_partial and not options.group_equal:
        raise OptionError("group_partial exempts parameters from group_equal, which was not given.")
    defaults = table_defaults(options, len(labels), thresholds or {})
    if isinstance(model, str):
        table = build_table(parse(model), defaults, Grouping(labels, options.group_equal, options.group_partial))
    elif isinstance(model, pd.DataFrame):
        table = from_frame(model, defaults)
        if options.group_equal or options.effect_coding or options.std_lv:
            warn("A parameter table is used as it stands, so group_equal, effect_coding and std_lv do not change it.")
    else:
        raise ModelError(f"The model must be text in lavaan's syntax or a parameter table, not {type(model).__name__}.")
    check_size("free parameters", table.n_free)
    if options.meanstructure is False and table.has_means:
        raise OptionError("The model has intercepts ('~ 1'), so meanstructure cannot be False.")
    if options.constraints:
        relations = [*table.definitions, *table.constraints, *parse_constraints(options.constraints)]
        table = assemble(table.rows, table.roles, relations)
    return table


def prepare(model: object, data: pd.DataFrame | None, options: Options, seed: int = 0) -> tuple[Problem, Method]:
    if (data is None) == (options.sample_cov is None):
        if data is None:
            raise DataError("No data were given. Pass a DataFrame as data, or sample_cov with sample_nobs.")
        raise OptionError("Pass either data or sample_cov, not both.")
    if data is None:
        method = choose_method(options, bool(options.ordered), seed)
        check_compatibility(options, method, bool(options.ordered))
        table, sample = _from_moments(model, options, method)
    else:
        table, sample, method = _from_cases(model, as_frame(data, options.na_values), options, seed)
    warn_of_surprising_defaults(table)
    compiled = compile_model(table, sample, bounds=options.bounds, std_lv=options.std_lv)
    if compiled.constraints is not None:
        check_compatibility(options, method, bool(sample.categories), compiled.constraints)
    problem = Problem(compiled, sample, method.discrepancy)
    if method.weighs_moments or sample.is_fiml:
        check_size("sample moments for this method", max(layout.size for layout in problem.layouts))
    return problem, method


def _table_for(
    model: object, options: Options, labels: tuple[str, ...], thresholds: Mapping[str, int] | None = None
) -> ParameterTable:
    table = read_model(model, options, labels, thresholds)
    if len(table.roles) != len(labels):
        raise ModelError(f"The parameter table has {len(table.roles)} groups, but the data have {len(labels)}.")
    return table


def _from_cases(
    model: object, data: pd.DataFrame, options: Options, seed: int
) -> tuple[ParameterTable, Sample, Method]:
    refuse_covariance_matrix(data)
    rows = split_groups(data, options.group, options.group_label)
    categories = _categories(model, data, options, rows)
    method = choose_method(options, bool(categories), seed)
    check_compatibility(options, method, bool(categories))
    table = _table_for(model, options, tuple(rows), {name: len(found) - 1 for name, found in categories.items()})
    check_names(table, _column_names(data), "the data")
    reading = Reading(
        options.missing, options.std_ov, method.wishart, options.cluster, options.sampling_weights, categories
    )
    return table, sample_from_frame(data, table, rows, reading), method


def _categories(
    model: object, data: pd.DataFrame, options: Options, rows: dict[str, Indices]
) -> dict[str, list[object]]:
    """The ordinal variables' categories. The table needs their number, but says which variables and cases count."""
    has_thresholds = (
        "|" in model if isinstance(model, str) else isinstance(model, pd.DataFrame) and "|" in list(model.get("op", ()))
    )
    if not (has_thresholds or options.ordered or ordinal_names(data, options.ordered, data.columns.tolist())):
        return {}
    roles, with_thresholds = _variables_of(model, tuple(rows))
    parts = (part for of_group in roles for name in of_group.observed for part in name.split(":"))
    columns = [name for name in dict.fromkeys(parts) if name in data]
    covariates = [name for name in columns if all(_only_predicts(name, of_group) for of_group in roles)]
    declared = ordinal_names(data, options.ordered, columns)
    if not isinstance(options.ordered, bool) and (
        numeric := [name for name in covariates if name in (options.ordered or ())]
    ):
        warn(f"{listing(numeric)} only predicts, so it is used as a number although it is declared ordered.")
    names = [name for name in columns if (name in declared and name not in covariates) or name in with_thresholds]
    required = columns if options.missing == "listwise" else covariates if options.fixed_x is not False else []
    return find_categories(data, names, _cases_used(data, rows, required))


def _only_predicts(name: str, roles: Roles) -> bool:
    is_covariate = name in (*roles.covariates, *roles.modelled_covariates)
    return not roles.is_endogenous(name) and (is_covariate or name not in roles.observed)


def _cases_used(data: pd.DataFrame, rows: dict[str, Indices], required: list[str]) -> Flags:
    """If no case shows all of `required`, all count here, and reading the sample reports the gaps."""
    used = np.zeros(len(data), dtype=bool)
    used[np.concatenate(list(rows.values()))] = True
    complete = used & data.loc[:, data.columns.isin(required)].notna().to_numpy().all(axis=1)
    return complete if complete.any() else used


def _variables_of(model: object, labels: tuple[str, ...]) -> tuple[list[Roles], set[str]]:
    """The roles in each group, and the variables that the model gives thresholds."""
    if isinstance(model, str):
        links: Sequence[Sequence[Link]] = formulas_by_group(parse(model), labels)
        return list(map(assign_roles, links)), {link.lhs for own in links for link in own if link.op == "|"}
    with quietly():  # the second reading gives them
        table = read_model(model, Options(), labels)
    return list(table.roles), {row.lhs for row in table.rows if row.op == "|"}


def _from_moments(model: object, options: Options, method: Method) -> tuple[ParameterTable, Sample]:
    inputs = by_group(options.sample_cov, options.sample_mean, options.sample_nobs, options.group_label)
    table, groups = _table_for(model, options, tuple(inputs)), []
    if any(row.op == "|" for row in table.rows):
        raise OptionError("Thresholds cannot be combined with sample_cov. Ordinal variables need the individual cases.")
    if table.has_means and options.sample_mean is None:
        raise DataError("The model has a mean structure, so sample_cov needs sample_mean too.")
    check_names(table, {name: None for matrix, _, _ in inputs.values() for name in _column_names(matrix)}, "sample_cov")
    rescale = not method.wishart if options.sample_cov_rescale is None else options.sample_cov_rescale
    for (label, given), roles in zip(inputs.items(), table.roles, strict=True):
        with in_group(label):
            group = group_from_moments(*given, roles.observed, rescale=rescale, wishart=method.wishart)
        groups.append(replace(group, label=label))
    return table, Sample(tuple(groups))


def _column_names(frame: pd.DataFrame) -> dict[str, None]:
    return dict.fromkeys(map(str, frame.columns.tolist()))

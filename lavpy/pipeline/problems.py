"""The model, the data and the options → what an estimator takes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from lavpy.data.cases import select_cases
from lavpy.data.covariances import by_group, read_moments
from lavpy.data.design import split_groups
from lavpy.data.outline import Design, outline_of
from lavpy.data.sample import in_group
from lavpy.data.stacked import warn_of_stacked_imputations
from lavpy.errors import DataError, ModelError, OptionError, did_you_mean, listing, sentences, warn
from lavpy.estimators.method import Method
from lavpy.estimators.problem import Problem
from lavpy.estimators.sam.few_cases import by_blocks_if_few
from lavpy.estimators.sam.steps import by_sam
from lavpy.files.frames import as_frame, refuse_covariance_matrix
from lavpy.kinds.choice import sample_of
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.group import Sample
from lavpy.options.compatibility import check_compatibility
from lavpy.options.declared import FitOptions
from lavpy.options.methods import choose_method
from lavpy.options.mimic import mimicking
from lavpy.partable.auxiliary import with_auxiliary
from lavpy.partable.cautions import warn_of_surprising_defaults
from lavpy.partable.names import check_names
from lavpy.partable.table import ParameterTable
from lavpy.pipeline.exploratory import compile_as_asked
from lavpy.pipeline.given_starts import started_from
from lavpy.pipeline.model_table import is_two_level, read_model
from lavpy.pipeline.ordinal_variables import ordinal_categories
from lavpy.pipeline.predictors import warn_of_unrelated_products
from lavpy.support.limits import check_size
from lavpy.syntax.parser import parse


def prepare(
    model: object, data: pd.DataFrame | None, options: FitOptions, given: Mapping[str, Any], seed: int = 0
) -> tuple[Problem, Method]:
    """`given` are the options as the user passed them."""
    if (data is None) == (options["sample_cov"] is None):
        if data is None:
            raise DataError("No data were given. Pass a DataFrame as data, or sample_cov with sample_nobs.")
        raise OptionError("Pass either data or sample_cov, not both.")
    if data is None:
        table, sample, method = _from_moments(model, options, given, seed)
    else:
        data = as_frame(data, options["na_values"])
        table, sample, method = _from_cases(model, data, options, given, seed)
    warn_of_surprising_defaults(table)
    warn_of_unrelated_products(table, sample)
    compiled = compile_as_asked(table, sample.descriptives, options)
    if compiled.constraints is not None:
        check_compatibility(
            options, method, bool(sample.design.categories), compiled.constraints, has_levels=table.has_levels
        )
    problem = Problem(started_from(compiled, options["start"]), sample, method.discrepancy)
    return problem if method.sam is None else by_sam(problem, method.sam), method


def _table_for(
    model: object, options: FitOptions, method: Method, labels: tuple[str, ...], thresholds: Mapping[str, int]
) -> ParameterTable:
    table = read_model(model, options, method, labels, thresholds)
    if table.has_composites:
        check_compatibility(options, method, bool(thresholds), has_composites=True)
    if table.n_sampled and method.is_scaled:
        warn(
            "The scaled test treats the components' covariances as known, which makes its scaling factor too large "
            "and the fit look too good. Pass composites_cov='free'."
        )
    if len(table.groups) != len(labels):
        raise ModelError(f"The parameter table has {len(table.groups)} groups, but the data have {len(labels)}.")
    return table


def _from_cases(
    model: object, data: pd.DataFrame, options: FitOptions, given: Mapping[str, Any], seed: int
) -> tuple[ParameterTable, Sample, Method]:
    refuse_covariance_matrix(data)
    warn_of_stacked_imputations(data, options["group"])
    rows = split_groups(data, options["group"], options["group_label"])
    categories = ordinal_categories(model, data, options, rows)
    options = mimicking(options, given, bool(categories), len(rows))
    model = parse(model) if isinstance(model, str) else model
    has_levels = is_two_level(model)
    method = choose_method(options, bool(categories), seed, has_levels)
    check_compatibility(options, method, bool(categories), has_levels=has_levels)
    table = _table_for(
        model, options, method, tuple(rows), {name: len(found) - 1 for name, found in categories.items()}
    )
    if absent := [name for name in options["aux"] if name not in _column_names(data)]:
        problem = f"aux names {listing(absent)}, which is not a column of the data."
        raise OptionError(sentences(problem, did_you_mean(absent[0], _column_names(data))))
    table = with_auxiliary(table, options["aux"]) if options["aux"] else table
    check_names(table, _column_names(data), "the data")
    design = Design(
        options["missing"],
        options["std_ov"],
        method.wishart,
        options["cluster"],
        options["sampling_weights"],
        categories,
        has_levels,
    )
    _check_moments(table, method, design.is_fiml or has_levels, sum(len(found) - 3 for found in categories.values()))
    groups, codings = select_cases(data, table, rows, design)
    return table, sample_of(by_blocks_if_few(groups, table, design, method.sam), design, codings), method


def _from_moments(
    model: object, options: FitOptions, given: Mapping[str, Any], seed: int
) -> tuple[ParameterTable, Sample, Method]:
    model, is_ordinal = parse(model) if isinstance(model, str) else model, bool(options["ordered"])
    check_compatibility(options, choose_method(options, is_ordinal), is_ordinal, has_levels=is_two_level(model))
    inputs = by_group(options["sample_cov"], options["sample_mean"], options["sample_nobs"], options["group_label"])
    options = mimicking(options, given, False, len(inputs))
    method = choose_method(options, seed=seed)
    table, groups = _table_for(model, options, method, tuple(inputs), {}), []
    if any(row.op == "|" for row in table.rows):
        raise OptionError("Thresholds cannot be combined with sample_cov. Ordinal variables need the individual cases.")
    if table.has_means and options["sample_mean"] is None:
        raise DataError("The model has a mean structure, so sample_cov needs sample_mean too.")
    check_names(table, {name: None for matrix, _, _ in inputs.values() for name in _column_names(matrix)}, "sample_cov")
    _check_moments(table, method, is_fiml=False)
    rescale = not method.wishart if options["sample_cov_rescale"] is None else options["sample_cov_rescale"]
    for number, (label, moments) in enumerate(inputs.items()):
        outline = replace(outline_of(table, number), label=label)
        with in_group(label):
            groups.append(
                CompleteGroup.of_moments(outline, *read_moments(*moments, outline.names, rescale), method.wishart)
            )
    return table, Sample(tuple(groups), Design(wishart=method.wishart)), method


def _check_moments(table: ParameterTable, method: Method, is_fiml: bool, n_further: int = 0) -> None:
    """Before any work on the data. `n_further` are the thresholds beyond the two that replace a mean and variance."""
    if method.weighs_moments or is_fiml:
        for number, blocks in enumerate(table.groups):
            size = outline_of(table, number).n_moments + n_further
            n_parameters = len({row.free for block in blocks for row in block.rows} - {0})
            check_size("sample moments for this method", size)
            check_size("sample moments × free parameters for this method", size * n_parameters)


def _column_names(frame: pd.DataFrame) -> dict[str, None]:
    return dict.fromkeys(map(str, frame.columns.tolist()))

"""The model, the data and the options → what an estimator takes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from lavpy.data.cases import select_cases
from lavpy.data.covariances import by_group, read_moments
from lavpy.data.design import split_groups
from lavpy.data.sample import in_group
from lavpy.data.stacked import warn_of_stacked_imputations
from lavpy.errors import DataError, OptionError, did_you_mean, listing, sentences
from lavpy.estimators.problem import Problem
from lavpy.estimators.specification import Specification
from lavpy.files.frames import as_frame, refuse_covariance_matrix
from lavpy.kinds.choice import kind_of
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.sample import Sample
from lavpy.options.compatibility import check_compatibility
from lavpy.options.declared import FitOptions
from lavpy.options.methods import choose_method
from lavpy.partable.cautions import warn_of_surprising_defaults
from lavpy.partable.names import check_names
from lavpy.pipeline.model_table import is_two_level
from lavpy.pipeline.ordinal_variables import ordinal_categories
from lavpy.pipeline.predictors import warn_of_unrelated_products
from lavpy.pipeline.specifying import specify
from lavpy.refusals import named, refuse_clashes
from lavpy.support.limits import check_size
from lavpy.syntax.parser import parse


def prepare(
    model: object, data: pd.DataFrame | None, options: FitOptions, given: Mapping[str, Any], seed: int = 0
) -> tuple[Problem, Specification]:
    """The problem and the specification of a call. `given` are the options as the user passed them."""
    if (data is None) == (options["sample_cov"] is None):
        if data is None:
            raise DataError("No data were given. Pass a DataFrame as data, or sample_cov with sample_nobs.")
        raise OptionError("Pass either data or sample_cov, not both.")
    if data is None:
        specification, sample = _from_moments(model, options, given, seed)
    else:
        specification, sample = _from_cases(model, as_frame(data, options["na_values"]), options, given, seed)
    warn_of_surprising_defaults(specification.table)
    warn_of_unrelated_products(specification.table, sample)
    return specification.problems([sample])[0], specification


def _from_cases(
    model: object, data: pd.DataFrame, options: FitOptions, given: Mapping[str, Any], seed: int
) -> tuple[Specification, Sample]:
    refuse_covariance_matrix(data)
    warn_of_stacked_imputations(data, options["group"])
    rows = split_groups(data, options["group"], options["group_label"])
    specification = specify(model, options, given, tuple(rows), ordinal_categories(model, data, options, rows), seed)
    if absent := [name for name in options["aux"] if name not in _column_names(data)]:
        problem = f"aux names {listing(absent)}, which is not a column of the data."
        raise OptionError(sentences(problem, did_you_mean(absent[0], _column_names(data))))
    table, design = specification.table, specification.design
    check_names(table, _column_names(data), "the data")
    _check_moments(specification)
    groups, codings = select_cases(data, table, specification.outlines, rows.values(), design)
    return specification, specification.samples([groups], codings)[0]


def _from_moments(
    model: object, options: FitOptions, given: Mapping[str, Any], seed: int
) -> tuple[Specification, Sample]:
    model = parse(model) if isinstance(model, str) else model
    kind = kind_of(is_two_level(model), bool(options["ordered"]))
    check_compatibility(options, choose_method(options, kind), kind)
    inputs = by_group(options["sample_cov"], options["sample_mean"], options["sample_nobs"], options["group_label"])
    specification = specify(model, options, given, tuple(inputs), {}, seed)
    table, wishart, groups = specification.table, specification.method.wishart, []
    if any(row.op == "|" for row in table.rows):
        refuse_clashes({"ordinal data": "a model with thresholds", **named("sample_cov")})
    if table.has_means and options["sample_mean"] is None:
        raise DataError("The model has a mean structure, so sample_cov needs sample_mean too.")
    check_names(table, {name: None for matrix, _, _ in inputs.values() for name in _column_names(matrix)}, "sample_cov")
    _check_moments(specification)
    rescale = not wishart if options["sample_cov_rescale"] is None else options["sample_cov_rescale"]
    for outline, moments in zip(specification.outlines, inputs.values(), strict=True):
        with in_group(outline.label):
            groups.append(CompleteGroup.of_moments(outline, *read_moments(*moments, outline.names, rescale), wishart))
    return specification, Sample(tuple(groups), specification.design)


def _check_moments(specification: Specification) -> None:
    """Refuse a vector of moments that is too long, before any work on the data."""
    design = specification.design
    if specification.method.weighs_moments or design.is_fiml or specification.kind.models_clusters:
        # Two of an item's thresholds take the places of its mean and variance.
        n_further = sum(len(categories) - 3 for categories in design.categories.values())
        for outline, blocks in zip(specification.outlines, specification.table.groups, strict=True):
            size = outline.n_moments + n_further
            n_parameters = len({row.free for block in blocks for row in block.rows} - {0})
            check_size("sample moments for this method", size)
            check_size("sample moments × free parameters for this method", size * n_parameters)


def _column_names(frame: pd.DataFrame) -> dict[str, None]:
    return dict.fromkeys(map(str, frame.columns.tolist()))

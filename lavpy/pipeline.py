"""The stages joined: model and data → parameter table → sample → compiled model → estimate."""

import secrets
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lavpy.data.cases import sample_from_frame
from lavpy.data.covariances import as_labelled_matrix, sample_from_moments
from lavpy.data.sample import Sample
from lavpy.errors import DataError, ModelError, OptionError
from lavpy.estimators.estimate import Problem
from lavpy.model.compiled import compile_model
from lavpy.options import Options
from lavpy.partable.build import build_table
from lavpy.partable.frames import from_frame
from lavpy.partable.names import check_names
from lavpy.partable.table import ParameterTable
from lavpy.syntax.parser import parse


@dataclass(frozen=True)
class Request:
    """A call of `sem`, `cfa`, `growth` or `lavaan`, with copies of what the caller might change later."""

    function: str
    model: str | pd.DataFrame
    data: pd.DataFrame | None
    options: dict[str, Any]
    seed: int  # used if the options give none, so that results computed later see the same resamples


def fresh_seed() -> int:
    return secrets.randbits(63)


def read_model(model: object, options: Options, *, for_estimation: bool = True) -> ParameterTable:
    if isinstance(model, str):
        table = build_table(parse(model), options.table_defaults(), for_estimation=for_estimation)
    elif isinstance(model, pd.DataFrame):
        table = from_frame(model, options.table_defaults())
    else:
        raise ModelError(f"The model must be text in lavaan's syntax or a parameter table, not {type(model).__name__}.")
    if options.meanstructure is False and table.has_means:
        raise OptionError("The model has intercepts ('~ 1'), so meanstructure cannot be False.")
    return table


def prepare(model: object, data: pd.DataFrame | None, options: Options) -> Problem:
    table = read_model(model, options)
    sample = _read_sample(table, data, options)
    return Problem(compile_model(table, sample, bounds=options.bounds, std_lv=options.std_lv), sample)


def _read_sample(table: ParameterTable, data: pd.DataFrame | None, options: Options) -> Sample:
    wishart = options.likelihood == "wishart"
    if data is not None and options.sample_cov is not None:
        raise OptionError("Pass either data or sample_cov, not both.")
    if data is not None:
        check_names(table, _column_names(data), "the data")
        # As in lavaan, fixed covariates keep their units under std_ov.
        standardize = {row.lhs for row in table.rows if row.is_variance and not row.exo and options.std_ov}
        return sample_from_frame(data, table.roles[0], standardize=standardize, wishart=wishart)
    if options.sample_cov is None:
        raise DataError("No data were given. Pass a DataFrame as data, or sample_cov with sample_nobs.")
    if table.has_means and options.sample_mean is None:
        raise DataError("The model has a mean structure, so sample_cov needs sample_mean too.")
    matrix = as_labelled_matrix(options.sample_cov)
    check_names(table, _column_names(matrix), "sample_cov")
    rescale = not wishart if options.sample_cov_rescale is None else options.sample_cov_rescale
    return sample_from_moments(
        matrix,
        options.sample_mean,
        options.sample_nobs,
        table.roles[0].observed,
        rescale=rescale,
        wishart=wishart,
    )


def _column_names(frame: pd.DataFrame) -> dict[str, None]:
    return dict.fromkeys(map(str, frame.columns.tolist()))

"""A sample from a DataFrame of cases."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from lavpy.arrays import Floats
from lavpy.data.columns import numeric_column
from lavpy.data.sample import Sample, group_of_cases
from lavpy.errors import DataError, listing
from lavpy.partable.roles import Roles


def as_frame(data: object) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        if isinstance(data.columns, pd.MultiIndex):
            raise DataError("The data have several levels of column names. Flatten them to one.")
        return data
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except (TypeError, ValueError) as error:
            raise DataError(f"The columns given as data do not form a table: {error}.") from None
    raise DataError(
        f"data must be a pandas DataFrame with a column for each observed variable, not {type(data).__name__}."
    )


def sample_from_frame(frame: pd.DataFrame, roles: Roles, *, standardize: Collection[str], wishart: bool) -> Sample:
    """The model's variables for the complete cases (listwise deletion)."""
    names = roles.observed
    predictors = {name for name in roles.predictors if not roles.is_endogenous(name)}
    values, codings = read_variables(frame, names, predictors)
    incomplete = np.isnan(values).any(axis=1)
    positions = np.flatnonzero(~incomplete)
    if len(positions) < 2:
        raise DataError(_why_no_cases(names, values, len(positions)))
    if len(positions) < len(values):
        values = values[positions]
    if constant := [name for name, varies in zip(names, np.ptp(values, axis=0), strict=True) if not varies]:
        raise DataError(f"{listing(constant)} has the same value in all {len(values)} cases used. Leave it out.")
    if standardize:
        with np.errstate(over="ignore", invalid="ignore"):  # reported as an extreme variance below
            standardized = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
        values = np.where([name in standardize for name in names], standardized, values)
    return Sample((group_of_cases(names, values, positions, len(frame), wishart),), codings)


def read_variables(
    frame: pd.DataFrame, names: Sequence[str], predictors: Collection[str]
) -> tuple[Floats, dict[str, tuple[str, str]]]:
    """The variables as a new array with product terms computed, and the levels of those that were coded."""
    codings = {}

    def read(name: str, is_predictor: bool) -> Floats:
        if name not in frame.columns:
            return np.prod([read(part, part in predictors or part not in names) for part in name.split(":")], axis=0)
        column = frame[name]
        if not isinstance(column, pd.Series):
            raise DataError(f"The data have several columns named '{name}'. Rename or drop all but one.")
        numbers, levels = numeric_column(column, is_predictor)
        if levels:
            codings[name] = levels
        return numbers

    values = np.empty((len(frame), len(names)), order="F")
    with np.errstate(over="ignore", invalid="ignore"):
        for position, name in enumerate(names):
            values[:, position] = read(name, name in predictors)
    if np.isinf(values).any():
        row, position = np.argwhere(np.isinf(values))[0]
        raise DataError(f"'{names[position]}' is infinite in row {frame.index[row]}. Correct it, or set it to NaN.")
    return values, codings


def _why_no_cases(names: Sequence[str], values: Floats, n_complete: int) -> str:
    if len(values) < 2:
        return f"The data have {len(values)} rows; a model needs more cases than observed variables."
    missing = np.isnan(values).sum(axis=0)
    worst = int(missing.argmax())
    return (
        f"{n_complete} of the {len(values)} cases are complete, and incomplete cases are dropped. "
        f"'{names[worst]}' is missing in {missing[worst]} of them."
    )

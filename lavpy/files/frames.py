"""Whatever is passed as data, as a DataFrame."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lavpy.errors import DataError
from lavpy.files.missing import apply_na_values
from lavpy.files.reading import read_data


def as_frame(data: Any, na_values: Any = None) -> pd.DataFrame:
    """A pandas or polars frame, an Arrow table, a dict of columns or the path of a file. It may share the data."""
    if isinstance(data, str | os.PathLike):
        return read_data(data, na_values=na_values)
    frame = _converted(data)
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError("The data have several levels of column names. Flatten them to one.")
    return frame if na_values is None else apply_na_values(frame, na_values)


def _converted(data: Any) -> pd.DataFrame:
    library, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if isinstance(data, pd.DataFrame):
        return data
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.lazy().collect()})
    if library == "pyarrow" and kind in ("Table", "RecordBatch"):
        return data.to_pandas()
    if not isinstance(data, Mapping):
        is_imputed = isinstance(data, list | tuple) and any(isinstance(item, pd.DataFrame) for item in data)
        advice = " Multiple imputation is not available here: pass the list to sem, cfa or growth." * is_imputed
        raise DataError(f"data must be a DataFrame, a dict of columns or the path of a file, not {kind}.{advice}")
    try:
        return pd.DataFrame(dict(data))
    except (TypeError, ValueError) as error:
        raise DataError(f"The columns given as data do not form a table: {error}.") from None


def _from_polars(column: Any) -> Any:
    """polars' own `to_pandas` needs pyarrow. Its Enum is an ordered type."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy() if column.dtype.is_numeric() else pd.Series(column.to_list(), dtype=object)


def refuse_covariance_matrix(frame: pd.DataFrame) -> None:
    """A symmetric or triangular table of numbers would otherwise be fitted as a handful of cases."""
    if len(frame) < 3 or frame.shape[1] - len(frame) not in (0, 1):
        return
    values = frame.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    if values.shape[1] != len(values) or not (values.diagonal() > 0).all():
        return
    gaps = np.isnan(values)
    if (np.isclose(values, values.T) | (gaps != gaps.T)).all():
        raise DataError(
            "The data look like a covariance or correlation matrix, not like one row for each case. "
            "In Python, pass such a matrix as sample_cov, with sample_nobs."
        )

"""Whatever is passed as data, as a DataFrame."""

import os
import re
import sys
from collections.abc import Iterator, Mapping, ValuesView
from typing import Any

import numpy as np
import pandas as pd

from lavpy.errors import DataError, noting_warnings, quietly, sentences, warn
from lavpy.files.arrow import from_arrow, is_plain, plain_column
from lavpy.files.missing import apply_na_values
from lavpy.files.reading import read_data

_READING_OPTION = re.compile(r"\b(sep|decimal|encoding|sheet|header_row|na_values)=")
_TABLES = {"polars": ("DataFrame", "LazyFrame"), "pyarrow": ("Table", "RecordBatch")}


def as_frame(data: Any, na_values: Any = None) -> pd.DataFrame:
    """A pandas or polars frame, an Arrow table, a dict of columns or the path of a file. It may share the data."""
    if isinstance(data, str | os.PathLike):
        return _with_plain_columns(_read(data, na_values))
    frame = _with_plain_columns(_converted(data))
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError("The data have several levels of column names. Flatten them to one.")
    if frame.attrs:  # lavpy has no use for them, and pandas compares them with == whenever it joins tables
        frame = pd.DataFrame(frame)
        frame.attrs = {}
    return frame if na_values is None else apply_na_values(frame, na_values)


def _read(path: "str | os.PathLike[str]", na_values: Any) -> pd.DataFrame:
    """The reader's messages name its options, which the function that the user called does not take."""

    def completed(message: str) -> str:
        advice = "Reading options go to lavpy.read_data(path, ...), whose result you then pass as the data."
        return sentences(message, advice if _READING_OPTION.search(message) else "")

    try:
        with quietly(), noting_warnings() as notes:
            return read_data(path, na_values=na_values)
    except DataError as error:
        raise DataError(completed(str(error))) from error.__cause__
    finally:
        for note in notes:
            warn(completed(note))


def _with_plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    for position, dtype in enumerate(frame.dtypes.tolist()):
        if isinstance(dtype, pd.ArrowDtype) and not is_plain(dtype.pyarrow_dtype):
            values = plain_column(frame.columns[position], frame.iloc[:, position].array)
        elif isinstance(dtype, pd.ArrowDtype | pd.Float32Dtype | pd.Float64Dtype) and dtype.kind == "f":
            # These can hold NaN beside their own missing value, and then do not count it as missing.
            column = frame.iloc[:, position]
            values = column.mask(np.isnan(column.to_numpy(dtype=float, na_value=np.nan))).array
        else:
            continue
        frame = frame.copy(deep=False)
        frame.isetitem(position, values)
    return frame


def _library_of(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _column(name: object, values: Any) -> Any:
    """pandas would take another library's categories for text, and lose their order."""
    if _library_of(values) == "polars" and type(values).__name__ == "Series":
        return pd.Series(_from_polars(values)).array
    if _library_of(values) == "pyarrow" and type(values).__name__.endswith("Array"):
        return plain_column(name, values)
    return values


def _library_of_table(data: object) -> str | None:
    if isinstance(data, pd.DataFrame):
        return "pandas"
    library = _library_of(data)
    return library if type(data).__name__ in _TABLES.get(library, ()) else None


def _converted(data: Any) -> pd.DataFrame:
    match _library_of_table(data):
        case "pandas":
            return data
        case "polars":
            return pd.DataFrame({column.name: _from_polars(column) for column in data.lazy().collect()})
        case "pyarrow":
            return from_arrow(data)
    _refuse_several_tables(data)
    kind = type(data).__name__
    if not isinstance(data, Mapping):
        raise DataError(f"data must be a DataFrame, a dict of columns or the path of a file, not {kind}.")
    if data and all(map(pd.api.types.is_scalar, data.values())):
        raise DataError(
            "A dict as data holds a column of values under each name, but this one holds single values. Imputed data "
            "sets, or the paths of their files, go in a list."
        )
    try:
        return pd.DataFrame({name: _column(name, values) for name, values in data.items()})
    except (TypeError, ValueError) as error:
        raise DataError(f"The columns given as data do not form a table: {error}.") from None


def _refuse_several_tables(data: object) -> None:
    """A dict of tables could hold imputations or groups, so it is not taken for either."""
    if isinstance(data, list | tuple) and any(map(_library_of_table, data)):
        raise DataError("Multiple imputation is not available here: pass the list to sem, cfa or growth.")
    if isinstance(data, Mapping) and any(map(_library_of_table, data.values())):
        raise DataError(
            "data is a dict of tables. If they are imputed data sets, sem, cfa and growth pool them as a list: "
            "list(data.values()). If they are groups, join them into one table with a column for group=."
        )
    if isinstance(data, Iterator | ValuesView):
        raise DataError(
            f"data must be a table, not {type(data).__name__}. sem, cfa and growth also take imputed data sets as a "
            "list: list(data)."
        )


def _from_polars(column: Any) -> Any:
    """polars' own `to_pandas` needs pyarrow. Its Enum is an ordered type."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if column.dtype.is_numeric() and not kind.endswith("Int128"):
        return column.to_numpy()
    try:
        return pd.Series(column.to_list(), dtype=object)
    except (ValueError, OverflowError, sys.modules["polars"].exceptions.PanicException):
        values = column.to_numpy()  # NumPy's times reach further than Python's
        return values if values.ndim == 1 else pd.Series(list(values), dtype=object)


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

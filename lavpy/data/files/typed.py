"""Reading the formats that store names and types themselves: SPSS, Stata, Parquet and .rds."""

import io
from pathlib import Path

import pandas as pd
from pandas.api import types

from lavpy.data.files.libraries import reading_as
from lavpy.errors import DataError
from lavpy.extras import require


def read_spss(path: Path, encoding: str | None) -> pd.DataFrame:
    pyreadstat = require("pyreadstat", "spss", "Reading an SPSS file")
    with reading_as("an SPSS file", "If only its text is at fault, pass encoding=."):
        frame, _ = pyreadstat.read_sav(str(path), apply_value_formats=False, user_missing=False, encoding=encoding)
    return _numbered(_blanks_as_missing(frame))


def read_stata(raw: bytes) -> pd.DataFrame:
    with reading_as("a Stata file"):
        frame = pd.read_stata(io.BytesIO(raw), convert_categoricals=False, preserve_dtypes=False)
    return _numbered(_blanks_as_missing(frame))


def read_parquet(raw: bytes) -> pd.DataFrame:
    pyarrow = require("pyarrow", "parquet", "Reading a Parquet file")
    parquet = require("pyarrow.parquet", "parquet", "Reading a Parquet file")
    with reading_as("a Parquet file"):
        frame = parquet.ParquetFile(pyarrow.BufferReader(raw)).read().to_pandas()
    # pandas stores a named index apart from the columns, but a model may need it.
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    return _numbered(frame) if frame.index.equals(pd.RangeIndex(len(frame))) else frame


def read_rds(raw: bytes, encoding: str | None) -> pd.DataFrame:
    rdata = require("rdata", "rds", "Reading an .rds file")
    with reading_as("an .rds file", "In R, save a data frame without matrix or list columns with saveRDS()."):
        parsed = rdata.parser.parse_data(raw, extension=".rds")
        frame = rdata.conversion.convert(parsed, default_encoding=encoding)
    if not isinstance(frame, pd.DataFrame):
        raise DataError("It does not hold a data frame. In R, write it with saveRDS(as.data.frame(x), file).")
    frame = frame.rename(columns=str)
    return _numbered(frame) if list(frame.index) == list(range(1, len(frame) + 1)) else frame


def _blanks_as_missing(frame: pd.DataFrame) -> pd.DataFrame:
    """SPSS and Stata store a missing text as an empty one."""
    return frame.apply(lambda column: column.mask(column == "") if types.is_string_dtype(column.dtype) else column)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"), axis="index")

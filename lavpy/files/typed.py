"""Reading the formats that store names and types themselves: SPSS, SAS and Stata."""

import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from lavpy.errors import DataError, listing, warn
from lavpy.files.libraries import reading_as
from lavpy.support.extras import require

# Reads the named columns, or all of them, with or without converting dates.
_Reader = Callable[[list[str] | None, bool], pd.DataFrame]
_ENCODING_ADVICE = "If only its text is at fault, pass encoding=."
_XPORT_RECORD = 80
_SPSS_EPOCH = np.datetime64("1582-10-14", "s")


def read_spss(raw: bytes, encoding: str | None) -> pd.DataFrame:
    pyreadstat = require("pyreadstat", "spss", "Reading an SPSS file")
    return _read_with_readstat(pyreadstat.read_sav, raw, "an SPSS file", encoding)


def read_sas(raw: bytes, encoding: str | None) -> pd.DataFrame:
    pyreadstat = require("pyreadstat", "sas", "Reading a SAS file")
    if not raw.startswith(b"HEADER RECORD"):
        return _read_with_readstat(pyreadstat.read_sas7bdat, raw, "a SAS file", encoding)
    # A transport file does not count its cases, so the reader would take what follows them for more, or stop early.
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("It holds several SAS data sets. Export the one to analyse by itself.")
    if len(raw) % _XPORT_RECORD:
        raise DataError("It is damaged or cut short: a SAS transport file consists of whole records of 80 bytes.")
    return _read_with_readstat(pyreadstat.read_xport, raw, "a SAS transport file", encoding)


def _read_with_readstat(reader: Any, raw: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    # Older versions of pyreadstat read only from a path, and the bytes may come from an archive.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(raw)

        formats: dict[str, str] = {}

        def read(columns: list[str] | None, dates: bool) -> pd.DataFrame:
            with reading_as(kind, _ENCODING_ADVICE):
                frame, about = reader(
                    str(path), usecols=columns, disable_datetime_conversion=not dates, encoding=encoding
                )
            formats.update(about.original_variable_types)
            return frame

        frame, out_of_range = _with_possible_dates(read)
    if raw.startswith(b"$FL"):
        # SPSS counts seconds whatever the format, and NumPy's calendar is wide enough for them.
        for name in [name for name in out_of_range if "DATE" in formats[name] and frame[name].abs().max() < 2**53]:
            frame[name] = _SPSS_EPOCH + frame[name].to_numpy().astype("timedelta64[s]")
            out_of_range.remove(name)
    return _finished(frame, out_of_range)


def read_stata(raw: bytes) -> pd.DataFrame:
    def read(columns: list[str] | None, dates: bool) -> pd.DataFrame:
        with reading_as("a Stata file"):
            return pd.read_stata(
                io.BytesIO(raw), columns=columns, convert_dates=dates, convert_categoricals=False, preserve_dtypes=False
            )

    return _finished(*_with_possible_dates(read))


def _with_possible_dates(read: _Reader) -> tuple[pd.DataFrame, list[str]]:
    """One date beyond Python's calendar fails the whole file, so such columns are listed and left as numbers."""
    try:
        return read(None, True), []
    except DataError:
        frame = read(None, False)

    def convert(columns: list[str]) -> list[str]:
        """Convert what can be, and find the other columns by halving."""
        try:
            frame[columns] = read(columns, True)[columns]
        except DataError:
            half = len(columns) // 2
            return convert(columns[:half]) + convert(columns[half:]) if half else columns
        return []

    return frame, convert(list(frame.columns))


def _finished(frame: pd.DataFrame, out_of_range: list[str]) -> pd.DataFrame:
    if out_of_range:
        columns = listing(out_of_range)
        warn(f"A date in {columns} is out of range, so such a column holds the file's own counts of time.")
    return numbered(_blanks_as_missing(frame))


def _blanks_as_missing(frame: pd.DataFrame) -> pd.DataFrame:
    """SPSS, SAS and Stata store a missing text as an empty one."""
    return frame.apply(lambda column: column.mask(column == "") if types.is_string_dtype(column.dtype) else column)


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"), axis="index")

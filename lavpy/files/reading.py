"""Choosing the reader for a file."""

import os
import re
import threading
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path

import pandas as pd

from lavpy.errors import DataError, OptionError, did_you_mean, sentences
from lavpy.files.compression import unpack
from lavpy.files.decoding import check_encoding, decode
from lavpy.files.delimited import read_delimited
from lavpy.files.excel import read_excel
from lavpy.files.missing import apply_na_values
from lavpy.files.parquet import read_parquet
from lavpy.files.r_data import WORKSPACE, read_r
from lavpy.files.separators import WHITESPACE
from lavpy.files.typed import read_sas, read_spss, read_stata
from lavpy.support.keywords import checks_keywords
from lavpy.support.paths import user_path

_Codes = float | str | Iterable[float | str]

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"<stata_dta>": "Stata",
    b"PAR1\x15": "Parquet",
    b"HEADER RECORD*******LIB": "SAS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"X\n\0\0\0": "R",
}
# Excel's suffixes are absent because many programs give them to plain text.
_SUFFIXES = {
    ".sav": "SPSS",
    ".zsav": "SPSS",
    ".dta": "Stata",
    ".parquet": "Parquet",
    ".rds": "R",
    ".rdata": "R",
    ".rda": "R",
    ".sas7bdat": "SAS",
    ".xpt": "SAS",
}
_OPTIONS = {
    "text": ("sep", "decimal", "encoding", "header_row"),
    "Excel": ("sheet", "decimal", "header_row"),
    "SPSS": ("encoding",),
    "SAS": ("encoding",),
    "R": ("encoding", "sheet"),
}
# pandas and the readers swap the warnings filters as they work, which goes wrong if two threads overlap.
_ONE_AT_A_TIME = threading.RLock()
_SEPARATOR_NAMES = {"tab": "\t", r"\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE, r"\s+": WHITESPACE}


@checks_keywords
def read_data(
    path: str | os.PathLike[str],
    *,
    na_values: _Codes | Mapping[str, _Codes] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a delimited text, Excel, .ods, SPSS, SAS, Stata, Parquet, .rds or .RData file.

    The format and layout are detected. The options settle what the file leaves open.

    Parameters
    ----------
    path : str or path-like
        A local file, which may be compressed with gzip, bzip2, xz or zip.
    na_values : number, str, list or dict, optional
        Codes for missing values, such as -99, for all columns or as a dict by column. In text and Excel files,
        empty cells, ``NA``, ``NaN``, ``#N/A`` and ``.`` are always missing.
    sep : str, optional
        The character between the cells of a text file. ``" "`` stands for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other character may then separate thousands.
    encoding : str, optional
        The encoding of a text, SPSS, SAS or R file, such as ``"cp1250"``.
    sheet : str or int, optional
        The sheet of a workbook, by name or counted from 1, or the name of a data frame in an .RData file.
    header_row : int, optional
        The line or row that holds the names, counted from 1. With 0 there is none, and the columns are called
        ``V1``, ``V2`` and so on.

    Returns
    -------
    pandas.DataFrame
        One row for each case. The index holds the file's row names, or else its line or row numbers. A column
        that mixes numbers with text stays text, and repeated names stay repeated.

    Raises
    ------
    DataError
        If the file is absent, damaged, ragged or ambiguous.
    OptionError
        If an option is wrong, or does not apply to the format.

    Warns
    -----
    LavpyWarning
        If rows such as titles or totals are left out, or the reading rests on a guess.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "scores.csv")
    ...     _ = path.write_text("x;y\\n1,5;2\\n2,5;-99\\n")
    ...     read_data(path, na_values=-99)
            x    y
    line
    2     1.5  2.0
    3     2.5  NaN
    """
    sep = _SEPARATOR_NAMES.get(sep, sep) if isinstance(sep, str) else sep
    _check_options(sep, decimal, encoding, header_row)
    file = _local_file(path)
    try:
        raw = _contents(file)
        with _ONE_AT_A_TIME:
            name, raw = unpack(file.name, raw)
            kind = _format(name, raw)
            _refuse_unused(kind, sep=sep, decimal=decimal, encoding=encoding, sheet=sheet, header_row=header_row)
            match kind:
                case "text":
                    text = decode(raw, encoding)
                    frame = read_delimited(text, sep=sep, decimal=decimal, header_row=header_row, na_values=na_values)
                case "Excel":
                    frame = read_excel(raw, sheet=sheet, decimal=decimal, header_row=header_row, na_values=na_values)
                case "SPSS":
                    frame = read_spss(raw, encoding)
                case "SAS":
                    frame = read_sas(raw, encoding)
                case "Stata":
                    frame = read_stata(raw)
                case "Parquet":
                    frame = read_parquet(raw)
                case _:
                    frame = read_r(raw, sheet=sheet, encoding=encoding)
            if frame.empty:
                raise DataError("It holds no data.")
            return frame if na_values is None else apply_na_values(frame, na_values)
    except DataError as error:
        raise DataError(f"Cannot read '{file}'. {error}") from error.__cause__


def _check_options(sep: object, decimal: object, encoding: str | None, header_row: object) -> None:
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n\0'):
        raise OptionError(f"sep must be one character, such as ';', or 'tab' or 'whitespace', not {sep!r}.")
    if decimal not in (None, ".", ","):
        raise OptionError(f"decimal must be '.' or ',', not {decimal!r}.")
    if encoding is not None:
        check_encoding(encoding)
    is_count = isinstance(header_row, Integral) and not isinstance(header_row, bool) and int(header_row) >= 0
    if header_row is not None and not is_count:
        raise OptionError(f"header_row must be a row's number, counted from 1, or 0 for no header, not {header_row!r}.")


def _refuse_unused(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None and name not in _OPTIONS.get(kind, ()):
            raise OptionError(f"{name}= does not apply to {kind} files. Leave it out.")


def _local_file(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_data needs the path of a file, not a {type(path).__name__}.")
    name = os.fsdecode(path)
    if re.match(r"[a-z][a-z0-9+.-]+://", name, re.I):
        raise DataError(f"'{name}' is a URL, but only local files are read. Download the file and give its path.")
    return user_path(name)


def _contents(file: Path) -> bytes:
    try:
        if file.is_dir():
            raise DataError("It is a folder, not a file.")
        raw = file.read_bytes()
    except FileNotFoundError:
        neighbours = (other.name for other in file.parent.glob("*"))
        where = "" if file.is_absolute() else f"The working folder is '{Path.cwd()}'."
        raise DataError(sentences("There is no such file.", where, did_you_mean(file.name, neighbours))) from None
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"{getattr(error, 'strerror', None) or error}.") from None
    if not raw:
        raise DataError("It is empty.")
    return raw


def _format(name: str, raw: bytes) -> str:
    suffix = Path(name).suffix.lower()
    if WORKSPACE.match(raw):
        return "R"
    if suffix == ".por":
        raise DataError("It is an SPSS portable file. In SPSS, save it as .sav.")
    if raw.startswith(b"ARROW1\0"):
        raise DataError("It is a Feather file. Save it as Parquet, or pass the result of pandas.read_feather().")
    signed = (kind for signature, kind in _SIGNATURES.items() if raw.startswith(signature))
    return next(signed, _SUFFIXES.get(suffix, "text"))

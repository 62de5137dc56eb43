"""Reading Excel and .ods workbooks. Unlike pandas.read_excel, this keeps error cells such as #DIV/0! as text."""

import datetime
import io
import zipfile
from contextlib import closing
from typing import Any

import pandas as pd

from lavpy.errors import DataError, OptionError, did_you_mean, listing, sentences, warn
from lavpy.files.header import SAMPLE_SIZE, filled, find_header
from lavpy.files.libraries import reading_as
from lavpy.files.non_cases import only_cases
from lavpy.files.spelling import is_number
from lavpy.files.table import build_frame, tidy_cells, trimmed
from lavpy.files.xlsx_text import open_workbook, unescaped
from lavpy.support.extras import require

_Rows = list[list[object]]


def read_excel(
    raw: bytes, *, sheet: str | int | None, decimal: str | None, header_row: int | None, na_values: object
) -> pd.DataFrame:
    rows = _chosen(_sheets(raw), sheet)
    width = max(map(len, rows), default=0)
    rows = [cells + [None] * (width - len(cells)) for cells in rows]
    records = [(number, cells) for number, cells in enumerate(rows, 1) if filled(cells) and number >= (header_row or 0)]
    number, header = find_header(records[:SAMPLE_SIZE] or list(enumerate(rows, 1)), header_row, "row")
    names = [trimmed(cell) for cell in header]
    index = pd.RangeIndex(number + 1, len(rows) + 1, name="row")
    cells = tidy_cells(pd.DataFrame(rows[number:], index, range(width), dtype=object))
    cells = only_cases(cells, names, set(), na_values)
    return build_frame(cells, names, na_values=na_values, decimal=decimal, likely_mark=None)


def _sheets(raw: bytes) -> dict[str, _Rows]:
    with reading_as("a workbook", "Save the data as .xlsx or CSV."):
        if not raw.startswith(b"PK"):
            return _xls_sheets(raw)
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if "content.xml" not in archive.namelist():
                return _xlsx_sheets(raw)
            n_errors = archive.read("content.xml").count(b'calcext:value-type="error"')
        sheets = _ods_sheets(raw)
    if n_errors:
        warn(
            f"The workbook has errors such as #DIV/0! in {n_errors} of its cells, which may have been read as missing. "
            "Correct them, or save it as .xlsx to see where they are."
        )
    return sheets


def _chosen(sheets: dict[str, _Rows], sheet: str | int | None) -> _Rows:
    if sheet is None:
        used = [name for name, rows in sheets.items() if any(map(filled, rows))]
        # A sheet without numbers is taken for notes, unless it is the largest or no sheet has numbers.
        largest = max(used, key=lambda name: sum(len(filled(cells)) for cells in sheets[name]), default=None)
        candidates = [name for name in used if name == largest or _holds_numbers(sheets[name])]
        candidates = candidates if any(_holds_numbers(sheets[name]) for name in candidates) else used
        if len(candidates) > 1:
            problem = f"Several sheets hold data ({listing(candidates)})."
            raise DataError(f"{problem} Choose one, as in sheet={candidates[0]!r}.")
        return sheets[candidates[0]] if candidates else []
    # A number from the command line arrives as text, and a sheet may be named after a year.
    by_key = {str(position): name for position, name in enumerate(sheets, 1)}
    if not isinstance(sheet, int) or str(sheet) not in by_key:
        by_key |= {name: name for name in sheets}
    if str(sheet) not in by_key:
        problem = f"The workbook has no sheet {sheet!r}. Its sheets, counted from 1, are {listing(sheets)}."
        raise OptionError(sentences(problem, did_you_mean(str(sheet), sheets)))
    return sheets[by_key[str(sheet)]]


def _holds_numbers(rows: _Rows) -> bool:
    return any(is_number(cell) for cells in rows for cell in cells)


def _xlsx_sheets(raw: bytes) -> dict[str, _Rows]:
    sheets = _xlsx_cells(raw, computed=False)
    has_formulas = any(cell.data_type == "f" for rows in sheets.values() for cells in rows for cell in cells)
    results = _xlsx_cells(raw, computed=True) if has_formulas else sheets
    return {
        name: [list(map(_xlsx_value, *pair)) for pair in zip(rows, results[name], strict=True)]
        for name, rows in sheets.items()
    }


def _xlsx_cells(raw: bytes, computed: bool) -> dict[str, list[Any]]:
    with closing(open_workbook(raw, computed)) as book:
        for sheet in book.worksheets:
            # Some programs state a wrong size, which would cut the data short.
            sheet.reset_dimensions()
        return {unescaped(sheet.title): list(sheet.iter_rows()) for sheet in book.worksheets}


def _xlsx_value(cell: Any, result: Any) -> object:
    never_computed = cell.data_type == "f" and result.value is None and result.data_type == "n"
    value = str(getattr(cell.value, "text", cell.value)) if never_computed else result.value
    return unescaped(value) if isinstance(value, str) else value


def _ods_sheets(raw: bytes) -> dict[str, _Rows]:
    calamine = require("python_calamine", "ods", "Reading an .ods file")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))

    def value(cell: object) -> object:
        if type(cell) is datetime.date:
            return datetime.datetime.combine(cell, datetime.time())
        return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell

    sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    return {name: [list(map(value, cells)) for cells in rows] for name, rows in sheets.items()}


def _xls_sheets(raw: bytes) -> dict[str, _Rows]:
    xlrd = require("xlrd", "excel", "Reading an .xls file")
    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return {sheet.name: [list(map(value, cells)) for cells in sheet.get_rows()] for sheet in book.sheets()}

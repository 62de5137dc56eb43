"""Tables as an Excel workbook in which text stays text. pandas' own writer turns "=~" into a formula."""

import io
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from lavpy.errors import OptionError
from lavpy.support.extras import require
from lavpy.support.paths import user_path

_LONGEST_TEXT = 32_767  # in one cell
# What XML cannot hold is written as _x0007_, so text that looks like such a code is escaped too.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def workbook_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".xlsx":
        raise OptionError(f"A workbook needs the path of a file that ends in .xlsx, not '{path}'.")
    return user_path(path)


def save_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    content = workbook_bytes(sheets)
    try:
        path.write_bytes(content)
    except OSError as error:
        raise OptionError(f"The workbook cannot be saved as '{path}': {error.strerror}.") from None


def workbook_bytes(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """A sheet for each table, without its index."""
    openpyxl = require("openpyxl", "excel", "Writing a workbook")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row, values in enumerate([tuple(table.columns), *table.itertuples(index=False, name=None)], start=1):
            for column, value in enumerate(values, start=1):
                _fill(sheet.cell(row, column), value)
        for heading in sheet[1]:
            heading.font = openpyxl.styles.Font(bold=True)
            sheet.column_dimensions[heading.column_letter].width = 16
        sheet.freeze_panes = "A2"
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _fill(cell: Any, value: Any) -> None:
    if isinstance(value, float) and math.isinf(value):  # a spreadsheet has no such number
        value = str(value)
    if not isinstance(value, str):
        cell.value = None if pd.isna(value) else value
    elif text := _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", value):
        if len(text) > _LONGEST_TEXT:
            raise OptionError(f"A cell holds {_LONGEST_TEXT:,} characters, but '{value[:30]}...' has {len(text):,}.")
        cell.value = text
        cell.data_type, cell.quotePrefix = "s", True  # the prefix keeps it text when the user edits it

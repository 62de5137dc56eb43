"""The text of .xlsx files, in which a character that XML cannot keep is written as _x000D_, and '_' as _x005F_."""

import io
import re
from typing import Any

from lavpy.support.extras import require

_ESCAPES = re.compile(r"(?:_x[0-9A-Fa-f]{4}_)+")


def unescaped(text: str) -> str:
    """The codes are UTF-16's, so two in a row may be one character."""
    return _ESCAPES.sub(lambda run: bytes.fromhex(re.sub("[_x]", "", run[0])).decode("utf-16-be", "replace"), text)


def open_workbook(raw: bytes, computed: bool) -> Any:
    """openpyxl's workbook, with all text still escaped.

    Its own reader deletes 'x005F_' from shared strings, after which an escape cannot be told from text like one.
    """
    openpyxl = require("openpyxl", "excel", "Reading an Excel file")
    reader = openpyxl.reader.excel.ExcelReader(io.BytesIO(raw), read_only=True, data_only=computed, keep_links=False)

    def read_strings() -> None:
        if (part := reader.package.find(openpyxl.xml.constants.SHARED_STRINGS)) is not None:
            items = openpyxl.xml.functions.fromstring(reader.archive.read(part.PartName[1:])).iterfind("{*}si")
            reader.shared_strings = [openpyxl.cell.text.Text.from_tree(item).content for item in items]

    reader.read_strings = read_strings
    reader.read()
    return reader.wb

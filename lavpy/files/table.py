"""From a header and the cells below it to a data frame: the part that text files and workbooks share."""

import numpy as np
import pandas as pd

from lavpy.errors import DataError, warn
from lavpy.files.conversion import convert
from lavpy.files.missing import codes_by_position
from lavpy.files.non_cases import warn_of_unlabelled_totals
from lavpy.files.spelling import MISSING

# Besides white space, the invisible characters that come with text pasted from the web.
_INVISIBLE = "\u200b\u200c\u200d\u2060\u200e\u200f"


def trimmed(cell: object) -> str:
    return "" if cell is None else str(cell).strip().strip(_INVISIBLE).strip()


def tidy_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """Trim the cells, mark the missing ones, and drop empty rows. A row of NA is a case, and stays."""
    columns, empty = {}, np.ones(len(cells), dtype=bool)
    for position, column in cells.items():
        if column.dtype.kind in "fiub":
            columns[position], empty = column, np.zeros_like(empty)
            continue
        texts = [trimmed(cell) if isinstance(cell, str) else cell for cell in column.to_numpy(dtype=object)]
        column = pd.Series(texts, cells.index, dtype=object)
        empty &= column.isin(["", None]).to_numpy()
        columns[position] = column.mask(column.isin(MISSING))
    return pd.DataFrame(columns, index=cells.index)[~empty]


def build_frame(
    cells: pd.DataFrame, names: list[str], *, na_values: object, decimal: str | None, likely_mark: str | None
) -> pd.DataFrame:
    """`names` has "" for a column without a name, and is empty if there is no header."""
    if not len(cells):
        raise DataError("It has a header, but no data below it.")
    kept = [i for i in range(cells.shape[1]) if (names and names[i]) or cells.iloc[:, i].notna().any()]
    row_names = None
    if names and len(kept) > 1 and not names[kept[0]] and are_row_names(cells.iloc[:, kept[0]]):
        row_names = cells.iloc[:, kept.pop(0)]
    labels = [names[i] if names and names[i] else f"V{i + 1}" for i in kept]
    if names and (unnamed := [i + 1 for i in kept if not names[i]]):
        first = str(cells.iloc[:, unnamed[0] - 1].first_valid_index())
        warn(
            f"Column {unnamed[0]} has a value in {cells.index.name} {first} but no name, and is called 'V{unnamed[0]}'"
            f"{', and so on for the others' if unnamed[1:] else ''}. Name it in the file, or check header_row=."
        )
    # Codes that are words go first, or they would hide that the rest of their column is numbers.
    columns = [
        _without_words(cells.iloc[:, i], codes).rename(label)
        for i, label, codes in zip(kept, labels, codes_by_position(list(labels), na_values), strict=True)
    ]
    frame = pd.DataFrame(dict(enumerate(convert(columns, decimal, likely_mark))), index=cells.index)
    frame.columns = pd.Index(labels)
    warn_of_unlabelled_totals(frame)
    return frame if row_names is None else frame.set_axis(_as_index(row_names), axis="index")


def _without_words(column: "pd.Series", codes: list[object]) -> "pd.Series":
    words = [code.strip() for code in codes if isinstance(code, str)]
    return column.mask(column.isin(words)) if words and column.dtype == object else column


def are_row_names(column: "pd.Series") -> bool:
    """Row names are distinct, and are words or whole numbers."""
    if column.hasnans or not column.is_unique:
        return False
    return column.dtype.kind in "iu" or not column.astype(str).str.fullmatch(r"-?\d*[.,]\d*[1-9]\d*").all()


def _as_index(row_names: "pd.Series") -> "pd.Index":
    if row_names.dtype.kind in "iuf" or row_names.astype(str).str.fullmatch(r"0|[1-9][0-9]{0,14}").all():
        return pd.Index(row_names.to_numpy().astype("int64"))
    return pd.Index([str(name) for name in row_names])

"""Reading CSV and other delimited text."""

import io
import re
from collections import Counter

import numpy as np
import pandas as pd

from lavpy.errors import DataError, warn
from lavpy.files.header import SAMPLE_SIZE, filled, find_header
from lavpy.files.non_cases import only_cases
from lavpy.files.separators import (
    WHITESPACE,
    find_separator,
    leading_records,
    split_lines,
    with_tabs_between_names,
)
from lavpy.files.spelling import MISSING, plain_number
from lavpy.files.table import are_row_names, build_frame, tidy_cells, trimmed

_DECLARATION = re.compile(r'"?sep=([^"])"?[,;\t ]*', re.I)
_MARKUP = re.compile(r'\s*(<[?!]?[a-zA-Z]+[\s>]|[\[{]\s*["\[{]|%PDF|\{\\rtf)')


def read_delimited(
    text: str, *, sep: str | None, decimal: str | None, header_row: int | None, na_values: object
) -> pd.DataFrame:
    if header_row is None and _MARKUP.match(text):
        raise DataError("It holds HTML, XML, JSON or a document, not a table. Save the data as CSV or .xlsx.")
    lines = text.rstrip("\n").split("\n")
    if declared := _DECLARATION.fullmatch(lines[0]):
        sep, lines[0] = sep or declared[1], ""
    skipped = (header_row or 1) - 1
    sample = lines[skipped : skipped + SAMPLE_SIZE] or [""]
    if sep is None:
        sep = find_separator(sample)
        sample = with_tabs_between_names(sample) if sep == "\t" else sample
    records = leading_records(sample, sep, skipped + 1)
    if sum(bool(filled(cells)) for _, cells in records) < 3:
        # An open quote or many empty lines may have cut the sample short.
        records = list(split_lines(lines, sep))
    header_line, header = find_header(records, header_row, "line")
    header_end = header_line + sum(str(cell).count("\n") for cell in dict(records).get(header_line, []))
    body, names = lines[header_end:], [trimmed(cell) for cell in header]

    sampled_cells = [cell.strip() for line, cells in records if line > header_line for cell in cells]
    mark = decimal or _likely_mark(sampled_cells, sep)
    # With the mark in doubt, 1.234 must stay text for now.
    can_parse_numbers = mark or "." not in text
    regular = _split_regular(body, sep, mark or ".", header_end + 1) if can_parse_numbers else None
    cells, widths = regular or _split_any(body, sep, header_end + 1)
    cells = tidy_cells(cells)
    widths = widths[cells.index]
    if names and _lacks_first_name(names, cells, widths):
        if header_row is None and not lines[cells.index[0] - 1].lstrip().startswith('"'):
            warn(
                f"The header in line {header_line} has one cell fewer than the lines below it, so the first column "
                f"was read as row names, as R does. Confirm this with header_row={header_line}, or add the missing "
                "name."
            )
        names = ["", *names]
    cells = _rectangle(cells, widths, names, sep, na_values)
    names = names and (names + [""] * cells.shape[1])[: cells.shape[1]]
    return build_frame(cells, names, na_values=na_values, decimal=decimal, likely_mark=mark)


def _likely_mark(cells: list[str], sep: str) -> str | None:
    if sep == ",":
        return "."
    for mark, other in ((".", ","), (",", ".")):
        if any(mark in cell and plain_number(cell, mark) and not plain_number(cell, other) for cell in cells):
            return mark
    return None


def _split_regular(lines: list[str], sep: str, mark: str, first: int) -> tuple[pd.DataFrame, "pd.Series"] | None:
    """What `_split_any` gives, with numbers already parsed, if every line is one whole record. Far quicker."""
    if sep in (WHITESPACE, mark) or not sep.isascii():
        return None
    try:
        cells = pd.read_csv(
            io.BytesIO("\n".join(lines).encode()),
            sep=sep,
            decimal=mark,
            header=None,
            na_values=list(MISSING),
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (ValueError, OverflowError):
        return None
    if len(cells) != len(lines):
        return None
    # pandas pads a short line with missing values, and does not tell an empty row from a row of NA.
    doubtful = [lines[row] for row in np.flatnonzero(cells.iloc[:, -1].isna())]
    if any(len(row) != cells.shape[1] or not any(row) for _, row in split_lines(doubtful, sep)):
        return None
    cells.index = pd.RangeIndex(first, first + len(lines), name="line")
    return cells, pd.Series(cells.shape[1], cells.index)


def _split_any(lines: list[str], sep: str, first: int) -> tuple[pd.DataFrame, "pd.Series"]:
    """The cells as text, and how many each line has."""
    records = dict(split_lines(lines, sep, first))
    if len(records) < len(lines):
        _warn_of_swallowed_lines(records, sep)
    index = pd.Index(list(records), dtype="int64", name="line")
    widths = pd.Series([len(cells) for cells in records.values()], index, dtype="int64")
    widest = max(widths, default=0)
    rows = [cells if len(cells) == widest else cells + [""] * (widest - len(cells)) for cells in records.values()]
    return pd.DataFrame(rows, index, dtype=object), widths


def _warn_of_swallowed_lines(records: dict[int, list[str]], sep: str) -> None:
    for number, cells in records.items():
        for cell in cells:
            if "\n" in cell and cell.count(sep) >= max(2, len(cells) - 1) * cell.count("\n"):
                last = number + cell.count("\n")
                warn(
                    f"A quoted cell runs from line {number} to line {last} and seems to hold other cases. "
                    "Remove its quotation marks from the file if they are stray."
                )
                return


def _lacks_first_name(names: list[str], cells: pd.DataFrame, widths: "pd.Series") -> bool:
    """Whether this is the layout of R's write.table, rather than lines that end in a separator."""
    longer = cells[widths == len(names) + 1]
    if 2 * len(longer) <= len(cells) or not names[-1]:
        return False
    return bool(longer.iloc[:, len(names)].notna().any()) and are_row_names(longer.iloc[:, 0])


def _rectangle(cells: pd.DataFrame, widths: "pd.Series", names: list[str], sep: str, na_values: object) -> pd.DataFrame:
    """The cases, after checking that each has a cell for every name."""
    if not len(cells):
        return cells
    n_columns = len(names) or Counter(widths).most_common(1)[0][0]
    fewest_cells = max((position + 1 for position, name in enumerate(names) if name), default=n_columns)
    cells = cells.reindex(columns=range(max(n_columns, cells.shape[1])))
    is_ragged = (widths < fewest_cells) | cells.iloc[:, n_columns:].notna().any(axis="columns")
    cells = only_cases(cells.iloc[:, :n_columns], names, set(widths.index[is_ragged]), na_values)
    if len(ragged := cells.index[is_ragged[cells.index]]):
        separator = "white space" if sep == WHITESPACE else repr(sep)
        raise DataError(
            f"Line {ragged[0]} has {widths[ragged[0]]} cells, but {n_columns} were expected"
            f"{f' ({len(ragged)} lines differ)' if len(ragged) > 1 else ''}. Correct the line, quoting any cell that "
            f"holds the separator ({separator}), or pass sep= or header_row= if they were misjudged."
        )
    return cells

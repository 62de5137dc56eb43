"""Rows that are not cases: further headers above the data, and totals and notes below them."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from lavpy.errors import listing, warn
from lavpy.files.captions import count_captions, is_text_above_numbers, lacks_answers, suspect_captions
from lavpy.files.missing import declared_words
from lavpy.files.spelling import is_number, is_text

_SUMMARY = re.compile(
    r"((grand|sub|column) ?)?(totals?|sum|means?|average|median|variance|sd|st(an)?d\w*\.? ?dev\w*"
    r"|summe|gesamt|mittelwert|moyenne|somme|totale|totaal)\W*(\(.*\))?",
    re.I,
)
# Among texts these could be a name or an answer.
_SUMMARY_AMONG_NUMBERS = re.compile(
    r"((valid |missing )?n|m|count|valid|missing|avg|std|se|var|mode|range|min(imum)?|max(imum)?|skew\w*|kurt\w*)\W*",
    re.I,
)
_NOTE = re.compile(r"[*#†]|(notes?|sources?)\s*[:.]", re.I)
# How many rows at either end are searched for captions and notes, and how many of the last for unlabelled totals.
_ROWS_SEARCHED, _ROWS_SEARCHED_FOR_TOTALS = 30, 8


def only_cases(cells: pd.DataFrame, names: Sequence[str], ragged_lines: set[int], na_values: object) -> pd.DataFrame:
    """The rows that are cases. `ragged_lines` holds the numbers of the lines with too few or many cells."""
    sample = cells.iloc[:: max(1, len(cells) // 100)].to_numpy(dtype=object)
    numeric = np.array([sum(map(is_number, column)) > sum(map(is_text, column)) for column in sample.T], dtype=bool)
    codes = declared_words(na_values)
    top = count_captions(cells, names, numeric, codes)
    _warn_of_left_out(cells.iloc[:top], "captions, like a second header", "pass header_row= if it holds the names")
    cells = _with_unanswered_start(cells.iloc[top:], numeric, codes)
    if names and (captions := suspect_captions(cells, codes)):
        warn(
            f"The texts in {cells.index.name} {cells.index[0]} ({listing(captions, 3)}) suggest a second header, but "
            "that was read as a case. Delete it from the file, unless it is one."
        )
    end = _end_of_cases(cells, numeric, ragged_lines)
    _warn_of_left_out(cells.iloc[end:], "totals or notes below the data", "correct the file if it is a case")
    cells = cells.iloc[:end]
    repeats = _repeated_headers(cells, names)
    _warn_of_left_out(cells[repeats], "a repetition of the header", "check that the parts of the file belong together")
    _warn_of_summary_labels(cells[~repeats])
    return cells[~repeats]


def _end_of_cases(cells: pd.DataFrame, numeric: "np.ndarray", ragged_lines: set[int]) -> int:
    """A label such as N could name a case, so its row is left out only below a footer that is beyond doubt."""
    end = len(cells)
    for stop in range(len(cells), max(1, len(cells) - _ROWS_SEARCHED), -1):
        if _is_footer(cells.iloc[:stop], numeric, ragged_lines):
            end = stop - 1
        elif not _has_statistic_label(cells, stop - 1):
            break
    return end


def _has_statistic_label(cells: pd.DataFrame, row: int) -> bool:
    """Whether the row starts with a label such as N or M. One that recurs, like M for men, is a value instead."""
    position = int(cells.iloc[row].notna().argmax())
    label = str(cells.iloc[row, position])
    return bool(_SUMMARY_AMONG_NUMBERS.fullmatch(label)) and (cells.iloc[:, position] == label).sum() == 1


def _warn_of_summary_labels(cells: pd.DataFrame) -> None:
    """Totals may also stand between the cases, or above rows that are not known for what they are."""
    for _, column in cells.iloc[:, :2].items():
        # In a column of answers, "average" is one of them.
        if column.dtype == object and 2 * len(distinct := column.dropna().unique()) > column.count():
            labels = [cell for cell in distinct if isinstance(cell, str) and len(cell) > 2 and _SUMMARY.fullmatch(cell)]
            if labels:
                warn(
                    f"The label '{labels[0]}' in {cells.index.name} {column.eq(labels[0]).idxmax()} suggests totals, "
                    "but that was read as a case. Delete all totals from the file."
                )


def _warn_of_left_out(rows: pd.DataFrame, content: str, advice: str) -> None:
    if len(rows):
        unit = f"{rows.index.name}{'s' if len(rows) > 1 else ''}"
        numbers = ", ".join(map(str, rows.index[:_ROWS_SEARCHED]))
        warn(
            f"Left out {unit} {numbers} ({listing(rows.iloc[0].dropna(), 3)}) as "
            f"{content}. Delete such {rows.index.name}s from the file, or {advice}."
        )


def _with_unanswered_start(cells: pd.DataFrame, numeric: "np.ndarray", codes: set[str]) -> pd.DataFrame:
    """Leading rows of n/a in place of numbers are cases, whose words should not turn every column into text."""
    rows = cells.iloc[:_ROWS_SEARCHED].to_numpy(dtype=object)
    leading = list(
        takewhile(lambda row: is_text_above_numbers(row, numeric) and lacks_answers(row[numeric], codes), rows)
    )
    words = sorted({cell for row in leading for cell in row[numeric] if is_text(cell)} - codes)
    if not words:
        return cells
    warn(
        f"The first case, in {cells.index.name} {cells.index[0]}, has no numbers, so {listing(words)} was read as "
        f"missing in the columns of numbers. Confirm this with na_values={words!r}."
    )
    return cells.mask(cells.isin(words) & numeric)


def _is_footer(cells: pd.DataFrame, numeric: "np.ndarray", ragged_lines: set[int]) -> bool:
    row = cells.iloc[-1:].to_numpy(dtype=object)[0]
    present = np.flatnonzero(pd.notna(row))
    if not len(present) or not is_text(row[present[0]]):
        return False
    position, label = present[0], str(row[present[0]])
    if _SUMMARY.fullmatch(label) or (numeric[position] and _SUMMARY_AMONG_NUMBERS.fullmatch(label)):
        return not (cells.iloc[:-1, position] == label).any()
    if _NOTE.match(label) and (len(present) == 1 or cells.index[-1] in ragged_lines):
        return True
    if any(map(is_number, row)) or not numeric.any():
        return False
    set_apart = cells.index[-1] - cells.index[-2] > 1 and cells.index[-1] - cells.index[0] - len(cells) < 3
    alone = len(present) == 1 and len(row) > 1 and position == 0 and (numeric[0] or " " in label)
    return bool(cells.index[-1] in ragged_lines or set_apart or alone)


def _repeated_headers(cells: pd.DataFrame, names: Sequence[str]) -> "np.ndarray":
    same = np.ones(len(cells), dtype=bool)
    for position, name in enumerate(names):
        if name and same.any():
            same &= cells.iloc[:, position].isin([name]).to_numpy()
    return same & any(names)


def warn_of_unlabelled_totals(frame: pd.DataFrame) -> None:
    """Warn of one of the last rows that holds the sums or means of those above. It could be a case, so it stays."""
    values = frame.select_dtypes("number").to_numpy(dtype=float)
    first = max(3, len(values) - _ROWS_SEARCHED_FOR_TOTALS)
    known, filled = np.isfinite(values), np.nan_to_num(values, posinf=0, neginf=0)
    with np.errstate(all="ignore"):
        varying = np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf)
        sums, counts = filled[:first].sum(axis=0), known[:first].sum(axis=0)
        for row in range(first, len(values)):
            usable = varying & known[row] & (counts > 0)
            for word, summary in (("sums", sums), ("means", sums / counts)):
                matches = np.isclose(values[row], summary, rtol=1e-5, atol=0)[usable]
                if matches.sum() > max(1, len(matches) / 2):
                    warn(
                        f"The {word} of the columns stand in {frame.index.name} {frame.index[row]}, which was read as "
                        "a case. Delete it and any other totals from the file, unless it is one."
                    )
                    return
            sums, counts = sums + filled[row], counts + known[row]

"""Telling rows of captions, such as question texts and units, from the first cases."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lavpy.files.spelling import is_non_answer, is_number, is_text

# What SurveyMonkey writes below a question that has no parts.
ANSWER_CAPTIONS = frozenset({"Response", "Open-Ended Response"})
_QUALTRICS_CAPTIONS = frozenset({"responseid", "responseset", "responsetype", "startdate", "enddate", "recordeddate"})
_QUALTRICS_IDS = re.compile(r"""\{\s*["']+ImportId""")
_MOST_ROWS = 30
_SAMPLE_SIZE = 200
# With fewer cases, a value that occurs once is nothing unusual.
_FEWEST_CASES = 8


def count_captions(cells: pd.DataFrame, names: Sequence[str], numeric: "np.ndarray", codes: set[str]) -> int:
    """How many leading rows are captions beyond doubt.

    `numeric` flags the columns of numbers, and `codes` are the words declared as missing.
    """
    rows = cells.iloc[:_SAMPLE_SIZE].to_numpy(dtype=object)
    # Qualtrics ends its header with a row of identifiers, whatever the captions above it look like.
    first = next((i + 1 for i, row in enumerate(rows[:2]) if any(_QUALTRICS_IDS.match(str(cell)) for cell in row)), 0)
    for count, row in enumerate(rows[first:_MOST_ROWS], first):
        # In a row of units, a dash says that there is none.
        only_dashes = set(row[pd.notna(row)]) <= {"-", "–", "—"} - codes
        if lacks_answers(row[numeric], codes) and not only_dashes:
            return count
        if not is_text_above_numbers(row, numeric) and (count or not _is_survey_caption(row, rows[1:], names)):
            return count
    return first


def is_text_above_numbers(row: "np.ndarray", numeric: "np.ndarray") -> bool:
    return not any(map(is_number, row)) and bool(sum(map(is_text, row[numeric])) >= max(2, numeric.sum() / 2))


def lacks_answers(cells: "np.ndarray", codes: set[str]) -> bool:
    """Whether there are texts, and all of them are such as n/a."""
    texts = list(filter(is_text, cells))
    return bool(texts) and all(text in codes or is_non_answer(text) for text in texts)


def _is_survey_caption(row: "np.ndarray", below: "np.ndarray", names: Sequence[str]) -> bool:
    """A survey tool's own words, or the names once more, mark a row in which other captions may be numbers."""
    if not names or not len(below):
        return False
    unique = [(cell, name) for cell, name, column in zip(row, names, below.T, strict=False) if _is_unique(cell, column)]
    echoes = [cell for cell, name in unique if _letters(cell) in (_letters(name), *_QUALTRICS_CAPTIONS)]
    if sum(cell in ANSWER_CAPTIONS for cell, _ in unique) >= (1 if pd.isna(row[0]) else 2):
        return True
    strays = stray_texts(row, below)
    if len(echoes) > 1 or any(cell in strays for cell in echoes):
        return True
    # In any language, SurveyMonkey leaves the second row empty above the respondents' numbers.
    return bool(pd.isna(row[0]) and pd.notna(below[:, 0]).all() and len(strays) == pd.notna(row).sum() > 1)


def _is_unique(cell: object, column: "np.ndarray") -> bool:
    return is_text(cell) and bool(_letters(cell)) and cell not in set(column)


def _letters(text: object) -> str:
    return re.sub(r"[\W_]", "", str(text)).casefold()


def stray_texts(row: "np.ndarray", below: "np.ndarray") -> list[str]:
    """The row's texts that stand above numbers or dates, or above a few answers of which they are none."""
    above_numbers, above_answers, n_closed_questions = [], [], 0
    for cell, column in zip(row, below.T, strict=True):
        values = column[pd.notna(column)]
        if not is_text(cell) or is_non_answer(cell) or len(values) < 2:
            continue
        if all(map(is_number, values)) or (not _has_digit(cell) and all(map(_has_digit, values))):
            above_numbers.append(cell)
        elif len(values) >= max(_FEWEST_CASES, 3 * len(set(values))):
            n_closed_questions += 1
            if cell not in set(values):
                above_answers.append(cell)
    # Among many questions, any case may give a rare answer to some.
    return above_numbers + (above_answers if 2 * len(above_answers) > n_closed_questions else [])


def _has_digit(cell: object) -> bool:
    return any(map(str.isdigit, str(cell)))


def suspect_captions(cells: pd.DataFrame, codes: set[str]) -> list[str]:
    """The texts which suggest that the first row, though it may be a case, holds captions."""
    rows = cells.iloc[:_SAMPLE_SIZE].to_numpy(dtype=object)
    if len(rows) <= _FEWEST_CASES:
        return []
    strays = [text for text in stray_texts(rows[0], rows[1:]) if text not in codes]
    # One word may be a slip, unless it stands where the respondents' numbers do.
    above_numbers = [cell for cell, below in zip(rows[0], rows[1], strict=True) if cell in strays and is_number(below)]
    has_phrase = any(re.search(r"[\s?]", cell) for cell in above_numbers)
    return strays if len(strays) > 1 or rows[0][0] in strays or has_phrase else []

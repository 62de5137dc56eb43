"""Finding the row of names below any titles."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, takewhile
from statistics import median

from lavpy.errors import DataError, OptionError, listing, warn
from lavpy.files.captions import ANSWER_CAPTIONS
from lavpy.files.spelling import MISSING, is_non_answer, is_number, is_text

# Enough rows to see past the titles and learn what a case looks like.
SAMPLE_SIZE = 200

Record = tuple[int, Sequence[object]]


def filled(cells: Sequence[object]) -> list[object]:
    return [cell for cell in cells if cell is not None and str(cell).strip()]


def find_header(records: Sequence[Record], header_row: int | None, unit: str) -> Record:
    """The number of the header's last row, and the names; (0, []) if the caller says that there is none."""
    rows = {number: cells for number, cells in records if filled(cells)}
    if not rows:
        raise DataError("It holds no data.")
    if header_row == 0:
        return 0, []
    if header_row is not None and header_row not in rows:
        raise OptionError(f"header_row={header_row}, but {unit} {header_row} of the file holds no names.")
    if header_row is not None:
        return header_row, rows[header_row]
    upper = _upper_header_row(rows)
    number = upper or _likeliest_header(rows, unit)
    if skipped := [row for row in rows if row < number]:
        titles = f"{unit}{'s' if skipped[1:] else ''} {', '.join(map(str, skipped))}"
        warn(
            f"The names were taken from {unit} {number} ({listing(filled(rows[number]), 3)}), and "
            f"{titles} ({listing(filled(rows[skipped[0]]), 3)}) "
            f"left out as a title. Confirm this with header_row={number}, or give the {unit} that holds the names."
        )
    if upper is None:
        return number, rows[number]
    lower = min(row for row in rows if row > upper)
    names = _joined_names(_texts(rows[upper]), _texts(rows[lower]))
    warn(
        f"The {unit}s {upper} and {lower} were read as one header of questions and their parts, giving the names "
        f"{listing(filled(names))}. To take the names from one {unit} alone, pass header_row=."
    )
    return lower, names


def _texts(cells: Sequence[object]) -> list[str]:
    return [str(cell).strip() if filled([cell]) else "" for cell in cells]


def _upper_header_row(rows: dict[int, Sequence[object]]) -> int | None:
    """The first row of a header such as SurveyMonkey's, in which a question spans the columns of its parts."""
    for upper, lower in pairwise(list(rows)[:10]):
        questions, parts = _texts(rows[upper]), _texts(rows[lower])
        if len(filled(questions)) < 2:
            continue
        if any(map(is_number, questions)) or len(questions) > len(parts):
            return None
        questions += [""] * (len(parts) - len(questions))
        pairs = list(zip(questions, parts, strict=True))
        # The first two parts of each question that spans several columns.
        spanned = [
            (part, next_part)
            for (question, part), (next_question, next_part) in pairwise(pairs)
            if question and part and next_part and not next_question
        ]
        labels = [part for pair in spanned for part in pair]
        # A lower row that names every column is the header by itself.
        needs_both_rows = any(question and not part for question, part in pairs) or bool(ANSWER_CAPTIONS & set(parts))
        # A title is not padded with separators, unless a spreadsheet wrote it.
        is_padded = len(rows[upper]) == len(parts) or len(filled(questions)) > 2
        below = [cells for row, cells in rows.items() if row > lower]
        are_words = all(is_text(label) and not is_non_answer(label) for label in labels) and not _recurs(parts, below)
        lacks_id = not parts[0] and all(filled(cells[:1]) for cells in below)
        are_numbered = lacks_id and all(is_number(one) and one != other for one, other in spanned)
        if labels and needs_both_rows and is_padded and (ANSWER_CAPTIONS & set(parts) or are_words or are_numbered):
            return upper
        if 2 * len(filled(questions)) > len(parts):
            return None
    return None


def _joined_names(questions: list[str], parts: list[str]) -> list[str]:
    """A question with one column names it. Otherwise its parts do, prefixed by it if they recur or are numbers."""
    questions = questions + [""] * (len(parts) - len(questions))
    counts = Counter(parts + questions)
    names, question = [], ""
    for position, (text_above, part) in enumerate(zip(questions, parts, strict=True)):
        question = text_above or question
        spans = position + 1 < len(parts) and parts[position + 1] and not questions[position + 1]
        if not part or (text_above and (not spans or part in ANSWER_CAPTIONS)):
            names.append(text_above)
        else:
            names.append(f"{question}_{part}" if question and (counts[part] > 1 or is_number(part)) else part)
    return names


def _recurs(cells: Sequence[object], below: list[Sequence[object]]) -> bool:
    """Whether most cells occur again in their columns, as answers do. A few repeated headers do not count."""
    row_texts = _texts(cells)
    others = [texts for row in below if (texts := _texts(row)) != row_texts]
    if len(below) - len(others) > max(2, len(below) / 5):
        return True
    recurring = [text for i, text in enumerate(row_texts) if text and any(row[i : i + 1] == [text] for row in others)]
    return 2 * len(recurring) > len(filled(row_texts))


def _likeliest_header(rows: dict[int, Sequence[object]], unit: str) -> int:
    """The row above the first case that holds mostly words, and whose width is nearest to the cases'."""
    n_filled = {row: len(filled(cells)) for row, cells in rows.items()}
    n_numbers = {row: sum(map(is_number, cells)) for row, cells in rows.items()}
    usual_numbers = median(list(n_numbers.values())[len(rows) // 2 :])
    cases = [row for row in rows if n_numbers[row] and 2 * n_numbers[row] >= usual_numbers > 0]
    width = max(n_filled[row] for row in cases or rows)
    # A title such as "Wave, 2" holds a number too, but is short and has the names below it.
    wide_cases = (row for row in cases if 2 * n_filled[row] > width)
    first_case = next((row for row in wide_cases if not _is_title(row, n_filled, n_numbers)), None)
    above = [row for row in rows if first_case is None or row < first_case]
    candidates = [row for row in above if 2 * n_numbers[row] < n_filled[row] and 2 * n_filled[row] >= width]
    numeric_columns = {i for row in cases if row not in above for i, cell in enumerate(rows[row]) if is_number(cell)}
    candidates = [row for row in candidates if not _is_empty_case(rows[row], numeric_columns)]
    if not candidates:
        row = first_case or next(iter(rows))
        raise DataError(
            f"No header was found: {unit} {row} ({listing(filled(rows[row]), 4)}) does not look like names. Pass "
            f"header_row= with the number of the {unit} that holds them, or header_row=0 if there are none."
        )

    def could_be_names(row: int) -> bool:
        above_numbers = filled([cell for position, cell in enumerate(rows[row]) if position in numeric_columns])
        is_one_word = len(set(above_numbers)) == 1 and (len(above_numbers) > 2 or is_non_answer(above_numbers[0]))
        return not is_one_word and not _recurs(rows[row], [rows[other] for other in rows if other > row])

    # A case in words must not displace a header that has gaps.
    candidates = [candidates[0], *takewhile(could_be_names, candidates[1:])]

    def misfit(row: int) -> tuple[int, bool]:
        # R gives the column of row names no name.
        may_have_row_names = not filled(rows[row][:1]) or (not cases and n_filled[row] > 1)
        lacks_only_row_names = may_have_row_names and n_filled[row] == width - 1
        return 0 if lacks_only_row_names else abs(n_filled[row] - width), row + 1 not in rows

    return min(candidates, key=misfit)


def _is_empty_case(cells: Sequence[object], numeric_columns: set[int]) -> bool:
    """A case without a number has NA, n/a or nothing, wherever the others have numbers."""
    entries = filled([cell for position, cell in enumerate(cells) if position in numeric_columns])
    # One such word could be a name.
    return bool(entries) and all(
        str(cell).strip() in MISSING or (len(entries) > 1 and is_non_answer(cell)) for cell in entries
    )


def _is_title(row: int, n_filled: dict[int, int], n_numbers: dict[int, int]) -> bool:
    """Whether a row with some text stands just above a wider row without numbers, which then holds the names."""
    below = [other for other in n_filled if other > row][:5]
    return n_numbers[row] < n_filled[row] and any(
        not n_numbers[other] and n_filled[other] > n_filled[row] for other in below
    )

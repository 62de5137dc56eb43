"""Finding the separator of a text file, and splitting its lines into cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

from lavpy.data.files.spelling import is_number, is_text
from lavpy.errors import DataError

WHITESPACE = " "
# A character that text files do not use, so that each line is one cell.
_NO_SEPARATOR = "\x1f"
_WORD = re.compile(r'"((?:\\.|""|[^"\\])*)"(?!\S)|(\S+)')


def split_lines(lines: Sequence[str], sep: str, first: int = 1) -> Iterator[tuple[int, list[str]]]:
    """The cells of each record, after the number of the line on which it starts."""
    if sep == WHITESPACE:
        yield from enumerate(map(_words, lines), first)
        return
    # The extra line is swallowed only if a quote is still open at the end.
    reader = csv.reader((line + "\n" for line in chain(lines, [""])), delimiter=sep, skipinitialspace=True)
    done = 0
    with suppress(csv.Error):
        for cells in reader:
            if reader.line_num > len(lines):
                break
            yield first + done, cells
            done = reader.line_num
    if done < len(lines):
        raise DataError(f"Line {first + done} opens a quotation mark that is never closed, or has an overlong cell.")


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    # R's write.table escapes a quotation mark with a backslash, other programs by doubling it.
    return [bare or re.sub(r'\\"|""', '"', quoted) for quoted, bare in _WORD.findall(line)]


def leading_records(lines: Sequence[str], sep: str, first: int = 1) -> list[tuple[int, list[str]]]:
    """The records of a sample of lines, which may end inside a quoted cell."""
    records: list[tuple[int, list[str]]] = []
    with suppress(DataError):
        for record in split_lines(lines, sep, first):
            records.append(record)
    return records


def find_separator(lines: Sequence[str]) -> str:
    """The separator that splits the header, and leaves the largest share of cells as numbers."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")] or lines
    scores = {sep: score for sep in "\t;|," if (score := _score(lines, sep))}
    # Spaces also occur within cells, so they compete only with commas, which may be decimal marks.
    if set(scores) <= {","} and (score := _score(lines, WHITESPACE)):
        scores[WHITESPACE] = score
    best = max(scores, key=lambda sep: scores[sep], default=_NO_SEPARATOR)
    # A single name above lines such as 1,5 heads one column.
    if best == "," and not is_number(lines[0]) and not scores[best][0] and all(map(is_number, lines[1:])):
        return _NO_SEPARATOR
    return best


def _score(lines: Sequence[str], sep: str) -> tuple[bool, float] | None:
    rows = [cells for _, cells in leading_records(lines, sep)]
    split = [cells for cells in rows if len(cells) > 1]
    # Titles and notes need not be split, but most lines must be, or else the last.
    if not split or (2 * len(split) < len(rows) and len(rows[-1]) < 2):
        return None
    splits_header = any(sum(map(is_text, cells)) > 1 and not any(map(is_number, cells)) for cells in split)
    every_cell = list(chain.from_iterable(split[-20:]))
    return splits_header, 1 - sum(map(is_text, every_cell)) / len(every_cell)

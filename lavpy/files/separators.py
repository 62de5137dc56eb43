"""Finding the separator of a text file, and splitting its lines into cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, pairwise

from lavpy.errors import DataError
from lavpy.files.spelling import is_number, is_text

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
    if "\t" in scores and _mixes_tabs_and_spaces(lines):
        return WHITESPACE
    best = max(scores, key=lambda sep: scores[sep], default=_NO_SEPARATOR)
    # A single name above lines such as 1,5 heads one column.
    if best == "," and not is_number(lines[0]) and not scores[best][0] and all(map(is_number, lines[1:])):
        return _NO_SEPARATOR
    return best


def _mixes_tabs_and_spaces(lines: Sequence[str]) -> bool:
    """Whether the lines agree in their number of words, but tabs do not split the numbers likewise."""
    rows = [_words(line) for line in lines]
    tabs = {line.strip().count("\t") for line, words in zip(lines, rows, strict=True) if any(map(is_number, words))}
    is_aligned_by_tabs = "\t" not in lines[0] and max(tabs, default=0) >= len(rows[0])
    return (len(tabs) > 1 or is_aligned_by_tabs) and len(set(map(len, rows))) == 1


def with_tabs_between_names(lines: list[str]) -> list[str]:
    """Rewrite a header typed with spaces above cells split by tabs, which may be empty or hold spaces."""
    used = [position for position, line in enumerate(lines) if line.strip()]
    for position, next_position in pairwise(used):
        words, cells = _words(lines[position]), lines[next_position].split("\t")
        n_tabbed = lines[position].count("\t") + 1
        width = len(lines[next_position].rstrip().split("\t"))
        if n_tabbed >= len(cells) > 1:
            break
        # R's header is one short above row names.
        fits = len(words) in (width, len(cells)) or (len(words) == width - 1 > 1 and is_text(cells[0]))
        is_split_by_tabs = n_tabbed > 1 and (n_tabbed == width or (n_tabbed == width - 1 and not is_number(cells[0])))
        is_above_a_case = any(map(is_number, cells)) or (len(words) > 2 and len(set(cells)) < len(cells))
        if len(cells) > 1 and fits and is_above_a_case and not is_split_by_tabs and all(map(is_text, words)):
            quoted = ('"' + word.replace('"', '""') + '"' for word in words)
            return [*lines[:position], "\t".join(quoted), *lines[position + 1 :]]
    return lines


def _score(lines: Sequence[str], sep: str) -> tuple[bool, float] | None:
    """Whether `sep` splits a header, and the share of cells that are not text; None if it splits too few lines."""
    rows = [cells for _, cells in leading_records(lines, sep)]
    split = [cells for cells in rows if len(cells) > 1]
    # Titles and notes need not be split, but most lines must be, or else the last.
    if not split or (2 * len(split) < len(rows) and len(rows[-1]) < 2):
        return None
    splits_header = any(sum(map(is_text, cells)) > 1 and not any(map(is_number, cells)) for cells in split)
    every_cell = list(chain.from_iterable(split[-20:]))
    return splits_header, 1 - sum(map(is_text, every_cell)) / len(every_cell)

"""Finding the row of names below any titles."""

from collections.abc import Sequence
from statistics import median

from lavpy.data.files.spelling import MISSING, is_number
from lavpy.errors import DataError, OptionError, listing

# Enough rows to see past the titles and learn what a case looks like.
SAMPLE_SIZE = 200

Record = tuple[int, Sequence[object]]


def filled(cells: Sequence[object]) -> list[object]:
    return [cell for cell in cells if cell is not None and str(cell).strip()]


def find_header(records: Sequence[Record], header_row: int | None, unit: str) -> Record:
    """The header's number and cells; (0, []) if the caller says that there is none."""
    rows = {number: cells for number, cells in records if filled(cells)}
    if not rows:
        raise DataError("It holds no data.")
    if header_row == 0:
        return 0, []
    if header_row is not None and header_row not in rows:
        raise OptionError(f"header_row={header_row}, but {unit} {header_row} of the file holds no names.")
    number = header_row or _likeliest(rows, unit)
    return number, rows[number]


def _likeliest(rows: dict[int, Sequence[object]], unit: str) -> int:
    sizes = {row: len(filled(cells)) for row, cells in rows.items()}
    counts = {row: sum(map(is_number, cells)) for row, cells in rows.items()}
    usual = median(list(counts.values())[len(rows) // 2 :])
    cases = [row for row in rows if counts[row] and 2 * counts[row] >= usual > 0]
    width = max(sizes[row] for row in cases or rows)
    # A title such as "Wave, 2" holds a number too, but is short and has the names below it.
    start = next((row for row in cases if 2 * sizes[row] > width and not _is_caption(row, sizes, counts)), None)
    above = [row for row in rows if start is None or row < start]
    candidates = [row for row in above if 2 * counts[row] < sizes[row] and 2 * sizes[row] >= width]
    numeric = {i for row in cases if row not in above for i, cell in enumerate(rows[row]) if is_number(cell)}
    candidates = [row for row in candidates if not _is_empty_case(rows[row], numeric)]
    if not candidates:
        row = start or next(iter(rows))
        raise DataError(
            f"No header was found: {unit} {row} ({listing(filled(rows[row]), 4)}) does not look like names. Pass "
            f"header_row= with the number of the {unit} that holds them, or header_row=0 if there are none."
        )

    def misfit(row: int) -> tuple[int, bool]:
        # R gives the column of row names no name.
        spare = sizes[row] == width - 1 and (not filled(rows[row][:1]) or (not cases and sizes[row] > 1))
        return 0 if spare else abs(sizes[row] - width), row + 1 not in rows

    return min(candidates, key=misfit)


def _is_empty_case(cells: Sequence[object], numeric: set[int]) -> bool:
    """A case without a number has NA, or nothing, wherever the others have numbers."""
    own = [cell for position, cell in enumerate(cells) if position in numeric]
    return bool(filled(own)) and all(str(cell).strip() in MISSING for cell in filled(own))


def _is_caption(row: int, sizes: dict[int, int], counts: dict[int, int]) -> bool:
    below = [other for other in sizes if other > row][:5]
    return counts[row] < sizes[row] and any(not counts[other] and sizes[other] > sizes[row] for other in below)

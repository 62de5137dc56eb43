"""From columns of cells to columns of numbers, logical values or text."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lavpy.errors import DataError, warn
from lavpy.files.spelling import plain_number

_LOGICAL = {"true": True, "false": False}
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class _TextColumn:
    """A column's distinct texts, and the plain spelling of each under either decimal mark."""

    column: "pd.Series"
    spellings: dict[str, dict[str, str]]
    n_distinct: int

    @property
    def marks(self) -> list[str]:
        """The decimal marks that suit all the numbers of a column that is mostly numbers."""
        count = len(self.spellings["."].keys() | self.spellings[","].keys())
        return [mark for mark, numbers in self.spellings.items() if len(numbers) == count >= self.n_distinct / 2]

    def proof_of(self, mark: str) -> str | None:
        """A cell that is a number only under this mark, in a column that is mostly numbers."""
        under_mark, under_other = self.spellings[mark], self.spellings["," if mark == "." else "."]
        if 2 * len(under_mark) < self.n_distinct or len(under_mark) < len(under_other):
            return None
        return next((text for text in under_mark if text not in under_other), None)

    def ambiguous_cell(self) -> str | None:
        """A cell such as 1,234, in a column that either mark suits."""
        if len(self.marks) < 2:
            return None
        return next((text for text, plain in self.spellings["."].items() if plain != self.spellings[","][text]), None)

    def stray_grouping(self, mark: str) -> str | None:
        """A cell such as 1.250 among decimal commas, unless one such as 1.250,5 shows that points group thousands."""
        other = "," if mark == "." else "."
        grouped = [text for text in self.spellings[mark] if other in text]
        return grouped[0] if grouped and all(text in self.spellings[other] for text in grouped) else None

    def place(self, text: str) -> str:
        return _place(self.column, self.column.eq(text))


def _place(column: "pd.Series", found: "pd.Series") -> str:
    return f"'{column[found].iloc[0]}' in {column.index.name} {found.idxmax()} of '{column.name}'"


def convert(columns: Sequence["pd.Series"], decimal: str | None, likely_mark: str | None) -> list["pd.Series"]:
    """Give each column its type. `likely_mark` is the decimal mark under which any columns were parsed already."""
    texts = {position: _text_column(column) for position, column in enumerate(columns) if column.dtype == object}
    mark = decimal or _decimal_mark(list(texts.values()), _parsed_fraction(columns), likely_mark)
    return [
        _whole_if_possible(_converted(texts[position], mark, bool(decimal)) if position in texts else column)
        for position, column in enumerate(columns)
    ]


def _text_column(column: "pd.Series") -> _TextColumn:
    distinct = [cell for cell in column.dropna().unique() if isinstance(cell, str)]
    spellings = {mark: {text: plain for text in distinct if (plain := plain_number(text, mark))} for mark in ".,"}
    return _TextColumn(column, spellings, len(distinct))


def _parsed_fraction(columns: Sequence["pd.Series"]) -> str | None:
    """Where a column that arrived as numbers had a decimal mark."""
    for column in columns:
        if column.dtype.kind == "f" and (fractional := column.notna() & column.ne(column.round())).any():
            return _place(column, fractional)
    return None


def _decimal_mark(columns: list[_TextColumn], parsed_fraction: str | None, likely_mark: str | None) -> str:
    evidence = {
        mark: next((texts.place(cell) for texts in columns if (cell := texts.proof_of(mark))), None) for mark in ".,"
    }
    if likely_mark:
        evidence[likely_mark] = evidence[likely_mark] or parsed_fraction
    if evidence["."] and evidence[","]:
        warn(
            f"The file has both decimal points ({evidence['.']}) and decimal commas ({evidence[',']}), and each "
            "column was read by its own. Pass decimal='.' or decimal=',' to leave the other kind as text."
        )
    mark = "," if evidence[","] and not evidence["."] else "."
    # A point or comma is beyond doubt only if the file uses it for decimals elsewhere.
    trusted = mark if evidence[mark] or mark == likely_mark else None
    doubts = [
        (texts, cell) for texts in columns if (cell := texts.ambiguous_cell()) and not (trusted and trusted in cell)
    ]
    if doubts:
        # Commas first, since they can be an error.
        texts, cell = max(doubts, key=lambda doubt: "," in doubt[1])
        _report_ambiguity(texts.place(cell), cell, mark, bool(evidence[mark]))
    return mark


def _report_ambiguity(place: str, cell: str, mark: str, has_evidence: bool) -> None:
    written = "," if "," in cell else "."
    doubt = f"The {_MARK_NAMES[written]} of {place} could mark decimals or thousands."
    advice = "Pass decimal='.' or decimal=',' to say which character marks decimals."
    if written == "," and not has_evidence:
        raise DataError(f"{doubt} {advice}")
    warn(f"{doubt} It was read as {plain_number(cell, mark)}. {advice}")


def _converted(texts: _TextColumn, mark: str, mark_is_given: bool) -> "pd.Series":
    column = texts.column
    if not mark_is_given and len(texts.marks) == 1:
        mark = texts.marks[0]
        if cell := texts.stray_grouping(mark):
            _report_ambiguity(texts.place(cell), cell, mark, has_evidence=True)
    spellings = texts.spellings[mark]
    cells = column.dropna()
    if len(cells) and all(str(cell).lower() in _LOGICAL for cell in cells):
        logical = column.map(lambda cell: _LOGICAL[str(cell).lower()], na_action="ignore")
        return logical.astype(bool if len(cells) == len(column) else "boolean")
    respelled = pd.Series([spellings.get(cell, cell) for cell in column.to_numpy()], column.index, dtype=object)
    if len(spellings) == texts.n_distinct and all(isinstance(cell, str | int | float) for cell in cells.unique()):
        numbers = pd.to_numeric(respelled)
        return numbers.astype(float) if numbers.dtype == object else numbers
    if not texts.n_distinct:
        return column.infer_objects()
    # With decimal commas left in, the good cells would later be blamed in place of the stray one.
    mostly_numbers = 2 * cells.isin(spellings).sum() >= len(cells)
    return (respelled if mostly_numbers else column).map(str, na_action="ignore").infer_objects()


def _whole_if_possible(column: "pd.Series") -> "pd.Series":
    """Undo the change to floats that an empty row causes, so that groups are labelled 1 rather than 1.0."""
    if column.dtype.kind != "f":
        return column
    values = column.to_numpy()
    return column.astype("int64") if ((np.abs(values) < 2**53) & (values == np.round(values))).all() else column

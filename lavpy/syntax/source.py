"""Positions in the model text, and messages that point at them."""

import re
import unicodedata
from typing import NamedTuple

from lavpy.errors import ModelError

_LINE_BREAK = re.compile(r"\r\n|\r|\n")
_CONTEXT = 60  # characters of a long line shown on either side of the marked place


class Span(NamedTuple):
    """The characters `text[start:end]` of a model."""

    text: str
    start: int
    end: int

    @property
    def written(self) -> str:
        return self.text[self.start : self.end]

    def through(self, last: "Span") -> "Span":
        return Span(self.text, self.start, last.end)

    def underlined(self) -> str:
        """The line on which the span starts, with carets below it."""
        *earlier_lines, before = _LINE_BREAK.split(self.text[: self.start])
        rest = _LINE_BREAK.split(self.text[self.start :], maxsplit=1)[0]
        length = min(self.end - self.start, _CONTEXT)
        before = before.lstrip()
        if len(before) > _CONTEXT:
            before = "..." + before[-_CONTEXT:]
        if len(rest) > length + _CONTEXT:
            rest = rest[: length + _CONTEXT] + "..."
        lead = f"  line {len(earlier_lines) + 1}: {before}"
        line = (lead + rest).replace("\t", " ").rstrip()
        return f"{line}\n{' ' * _width(lead)}{'^' * max(_width(rest[:length]), 1)}"


def _width(text: str) -> int:
    """Columns that `text` takes on a terminal."""
    visible = (char for char in text if unicodedata.category(char) not in ("Mn", "Cf"))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in visible)


def pointing(span: Span | None, problem: str, advice: str = "") -> str:
    """A message that names a problem, shows its place if there is one, and gives advice."""
    return "\n".join(part for part in (problem, span.underlined() if span else "", advice) if part)


def mistake(span: Span | None, problem: str, advice: str = "") -> ModelError:
    return ModelError(pointing(span, problem, advice))

"""Lines that are meant to open a level's or a group's block, but are not written as 'level: 1'."""

import re

from lavpy.errors import ModelError
from lavpy.syntax.source import Span, mistake

_END = r"[ \t]*(?=[\r\n;#!]|$)"
_NAME = r"""(?P<name>[\w.]+|"[^"\r\n]*"|'[^'\r\n]*')"""
_KIND = r"(?P<kind>level|group)"
_MISSPELLINGS = [
    re.compile(rf"[ \t]*(?P<header>{form})", re.I)
    for form in (
        rf"{_KIND}(?:[ \t]*[:=][ \t]*|[ \t]+){_NAME}[ \t]*:?{_END}",  # level 1:, Level: 1, level = 1, level: 1:
        rf"{_KIND}_?(?P<name>\d+)[ \t]*:?{_END}",
        rf"{_KIND}[ \t]+(?P<name>\d+)[ \t]*:",
        rf"{_KIND}[ \t]*:[ \t]*(?P<name>\d+)(?=[ \t]+\w)",  # with a formula on the same line
        rf"%?(?P<name>within|between)[%:]{_END}",  # Mplus
    )
]


def misspelled_header(text: str, start: int) -> ModelError | None:
    """The error, if the statement at `start` is such a line."""
    for misspelling in _MISSPELLINGS:
        if found := misspelling.match(text, start):
            kind, name = found.groupdict().get("kind", "level").lower(), found["name"]
            written = found["header"].rstrip()
            stands_alone = re.compile(_END).match(text, found.end())
            if stands_alone and re.fullmatch(rf"{kind}[ \t]*:[ \t]*{re.escape(name)}", written):
                return None
            name = {"within": "1", "between": "2"}.get(name.lower(), name) if kind == "level" else name
            span = Span(text, found.start("header"), found.start("header") + len(written))
            return mistake(span, f"A {kind} does not begin like this.", f"Write '{kind}: {name}' on a line of its own.")
    return None

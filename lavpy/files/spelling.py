"""How numbers and missing values are spelled in files."""

import re

MISSING = frozenset({"", ".", "NA", "NaN", "nan", "<NA>", "#N/A"})
# These may also be answers or names, so they are not missing unless the user says so.
_NON_ANSWER = re.compile(r"#?n[/.]? ?a\.?|k\. ?a\.|n\.d\.|null|none|missing|refused|unknown|[-–—?*.]+", re.I)
# Typeset minus signs, and the full-width characters of East Asian keyboards.
TO_ASCII = str.maketrans("−‐‑‒–—﹣－＋．０１２３４５６７８９", "--------+.0123456789")

# Spaces and apostrophes can only separate thousands, whichever the decimal mark is.
_SPACERS = " \u00a0\u2009\u202f'’"


def _number(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_SPACERS}]\d{{3}})+)"
    return re.compile(
        rf"[-+]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I | re.A
    )


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", "," + _SPACERS), ",": str.maketrans(",", ".", "." + _SPACERS)}


def plain_number(text: str, decimal: str = ".") -> str | None:
    """`text` as Python would write it, or None if it is no number under this decimal mark."""
    if not text.isascii():
        text = text.translate(TO_ASCII)
    return text.translate(_TO_PLAIN[decimal]) if _NUMBERS[decimal].fullmatch(text) else None


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return any(plain_number(cell.strip(), mark) for mark in ".,")
    return isinstance(cell, int | float) and cell == cell


def is_non_answer(cell: object) -> bool:
    """Whether a cell is a word that people type for a missing value, such as n/a."""
    return isinstance(cell, str) and bool(_NON_ANSWER.fullmatch(cell.strip()))


def is_text(cell: object) -> bool:
    return isinstance(cell, str) and cell.strip() not in MISSING and not is_number(cell)

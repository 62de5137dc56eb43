"""Numbers such as -99 that stand for a missing value, but were not declared."""

import re
from collections.abc import Iterable

import numpy as np

from lavpy.arrays import Floats
from lavpy.errors import listing, warn

_CODE = re.compile(r"-?(9+[789]?|7{2,}|8{2,})|-[178]")


def warn_of_undeclared_codes(columns: Iterable[tuple[str, Floats]]) -> None:
    """A code is a column's smallest or largest value, looks like one, and lies far from the real values."""
    found: dict[int, list[str]] = {}
    for name, values in columns:
        for code in _codes_in(values):
            found.setdefault(code, []).append(name)
    for code, names in found.items():
        warn(
            f"{code} lies far from the other values of {listing(names)}, and is used as a number. "
            f"If it stands for a missing value, pass na_values={code}."
        )


def looks_like_a_code(value: float) -> bool:
    return value.is_integer() and _CODE.fullmatch(str(int(value))) is not None


def _codes_in(values: Floats) -> list[int]:
    distinct = np.unique(values[~np.isnan(values)]).tolist()
    first, last = 0, len(distinct)
    while last - first > 2 and distinct[first] < 0 and looks_like_a_code(distinct[first]):
        first += 1
    while last - first > 2 and distinct[last - 1] > 0 and looks_like_a_code(distinct[last - 1]):
        last -= 1
    if last - first < 2:
        return []
    least, most = distinct[first], distinct[last - 1]
    below = [code for code in distinct[:first] if least - code > most - least or (least >= 0 and code < -1 - least)]
    # A scale may well run on to 9, so only values beyond a gap count.
    above = [code for code in distinct[last:] if code - most >= max(most - least, 3)]
    return [int(code) for code in (*below, *above)]

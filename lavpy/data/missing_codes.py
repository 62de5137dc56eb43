"""Numbers such as -99 that stand for a missing value, but were not declared."""

import re
from collections.abc import Iterable

import numpy as np

from lavpy.errors import listing, warn
from lavpy.support.arrays import Floats

_CODE = re.compile(r"-?(9+[789]?|9{2,}[56]|9[56]|9+\.9+|6{2,}|7{2,}|8{2,})|-[178]")
_COMPANION = re.compile(r"[678]|-[2-6]|-([1-5])\1+")  # these count as codes only beside one of `_CODE`


def warn_of_undeclared_codes(columns: Iterable[tuple[str, Floats]]) -> None:
    """A code is among a column's smallest or largest values, looks like one, and lies far from the real values."""
    found: dict[str, list[str]] = {}
    for name, values in columns:
        if codes := [_spelled(code) for code in _codes_in(values)]:
            found.setdefault(", ".join(codes), []).append(name)
    for listed, names in found.items():
        warn(
            f"{listed} lies far from the other values of {listing(names)}, and is used as it stands. "
            f"If it stands for a missing value, pass na_values={f'[{listed}]' if ',' in listed else listed}."
        )


def may_be_a_code(value: float) -> bool:
    return bool(_CODE.fullmatch(text := _spelled(value)) or _COMPANION.fullmatch(text))


def _spelled(value: float) -> str:
    return f"{value:.7g}" if abs(value) < 1e6 else f"{value:.15g}"


def _codes_in(values: Floats) -> list[float]:
    distinct = np.unique(values[~np.isnan(values)]).tolist()
    first, last = _range_without_suspects(distinct)
    if last - first < 2 or not any(_CODE.fullmatch(_spelled(v)) for v in (*distinct[:first], *distinct[last:])):
        return []
    first, last = _widened_to_gaps(distinct, first, last)
    least, most = distinct[first], distinct[last - 1]
    far_below = min(most - least, 1 + 2 * least) if least >= 0 else most - least  # -2 is far below a scale from 0
    below = _with_companions(distinct[:first], least, far_below + 1e-9)
    return [*below, *_with_companions(distinct[last:], most, max(most - least, 3))]


def _range_without_suspects(distinct: list[float]) -> tuple[int, int]:
    """The range of the sorted values that is left when those at both ends that look like codes are set aside."""
    first, last = 0, len(distinct)
    while last - first > 2 and distinct[first] < 0 and may_be_a_code(distinct[first]):
        first += 1
    while last - first > 2 and distinct[last - 1] > 0 and may_be_a_code(distinct[last - 1]):
        last -= 1
    return first, last


def _widened_to_gaps(distinct: list[float], first: int, last: int) -> tuple[int, int]:
    """A scale may well run on to 9, so only values beyond a gap count."""
    gap = 2 * np.median(np.diff(distinct[first:last]))
    while first and distinct[first] - distinct[first - 1] < gap:
        first -= 1
    while last < len(distinct) and distinct[last] - distinct[last - 1] < gap:
        last += 1
    return first, last


def _with_companions(outer: list[float], edge: float, far: float) -> list[float]:
    """The codes at least `far` from the real values' `edge`, and other values that are as far or nearer to a code."""
    codes = [value for value in outer if abs(value - edge) >= far and _CODE.fullmatch(_spelled(value))]
    return [v for v in outer if codes and abs(v - edge) >= min(far, *(abs(v - code) for code in codes))]

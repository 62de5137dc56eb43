"""Turning declared codes, such as -99, into missing values."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types

from lavpy.errors import OptionError, did_you_mean, sentences
from lavpy.files.spelling import TO_ASCII, plain_number


def apply_na_values(frame: pd.DataFrame, na_values: object) -> pd.DataFrame:
    """A new frame in which the codes are missing. `na_values` is a code, a list of them, or a dict by column.

    A number and its spellings match each other. A text column that loses its last word becomes numbers.
    """
    result = frame.copy()
    for position, codes in enumerate(codes_by_position(list(frame.columns), na_values)):
        if codes:
            result.isetitem(position, _without(frame.iloc[:, position], codes))  # type: ignore[arg-type]
    return result


def codes_by_position(names: list[object], na_values: object) -> list[list[object]]:
    if not isinstance(na_values, Mapping):
        return [_as_list(na_values)] * len(names)
    for name in na_values:
        if name not in names:
            advice = did_you_mean(str(name), map(str, names))
            raise OptionError(sentences(f"na_values names '{name}', which is not a column of the data.", advice))
    return [_as_list(na_values.get(name)) for name in names]


def declared_words(na_values: object) -> set[str]:
    """The codes that are texts, for whichever column."""
    lists = map(_as_list, na_values.values() if isinstance(na_values, Mapping) else [na_values])
    return {code.strip() for codes in lists for code in codes if isinstance(code, str)}


def _as_list(codes: object) -> list[object]:
    if codes is None:
        return []
    listed = list(codes) if isinstance(codes, Iterable) and types.is_list_like(codes) else [codes]
    if isinstance(codes, Mapping) or not all(isinstance(code, str | Real | Decimal) for code in listed):
        raise OptionError(f"na_values must be a number, a text, a list of them or a dict by column, not {codes!r}.")
    return listed


def _number(value: object) -> float:
    """The number that `value` is or spells, or NaN."""
    if isinstance(value, bool) or not isinstance(value, str | Real | Decimal):
        return np.nan
    try:
        return float(value.translate(TO_ASCII) if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        return np.nan


def _as_code(value: object) -> float:
    """A code may have a decimal comma. Other cells are not converted so, since one cell cannot settle the mark."""
    has_comma = isinstance(value, str) and "," in value and not plain_number(value)
    return _number(plain_number(str(value), ",") if has_comma else value)


def _without(column: "pd.Series", codes: list[object]) -> "pd.Series":
    texts = {code.strip() for code in codes if isinstance(code, str)}
    numbers = {number for number in map(_as_code, codes) if not np.isnan(number)}

    def are_codes(values: Iterable[object]) -> "np.ndarray":
        cells = list(values)
        is_word = np.array([isinstance(cell, str) and cell.strip() in texts for cell in cells], dtype=bool)
        return is_word | _equals_any(np.array([_as_code(cell) for cell in cells], dtype=float), numbers)

    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(column.cat.categories[are_codes(column.cat.categories)])
    if column.dtype.kind in "fiu":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return column.mask(_equals_any(values, numbers) if column.dtype.kind == "f" else np.isin(values, list(numbers)))
    cells = column.astype(object)
    found = are_codes(cells)
    if not found.any():
        return column
    rest = cells.mask(found)
    converted = rest.map(_number).astype(float)
    return converted if converted.isna().equals(rest.isna()) else column.mask(found)


def _equals_any(values: "np.ndarray", numbers: set[float]) -> "np.ndarray":
    """Single precision turns -99.9 into -99.90000153, which stays when the column is widened or written as text."""
    found = np.isin(values, list(numbers))
    with np.errstate(over="ignore", invalid="ignore"):
        single, codes = values.astype(np.float32), np.array(list(numbers), dtype=np.float32)
    is_single = np.array_equal(single, values, equal_nan=True)
    for number, code in zip(numbers, codes, strict=True):
        # 99999999 becomes 100000000, which may be a true value if the column shows that it can tell them apart.
        was_rounded = is_single and abs(number) > 2**24
        if np.isfinite(code) and (was_rounded or not float(code).is_integer()):
            found |= single == code
    return found

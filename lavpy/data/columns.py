"""From a DataFrame's columns to numbers."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.api import types

from lavpy.errors import DataError, listing, warn
from lavpy.support.arrays import Floats, with_quiet_nans

_ADVICE_FOR_OUTCOMES = (
    "An indicator or an outcome must be continuous or ordinal. Convert it to numbers, or if its categories have an "
    "order, make it an ordered categorical and declare it with ordered=."
)


def single_column(frame: pd.DataFrame, name: Hashable) -> "pd.Series":
    column = frame[name]
    if not isinstance(column, pd.Series):
        raise DataError(f"The data have several columns named '{name}'. Rename or drop all but one.")
    return column


def numeric_column(column: "pd.Series", is_predictor: bool) -> tuple[Floats, tuple[str, str] | None]:
    """The column as floats with NaN for missing values, and its two levels if it had to be coded.

    As in lavaan, a predictor with two levels is coded 1 and 2.
    """
    if not is_predictor:
        if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
            return _category_scores(column), None
        return plain_numbers(column, _ADVICE_FOR_OUTCOMES), None
    values, levels = _numbers_or_codes(column)
    if len(levels) > 2:
        raise DataError(
            f"'{column.name}' has {len(levels)} categories ({listing(levels, 4)}), but a predictor or an auxiliary "
            "variable can have only two. Make dummy columns, for example with pandas.get_dummies(..., "
            "drop_first=True), or convert it to numbers."
        )
    return values, (str(levels[0]), str(levels[-1])) if levels else None


def _category_scores(column: "pd.Series") -> Floats:
    """An ordered categorical under `ordered=False`. Categories that are numbers keep their values."""
    categories = column.cat.categories
    if types.is_numeric_dtype(categories):
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    scores = ", ".join(f"'{category}' = {score}" for score, category in enumerate(categories, start=1))
    warn(f"Ordered categories are analysed as numbers: {scores}. For other scores, convert the columns to numbers.")
    return _coded(column, list(categories))[0]


def plain_numbers(column: "pd.Series", advice: str) -> Floats:
    values, levels = _numbers_or_codes(column)
    if levels:
        raise DataError(f"'{column.name}' holds categories ({listing(levels, 4)}), not numbers. {advice}")
    return values


def _numbers_or_codes(column: "pd.Series") -> tuple[Floats, list[object]]:
    """Categories and texts are numbered from 1, and listed."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return with_quiet_nans(column.to_numpy(dtype=float)), []
    if isinstance(dtype, pd.CategoricalDtype):
        return _coded(column, list(column.cat.remove_unused_categories().cat.categories))
    content = types.infer_dtype(column, skipna=True)
    if content in ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"):
        return column.astype(object).where(column.notna(), np.nan).to_numpy(dtype=float), []
    if content not in ("string", "mixed", "mixed-integer"):
        raise DataError(f"'{column.name}' holds {content} values, not real numbers. Convert it to numbers.")
    texts = column.astype(object).where(column.isna(), column.astype(object).map(str))
    _refuse_numbers_as_text(texts.dropna())
    return _coded(texts, sorted(texts.dropna().unique(), key=lambda text: (str(text).casefold(), text)))


def _refuse_numbers_as_text(texts: "pd.Series") -> None:
    is_number = pd.to_numeric(texts, errors="coerce").notna()
    if is_number.all():
        raise DataError(f"'{texts.name}' holds numbers stored as text. Convert it with pandas.to_numeric().")
    if is_number.any():
        stray = texts[~is_number]
        raise DataError(
            f"'{texts.name}' mixes numbers with text, such as {stray.iloc[0]!r} in {place(stray.index, 0)}. "
            "Correct these cells, or declare them missing with na_values=."
        )


def _coded(column: "pd.Series", levels: list[object]) -> tuple[Floats, list[object]]:
    codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(column, dtype=object))
    return np.where(codes < 0, np.nan, codes + 1.0), levels


def place(index: "pd.Index", position: int) -> str:
    """Where a case stands: a row under its label, or a line of the file that it was read from."""
    return f"{'line' if index.name == 'line' else 'row'} {index[position]}"

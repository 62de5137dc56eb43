"""From a DataFrame's columns to numbers."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.api import types

from lavpy.errors import DataError, listing
from lavpy.support.arrays import Floats, with_quiet_nans


def single_column(frame: pd.DataFrame, name: Hashable) -> "pd.Series":
    column = frame[name]
    if not isinstance(column, pd.Series):
        raise DataError(f"The data have several columns named '{name}'. Rename or drop all but one.")
    return column


def numeric_column(column: "pd.Series", is_predictor: bool) -> tuple[Floats, tuple[str, str] | None]:
    """The column as floats with NaN for missing values, and its two levels if it had to be coded.

    As in lavaan, a predictor with two levels is coded 1 and 2.
    """
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return with_quiet_nans(column.to_numpy(dtype=float)), None
    if isinstance(dtype, pd.CategoricalDtype):
        return _coded(column, list(column.cat.remove_unused_categories().cat.categories), is_predictor)
    content = types.infer_dtype(column, skipna=True)
    if content in ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"):
        return column.astype(object).where(column.notna(), np.nan).to_numpy(dtype=float), None
    if content not in ("string", "mixed", "mixed-integer"):
        raise DataError(f"'{column.name}' holds {content} values, not real numbers. Convert it to numbers.")
    texts = column.astype(object).where(column.isna(), column.astype(object).map(str))
    _refuse_numbers_as_text(texts.dropna())
    return _coded(texts, sorted(texts.dropna().unique(), key=lambda text: (str(text).casefold(), text)), is_predictor)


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


def _coded(column: "pd.Series", levels: list[object], is_predictor: bool) -> tuple[Floats, tuple[str, str] | None]:
    if not is_predictor:
        raise DataError(
            f"'{column.name}' holds categories ({listing(levels, 4)}), not numbers, "
            "so it can be a predictor, but not an indicator or an outcome."
        )
    if len(levels) > 2:
        raise DataError(
            f"'{column.name}' has {len(levels)} categories ({listing(levels, 4)}), but a predictor can have only "
            "two. Make dummy columns, for example with pandas.get_dummies(..., drop_first=True), or convert it "
            "to numbers."
        )
    codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(column, dtype=object))
    return np.where(codes < 0, np.nan, codes + 1.0), (str(levels[0]), str(levels[-1])) if levels else None


def place(index: "pd.Index", position: int) -> str:
    """Where a case stands: a row under its label, or a line of the file that it was read from."""
    return f"{'line' if index.name == 'line' else 'row'} {index[position]}"

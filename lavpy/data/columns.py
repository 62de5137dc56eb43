"""From a DataFrame's columns to numbers."""

from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from lavpy.arrays import Floats
from lavpy.errors import DataError, NotSupportedError, listing


def read_variables(
    frame: pd.DataFrame,
    names: Sequence[str],
    predictors: Collection[str],
    known: Mapping[str, tuple[str, str]] | None = None,
) -> tuple[Floats, dict[str, tuple[str, str]]]:
    """The variables as a new array with product terms computed, and the levels of those that were coded.

    `known` are the codings of an earlier reading, which new data must follow.
    """
    codings = {}

    def read(name: str, is_predictor: bool) -> Floats:
        if name not in frame.columns:
            return np.prod([read(part, part in predictors or part not in names) for part in name.split(":")], axis=0)
        if known and name in known:
            return _recoded(single_column(frame, name), known[name])
        numbers, levels = numeric_column(single_column(frame, name), is_predictor)
        if levels:
            codings[name] = levels
        return numbers

    values = np.empty((len(frame), len(names)), order="F")
    with np.errstate(over="ignore", invalid="ignore"):
        for position, name in enumerate(names):
            values[:, position] = read(name, name in predictors)
    if np.isinf(values).any():
        row, position = np.argwhere(np.isinf(values))[0]
        raise DataError(f"'{names[position]}' is infinite in row {frame.index[row]}. Correct it, or set it to NaN.")
    return values, codings


def _recoded(column: "pd.Series", levels: tuple[str, str]) -> Floats:
    texts = column.astype(object).map(str, na_action="ignore")
    if len(strangers := texts[texts.notna() & ~texts.isin(levels)]):
        raise DataError(
            f"'{column.name}' holds {strangers.iloc[0]!r} in row {strangers.index[0]}, but the fit knows only {listing(levels)}."
        )
    return _coded(texts, list(levels), is_predictor=True)[0]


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
        return column.to_numpy(dtype=float), None
    if isinstance(dtype, pd.CategoricalDtype):
        if dtype.ordered and not is_predictor:
            raise NotSupportedError(
                f"'{column.name}' is an ordered categorical, and ordinal data are not supported yet. "
                "To treat it as continuous, convert it to numbers."
            )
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
            f"'{texts.name}' mixes numbers with text, such as {stray.iloc[0]!r} in row {stray.index[0]}. "
            "Correct these cells, or read them as missing values."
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

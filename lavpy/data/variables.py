"""The model's variables as one array."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from lavpy.data.categories import category_codes
from lavpy.data.columns import numeric_column, place, single_column
from lavpy.errors import DataError, listing
from lavpy.support.arrays import Floats

Categories = Mapping[str, Sequence[object]]


def read_variables(
    frame: pd.DataFrame,
    names: Sequence[str],
    predictors: Collection[str],
    categories: Categories,
    known: Categories | None = None,
) -> tuple[Floats, dict[str, tuple[str, str]]]:
    """The variables with product terms computed, and the two levels of each predictor that was coded 1 and 2.

    An ordinal variable's `categories` are numbered from 0. `known` are the codings of a fit that new data must follow.
    """
    codings = {}

    def read(name: str, is_predictor: bool) -> Floats:
        if name not in frame.columns:
            return np.prod([read(part, part in predictors or part not in names) for part in name.split(":")], axis=0)
        column = single_column(frame, name)
        if name in categories:
            return _numbered(column, categories[name], strict=known is not None)
        if known and name in known:
            return _numbered(column.astype(object).map(str, na_action="ignore"), known[name], strict=True) + 1
        numbers, levels = numeric_column(column, is_predictor)
        if levels:
            codings[name] = levels
        return numbers

    values = np.empty((len(frame), len(names)), order="F")
    with np.errstate(over="ignore", invalid="ignore"):
        for position, name in enumerate(names):
            values[:, position] = read(name, name in predictors)
    if np.isinf(values).any():
        row, position = np.argwhere(np.isinf(values))[0]
        raise DataError(f"'{names[position]}' is infinite in {place(frame.index, row)}. Correct it, or set it to NaN.")
    return values, codings


def _numbered(column: "pd.Series", levels: Sequence[object], strict: bool) -> Floats:
    """Each case's level, from 0. An unknown one is an error if `strict`; otherwise its case is not used anyway."""
    codes = category_codes(column, levels)
    if strict and (codes < 0).any():
        row = int((codes < 0).argmax())
        raise DataError(
            f"'{column.name}' holds '{column.iloc[row]}' in {place(column.index, row)}, "
            f"but the fit knows only {listing(levels)}."
        )
    return codes

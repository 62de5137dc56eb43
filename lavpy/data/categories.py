"""Which variables are ordinal, and what their categories are."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd

from lavpy.data.columns import numeric_column, single_column
from lavpy.data.design import label_text
from lavpy.data.missing_codes import warn_of_undeclared_codes
from lavpy.errors import DataError, OptionError, did_you_mean, listing, sentences, warn
from lavpy.support.arrays import Flags, Floats

_MOST_WITHOUT_WARNING, _MOST_CATEGORIES = 12, 50


def ordinal_names(frame: pd.DataFrame, ordered: bool | Sequence[str] | None, candidates: Sequence[str]) -> list[str]:
    """The `candidates` that are declared ordered, or that are ordered categoricals unless `ordered` is False."""
    if isinstance(ordered, bool):
        return list(candidates) if ordered else []
    for name in ordered or ():
        if name not in frame.columns:
            advice = did_you_mean(name, map(str, frame.columns))
            raise OptionError(sentences(f"ordered names '{name}', which is not a column of the data.", advice))
    declared = {*ordered_columns(frame), *(ordered or ())}
    return [name for name in candidates if name in declared]


def ordered_columns(frame: pd.DataFrame) -> list[Hashable]:
    return [frame.columns[i] for i, dtype in enumerate(frame.dtypes.tolist()) if getattr(dtype, "ordered", False)]


def find_categories(frame: pd.DataFrame, names: Collection[str], used: Flags) -> dict[str, list[object]]:
    """Each variable's categories that occur among the `used` cases, in order."""
    found = {name: _categories(single_column(frame, name), used) for name in names}
    warn_of_undeclared_codes((name, np.array(values)) for name, values in found.items() if isinstance(values[0], float))
    if many := [name for name, categories in found.items() if len(categories) > _MOST_WITHOUT_WARNING]:
        warn(
            f"{listing(many)} is declared ordered, but has more than {_MOST_WITHOUT_WARNING} categories. "
            "Is it continuous?"
        )
    return found


def _categories(column: "pd.Series", used: Flags) -> list[object]:
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        categories = list(column[used].cat.remove_unused_categories().cat.categories)
    elif pd.api.types.infer_dtype(plain := _plain(column), skipna=True) == "string":
        categories = sorted(plain[used].dropna().unique(), key=str.casefold)
        if len(categories) > 2:
            raise DataError(
                f"'{column.name}' holds text ({listing(categories, 4)}), whose order lavpy cannot know. Code it as "
                "numbers, or make it an ordered categorical with "
                "pandas.Categorical(values, categories=[...], ordered=True)."
            )
    else:
        numbers = numeric_column(plain, is_predictor=False)[0][used]
        categories = np.unique(numbers[~np.isnan(numbers)]).tolist()
    if len(categories) < 2:
        found = f"only the category {label_text(categories[0])}" if categories else "no value"
        raise DataError(f"'{column.name}' has {found} in the cases used. Leave it out.")
    if len(categories) > _MOST_CATEGORIES:
        raise DataError(
            f"'{column.name}' is declared ordered, but has {len(categories)} values. Treat it as continuous, by "
            "storing it as numbers and naming only the ordinal variables in ordered=."
        )
    return categories


def _plain(column: "pd.Series") -> "pd.Series":
    return column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column


def category_codes(column: "pd.Series", categories: Sequence[object]) -> Floats:
    """Each case's category, numbered from 0; NaN if it is missing, and -1 if it is none of `categories`."""
    if (
        isinstance(column.dtype, np.dtype)
        and column.dtype.kind in "fiub"
        and all(isinstance(c, float) for c in categories)
    ):
        values, known = column.to_numpy(dtype=float), np.array(categories)
        codes = np.minimum(np.searchsorted(known, values), len(known) - 1)
        return np.where(np.isnan(values), np.nan, np.where(known[codes] == values, codes, -1))
    numbers = {category: float(code) for code, category in enumerate(categories)}
    return np.array(
        [np.nan if missing else numbers.get(value, -1.0) for value, missing in zip(column, column.isna(), strict=True)]
    )

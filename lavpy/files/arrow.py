"""From Arrow's tables and columns to those of pandas. A column of any type is harmless until a model uses it."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lavpy.errors import warn
from lavpy.support.extras import require

_FAILURES = (ValueError, TypeError, ArithmeticError, LookupError, NotImplementedError)


def _pyarrow() -> Any:
    return require("pyarrow", "parquet", "Reading an Arrow table")


def from_arrow(table: Any) -> pd.DataFrame:
    """pyarrow's own conversion restores the index and the types that pandas noted, but one column can fail it."""
    pyarrow, table = _pyarrow(), _pyarrow().table(table)
    for position, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pyarrow.types.is_dictionary(column.type):
            with suppress(*_FAILURES):
                table = table.set_column(position, name, pyarrow.array(_categorical(name, column.chunks)))
    with suppress(*_FAILURES):
        return table.to_pandas()
    columns = map(_values, table.column_names, table.columns)
    return pd.DataFrame(dict(enumerate(columns))).set_axis(table.column_names, axis="columns")


def plain_column(name: object, column: Any) -> Any:
    """For an Arrow array. pandas can do little with Arrow's categories, or anything else but its numbers and text."""
    column = _pyarrow().table({"values": column})[0]
    return pd.arrays.ArrowExtensionArray(column) if is_plain(column.type) else _values(name, column).array


def is_plain(kind: Any) -> bool:
    kinds = ("integer", "floating", "decimal", "boolean", "string", "large_string")
    return any(getattr(_pyarrow().types, f"is_{name}")(kind) for name in kinds)


def _values(name: object, column: Any) -> "pd.Series":
    if _pyarrow().types.is_dictionary(column.type):
        with suppress(*_FAILURES):
            return pd.Series(_categorical(name, column.chunks))
    for convert in (
        column.to_pandas,
        lambda: column.to_pandas(date_as_object=False),  # NumPy's dates reach further than Python's
        lambda: pd.Series(column.to_pylist(), dtype=object),
        lambda: column.cast("string").to_pandas(),
    ):
        with suppress(*_FAILURES):
            return convert()
    warn(f"The column '{name}' has the type {column.type}, which pandas cannot hold, so its values are missing.")
    return pd.Series(np.full(len(column), np.nan))


def _categorical(name: object, chunks: Sequence[Any]) -> "pd.Categorical":
    """Each chunk has categories of its own, which may repeat or be missing."""
    levels = [pd.Index(chunk.dictionary.to_pandas()) for chunk in chunks]
    distinct = [chunk_levels.dropna().unique() for chunk_levels in levels]
    categories, is_ordered = max(distinct, key=len), chunks[0].type.ordered
    if not is_ordered or not all(
        categories[categories.isin(chunk_levels)].equals(chunk_levels) for chunk_levels in distinct
    ):
        if is_ordered:
            warn_of_lost_order(name, "its parts list different ones")
        categories, is_ordered = distinct[0].append(distinct[1:]).unique(), False
    codes = [
        np.append(categories.get_indexer(chunk_levels), -1)[chunk.indices.cast("int64").fill_null(-1).to_numpy()]
        for chunk_levels, chunk in zip(levels, chunks, strict=True)
    ]
    return pd.Categorical.from_codes(np.concatenate(codes), categories, is_ordered)


def warn_of_lost_order(name: object, cause: str) -> None:
    warn(
        f"The order of the categories of '{name}' is unknown, because {cause}, so they were read as unordered. To use "
        "them as ordinal, give the order with pandas.Categorical(values, categories=[...], ordered=True)."
    )

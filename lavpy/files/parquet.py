"""Reading Parquet files, which keep a flag for ordered categories but not always their order."""

import base64
from collections.abc import Iterator
from typing import Any

import pandas as pd

from lavpy.files.arrow import from_arrow, warn_of_lost_order
from lavpy.files.libraries import reading_as
from lavpy.files.typed import numbered
from lavpy.support.extras import require


def read_parquet(raw: bytes) -> pd.DataFrame:
    pyarrow = require("pyarrow", "parquet", "Reading a Parquet file")
    parquet = require("pyarrow.parquet", "parquet", "Reading a Parquet file")
    with reading_as("a Parquet file"):
        file = parquet.ParquetFile(pyarrow.BufferReader(raw))
        table, ordered = file.read(), _ordered_fields(pyarrow, file.metadata.metadata or {})
        undeclared = set(_without_dictionary(file.metadata))
    for position, field in enumerate(table.schema):
        if field.name in undeclared and getattr(field.type, "ordered", False):
            warn_of_lost_order(field.name, "the file was written without dictionaries")
            unordered = pyarrow.dictionary(field.type.index_type, field.type.value_type)
            table = table.set_column(position, field.name, table[position].cast(unordered))
    frame = from_arrow(table)
    # pandas stores a named index apart from the columns, but a model may need it.
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    for position, (name, column) in enumerate(list(frame.items())):
        if str(name) in ordered and not isinstance(column.dtype, pd.CategoricalDtype):
            frame.isetitem(position, _ascending(column))
    return numbered(frame) if frame.index.equals(pd.RangeIndex(len(frame))) else frame


def _without_dictionary(metadata: Any) -> Iterator[str]:
    """pyarrow lists the categories of these columns as they first appear."""
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for column in map(group.column, range(group.num_columns)):
            if column.num_values and not any("DICTIONARY" in encoding for encoding in column.encodings):
                yield column.path_in_schema


def _ordered_fields(pyarrow: Any, metadata: dict[bytes, bytes]) -> set[str]:
    """pyarrow restores only categories that are texts, but the file keeps the schema that it was written from."""
    if b"ARROW:schema" not in metadata:
        return set()
    schema = pyarrow.ipc.read_schema(pyarrow.py_buffer(base64.b64decode(metadata[b"ARROW:schema"])))
    return {field.name for field in schema if getattr(field.type, "ordered", False)}


def _ascending(column: "pd.Series") -> Any:
    """No file keeps the order of categories that are numbers."""
    values = pd.Categorical(column, ordered=True)
    levels = values.categories
    # A missing value turns whole numbers into floats.
    is_whole = levels.dtype.kind == "f" and all(level.is_integer() and abs(level) < 2**53 for level in levels)
    return values.rename_categories(int) if is_whole else values

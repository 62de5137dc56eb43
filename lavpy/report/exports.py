"""Tables as CSV and as plain data for JSON."""

import math
from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def to_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. The operators stay as they are."""

    def inert(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value

    safe = pd.DataFrame({inert(name): column if name == "op" else column.map(inert) for name, column in table.items()})
    return safe.to_csv(index=False, lineterminator="\n")


def plain(value: Any) -> Any:
    """Tables as lists of dicts, with None for the numbers that JSON lacks."""
    if isinstance(value, pd.DataFrame):
        return [plain(record) for record in value.to_dict("records")]
    if isinstance(value, dict | pd.Series):
        return {str(name): plain(item) for name, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value

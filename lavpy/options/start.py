"""The values of `start=`."""

import numpy as np
import pandas as pd

from lavpy.errors import OptionError
from lavpy.options.option import Values
from lavpy.options.values import choice
from lavpy.partable.levels import LEVEL_NUMBERS

_VALUE_COLUMNS = ("est", "start", "ustart")


def as_start_table(value: object) -> object:
    """A fit's estimates, which can be stored where the fit cannot. Anything else stays as it is."""
    table = getattr(type(value), "parameter_table", None)
    return table(value).filter(["lhs", "op", "rhs", "group", "level", "est"]) if table else value


def _check(name: str, value: object) -> str | pd.DataFrame:
    """A name, or a table of lhs, op, rhs, group, level and est."""
    table = as_start_table(value)
    if isinstance(table, str):
        return choice(name, table, ("lavaan", "simple"), {"mplus": "lavaan", "default": "lavaan"})
    if not isinstance(table, pd.DataFrame):
        raise OptionError(f"{name} must be 'simple', a fit or a parameter table, not {type(value).__name__}.")
    column = next((column for column in _VALUE_COLUMNS if column in table), None)
    if column is None or not {"lhs", "op", "rhs"} <= set(table.columns) or not table.columns.is_unique:
        raise OptionError(f"A table given as {name} needs the columns lhs, op, rhs and est (or start, or ustart).")
    try:
        values = table[column].to_numpy(dtype=float, na_value=np.nan)
        groups = table["group"].to_numpy(dtype=int) if "group" in table else 0  # 0 stands for every group
        levels = table["level"].replace(LEVEL_NUMBERS).to_numpy(dtype=int) if "level" in table else 1
    except (TypeError, ValueError):
        raise OptionError(f"In the table given as {name}, {column}, group and level must hold numbers.") from None
    if np.isinf(values).any():
        raise OptionError(f"The table given as {name} has an infinite value in {column}.")
    keys = table[["lhs", "op", "rhs"]].fillna("").astype(str)
    return keys.assign(group=groups, level=levels, est=values)[~np.isnan(values)]


START = Values(_check, "str, Fit or DataFrame", "word")

"""Start values from `start=`. A `start()` in the model's text takes precedence."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from lavpy.errors import OptionError
from lavpy.model.compiled import Model
from lavpy.partable.table import Row, cell

_SIMPLE = {"=~": 0.7, "<~": 1.0, "~*~": 1.0}


def started_from(model: Model, start: str | pd.DataFrame | None) -> Model:
    if isinstance(start, pd.DataFrame):
        values = _from_table(model, start)
    elif start == "simple":
        values = [_simple(row) for row in model.free_rows]
    else:
        return model
    is_kept = np.isnan(values) | ~np.isnan([row.ustart for row in model.free_rows])
    return replace(model, start=np.clip(np.where(is_kept, model.start, values), model.lower, model.upper))


def _simple(row: Row) -> float:
    """A row's value under start="simple". It is NaN for thresholds, which keep the sample's ordered values."""
    return math.nan if row.op == "|" else _SIMPLE.get(row.op, float(row.is_variance))


def _from_table(model: Model, table: pd.DataFrame) -> list[float]:
    """Each free parameter's value in the table, or else NaN. The values of a single group serve all groups."""
    known = {(cell(*link), group, level): est for *link, group, level, est in table.itertuples(index=False, name=None)}
    last = max(table["group"], default=0)
    values = [math.nan] * len(model.start)
    for row in reversed(model.table.rows):
        key = cell(row.lhs, row.op, row.rhs), row.group if last > 1 else last, row.level
        if row.free and key in known:
            values[row.free - 1] = known[key]
    if values and np.isnan(values).all():
        raise OptionError("start has a value for none of the model's free parameters. Is it from another model?")
    return values

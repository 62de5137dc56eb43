"""Values as plain data, which depend on no library's internals.

None, booleans, numbers, text, bytes, lists and dicts with text keys stand for themselves. Anything else is a tuple
of a tag and its parts, which are plain data in turn. A tag keeps its meaning for good.
"""

import datetime as dt
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from lavpy.errors import noting_warnings, warn
from lavpy.storage.formats import refuse_unknown

_ATOMS = (type(None), bool, int, float, str, bytes)
_SPELLED = {"decimal": Decimal, "fraction": Fraction, "complex": complex, "uuid": UUID}
_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def to_plain(value: Any) -> Any:
    with noting_warnings():  # so that a column warns once, not for each cell
        return _encoded(value)


def from_plain(plain: Any) -> Any:
    if isinstance(plain, list):
        return [from_plain(item) for item in plain]
    if isinstance(plain, dict):
        return {name: from_plain(item) for name, item in plain.items()}
    if not isinstance(plain, tuple):
        return plain
    tag, *parts = plain
    refuse_unknown([tag], _BUILDERS)
    return _BUILDERS[tag](*from_plain(parts))


def _encoded(value: Any) -> Any:
    if type(value) in _ATOMS:
        return value
    if isinstance(value, list):
        return [_encoded(item) for item in value]
    if isinstance(value, Mapping) and all(type(key) is str for key in value):
        return {key: _encoded(item) for key, item in value.items()}
    if parts := _table_parts(value) or _array_parts(value) or _time_parts(value) or _other_parts(value):
        return tuple(map(_encoded, parts))
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    warn(f"Values of type {type(value).__name__} are not plain data, so they are saved as their text.")
    return str(value)


def _table_parts(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, pd.DataFrame):
        return "frame", [_values(column) for _, column in value.items()], value.index, value.columns, value.attrs
    if isinstance(value, pd.Series):
        return "series", _values(value), value.index, value.name
    if isinstance(value, pd.RangeIndex):
        return "range index", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.MultiIndex):
        return "multi-index", list(value.levels), list(value.codes), list(value.names)
    if isinstance(value, pd.Index):
        is_regular = isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex)
        return "index", _values(value), value.name, getattr(value, "freqstr", None) if is_regular else None
    return None


def _values(labelled: Any) -> Any:
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _array_parts(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "biufcmM":
            return "array", value.dtype.str, list(value.shape), value.tobytes()
        return "objects", list(value.shape), value.ravel().tolist()
    if not isinstance(value, pd.api.extensions.ExtensionArray):
        return None
    array: Any = value
    dtype = array.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "categorical", array.codes, array.categories, bool(array.ordered)
    if isinstance(dtype, pd.SparseDtype):
        return "sparse", array.to_dense(), array.fill_value
    if isinstance(array, _MASKED) or (isinstance(dtype, pd.ArrowDtype) and dtype.kind in "biuf"):
        return "nullable", array.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0)), array.isna()
    if isinstance(dtype, pd.StringDtype):
        return "text", array.to_numpy(object, na_value=None).tolist(), dtype.na_value is pd.NA
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned times", array.tz_convert(None).to_numpy(), dtype.tz
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", array.asi8, array.freqstr
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", array.left, array.right, array.closed
    return "objects", [len(array)], list(array)


def _time_parts(value: Any) -> tuple[Any, ...] | None:
    if value is pd.NaT:
        return ("NaT",)
    if isinstance(value, pd.Timestamp):
        return "timestamp", value.to_datetime64(), value.tzinfo
    if isinstance(value, pd.Timedelta):
        return "duration", value.to_timedelta64()
    if isinstance(value, pd.Period):
        return "period", value.ordinal, value.freqstr
    if isinstance(value, dt.datetime | dt.date | dt.time):
        kind = next(kind for kind in (dt.datetime, dt.date, dt.time) if isinstance(value, kind))
        return kind.__name__, value.isoformat()
    if isinstance(value, dt.timedelta):
        return "timedelta", value.days, value.seconds, value.microseconds
    if not isinstance(value, dt.tzinfo):
        return None
    if name := getattr(value, "key", None) or getattr(value, "zone", None):  # of zoneinfo, or of pytz
        return "zone", name
    if (offset := value.utcoffset(None)) is None:
        warn("A time zone has no name, so its times are saved as the same instants in UTC.")
    return "offset", offset or dt.timedelta(0)


def _other_parts(value: Any) -> tuple[Any, ...] | None:
    if value is pd.NA:
        return ("NA",)
    if isinstance(value, np.generic) and not isinstance(value, str):
        return "scalar", np.array([value])
    if isinstance(value, pd.Interval):
        return "interval", value.left, value.right, value.closed
    if isinstance(value, Mapping):
        return "dict", list(value), list(value.values())
    if isinstance(value, range):
        return "range", value.start, value.stop, value.step
    for kind in (tuple, set, frozenset):
        if isinstance(value, kind):
            return kind.__name__, list(value)
    return next(((tag, str(value)) for tag, kind in _SPELLED.items() if isinstance(value, kind)), None)


def _frame(columns: list[Any], index: pd.Index, names: pd.Index, attrs: dict[Any, Any]) -> pd.DataFrame:
    # With its type stated, a column of objects is not turned into text or times.
    by_position = {position: pd.Series(values, dtype=values.dtype) for position, values in enumerate(columns)}
    frame = pd.DataFrame(by_position, pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, names, attrs
    return frame


def _index(values: Any, name: Any, frequency: str | None) -> pd.Index:
    index: Any = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if frequency:
        with suppress(ValueError):  # a calendar of the user's own has no name; the times are all there
            index.freq = frequency
    return index


def _numbers(dtype: str, shape: list[int], content: bytes) -> Any:
    return np.frombuffer(content, dtype).reshape(shape).astype(np.dtype(dtype).newbyteorder("="))


def _nullable(values: Any, mask: Any) -> Any:
    array = pd.array(values.astype(np.float32) if values.dtype == np.float16 else values)
    array[mask] = pd.NA
    return array


def text_array(items: list[str | None], is_nullable: bool) -> Any:
    """Text in the type that the installed pandas gives it: before version 3, objects."""
    dtype = "string" if is_nullable else pd.Series(["text"]).dtype
    return _values(pd.Series([np.nan if item is None else item for item in items], dtype=dtype))


_BUILDERS: dict[str, Callable[..., Any]] = {
    **_SPELLED,
    **{kind.__name__: kind for kind in (tuple, set, frozenset, range, dt.timedelta)},
    **{kind.__name__: kind.fromisoformat for kind in (dt.datetime, dt.date, dt.time)},
    "dict": lambda keys, items: dict(zip(keys, items, strict=True)),
    "frame": _frame,
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "range index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi-index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "array": _numbers,
    "objects": lambda shape, items: np.fromiter(items, object, len(items)).reshape(shape),
    "categorical": pd.Categorical.from_codes,
    "sparse": lambda values, fill: pd.arrays.SparseArray(values, fill_value=fill),
    "nullable": _nullable,
    "text": text_array,
    "zoned times": lambda times, zone: pd.DatetimeIndex(times).tz_localize("UTC").tz_convert(zone).array,
    "periods": lambda ordinals, frequency: pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(frequency)),
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "scalar": lambda array: array[0],
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "timestamp": lambda time, zone: pd.DatetimeIndex([time], tz="UTC").tz_convert(zone)[0],
    "duration": pd.Timedelta,
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "interval": pd.Interval,
    "zone": str,  # pandas looks the name up in the library that it uses
    "offset": dt.timezone,
}

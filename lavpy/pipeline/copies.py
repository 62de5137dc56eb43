"""Copies of the caller's arguments that share no memory with them."""

import copy
from collections.abc import Iterator, Mapping, Set, ValuesView
from typing import Any

import numpy as np
import pandas as pd


def detached(value: Any) -> Any:
    """A deep copy. pandas' own leaves indexes, categories and Arrow's buffers shared."""
    if isinstance(value, pd.DataFrame):
        return _frame(value)
    if isinstance(value, pd.Series):
        return pd.Series(_frame(value.to_frame()).iloc[:, 0], name=value.name)
    if isinstance(value, pd.Index):
        return _index(value)
    if isinstance(value, Mapping):
        return {key: detached(item) for key, item in value.items()}
    # An iterator can be read only once, and a set has another order in another process.
    if isinstance(value, list | tuple | Iterator | Set | ValuesView):
        return (tuple if isinstance(value, tuple) else list)(map(detached, value))
    return copy.deepcopy(value)


def _frame(frame: pd.DataFrame) -> pd.DataFrame:
    copied = frame.copy(deep=True)
    copied.index, copied.columns = _index(frame.index), _index(frame.columns)
    for position, dtype in enumerate(frame.dtypes.tolist()):
        if isinstance(dtype, pd.CategoricalDtype | pd.ArrowDtype):
            copied.isetitem(position, _array(frame.iloc[:, position].array))
    return copied


def _index(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        return index.copy(deep=True).set_levels([_index(level) for level in index.levels])  # type: ignore[misc]
    if isinstance(index.dtype, pd.CategoricalDtype | pd.ArrowDtype):
        return pd.Index(_array(index.array), name=index.name)
    return index.copy(deep=True)


def _array(array: Any) -> Any:
    if isinstance(array, pd.Categorical):
        return pd.Categorical.from_codes(array.codes.copy(), _index(array.categories), array.ordered)
    return array.take(np.arange(len(array)))

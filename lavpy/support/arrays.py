"""The array types that the stages pass around, and the packing of symmetric matrices."""

from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


def with_quiet_nans(values: Floats) -> Floats:
    """R stores NA as a signalling NaN, which `np.fmax` and `np.nanmax` do not skip, and arithmetic warns of."""
    gaps = np.isnan(values)
    return np.where(gaps, np.nan, values) if gaps.any() else values


class Triangle(NamedTuple):
    rows: Indices
    columns: Indices
    places: Indices  # (size, size): the position of each cell, or of its mirror image


@lru_cache(maxsize=8)
def upper_triangle(size: int) -> Triangle:
    """The cells on and above the diagonal, row by row. Callers share the arrays, which are read-only."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), dtype=np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    for array in (rows, columns, places):
        array.flags.writeable = False
    return Triangle(rows, columns, places)


def positions_by_key(keys: Iterable[Hashable]) -> list[list[int]]:
    """The positions that share a key, for each key in the order of its first appearance."""
    by_key: dict[Hashable, list[int]] = {}
    for position, key in enumerate(keys):
        by_key.setdefault(key, []).append(position)
    return list(by_key.values())

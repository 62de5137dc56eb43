"""Products with Jacobians whose last columns have one entry each, as those of thresholds do."""

import numpy as np

from lavpy.support.arrays import Floats

_FEW_COLUMNS = 50  # with no more, looking for such columns costs more than it saves


class SparseColumns:
    """`values` (..., rows, columns) as the leading columns `full`, and the `rows` and `entries` of the others."""

    def __init__(self, values: Floats) -> None:
        self.full, self.rows = values, np.zeros(0, dtype=np.intp)
        if values.size and values.shape[-1] > _FEW_COLUMNS:
            is_held = (values != 0).reshape(-1, *values.shape[-2:]).any(axis=0)
            first = np.flatnonzero(is_held.sum(axis=0) > 1).max(initial=-1) + 1
            self.full, self.rows = values[..., :first], is_held[:, first:].argmax(axis=0)
        self.entries = values[..., self.rows, np.arange(self.full.shape[-1], values.shape[-1])]

    def transposed_times(self, other: Floats) -> Floats:
        """Xᵀ Y"""
        return np.concatenate([self.full.mT @ other, self.entries[..., None] * other[..., self.rows, :]], axis=-2)

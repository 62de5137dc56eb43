"""The values of a block's rows on their way from the parameters to a report."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lavpy.model.template import Implied, Template, ends_of
from lavpy.partable.table import Row
from lavpy.support.arrays import Flags, Floats, Indices


class Cells(NamedTuple):
    """Rows of the table as arrays. A threshold or scale factor has its variable as both target and source."""

    positions: Indices
    target: Indices
    source: Indices
    parameter: Indices  # -1 if there is none
    is_path: Flags
    is_covariance: Flags  # or a variance
    is_threshold: Flags
    is_scale: Flags

    @classmethod
    def of(cls, rows: Iterable[tuple[int, Row]], template: Template) -> "Cells":
        index = {name: node for node, name in enumerate(template.nodes)}
        kept = [(position, row) for position, row in rows if not row.is_phantom]
        numbers = np.array([(i, *ends_of(row, index), row.free - 1) for i, row in kept], dtype=np.intp).reshape(-1, 4)
        ops = np.array([row.op for _, row in kept], dtype="U3")
        is_covariance, is_threshold, is_scale = ops == "~~", ops == "|", ops == "~*~"
        positions, target, source, parameter = numbers.T
        is_path = ~(is_covariance | is_threshold | is_scale)
        return cls(positions, target, source, parameter, is_path, is_covariance, is_threshold, is_scale)

    @property
    def is_variance(self) -> Flags:
        return self.is_covariance & (self.target == self.source)

    def rows_of(self, kind: Flags, nodes: Indices) -> Indices:
        """The row of this kind that each of the ascending `nodes` has."""
        rows = np.flatnonzero(kind & np.isin(self.target, nodes))
        return rows[np.argsort(self.target[rows])]


class BlockValues(NamedTuple):
    template: Template
    implied: Implied  # the matrices that these values make
    cells: Cells
    values: Floats  # (batch, rows)
    gradients: Floats | None  # (batch, rows, the template's parameters)

    def variance_gradients(self, cov: Floats) -> Floats:
        """The gradients of the nodes' variances. `cov` holds their covariances, marginal or given the covariates."""
        assert self.gradients is not None
        cells, total = self.cells, self.implied.total_effects
        times = np.where(cells.is_variance, 1.0, 2.0 * (cells.is_path | cells.is_covariance))
        if (composites := self.template.composites) is not None:  # weights act through the composites' variances
            times[cells.is_path & np.isin(cells.source, composites.components)] = 0.0
        by_row = total[..., cells.target] * np.where(cells.is_path, cov[..., cells.source], total[..., cells.source])
        return (by_row * times) @ self.gradients

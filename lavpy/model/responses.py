"""The thresholds and scale factors of a group's ordinal variables, which are no cells of A or S."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lavpy.partable.table import Row
from lavpy.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Entries:
    """Rows of the table whose values are either fixed or single parameters."""

    rows: Indices
    parameter: Indices  # -1 if fixed
    fixed: Floats

    @classmethod
    def of(cls, rows: Sequence[tuple[int, Row]]) -> "Entries":
        positions, parameters, values = zip(
            *((position, row.free - 1, row.ustart) for position, row in rows), strict=True
        )
        return cls(np.array(positions), np.array(parameters), np.array(values))

    def at(self, theta: Floats) -> Floats:
        if not theta.shape[1]:
            return np.tile(self.fixed, (len(theta), 1))
        return np.where(self.parameter >= 0, theta.take(self.parameter, axis=1), self.fixed)

    def gradients(self, parameters: Indices) -> Floats:
        return 1.0 * (self.parameter[:, None] == parameters)


@dataclass(frozen=True)
class Responses:
    nodes: Indices  # the ordinal variables, in ascending order
    scales: Entries  # one for each: the inverse standard deviation of its latent response, given the covariates
    threshold_nodes: Indices
    thresholds: Entries
    is_delta: bool  # the scales are given and the residual variances follow, rather than the other way round


def build_responses(rows: Sequence[tuple[int, Row]], index: Mapping[str, int]) -> Responses | None:
    scales = sorted(((position, row) for position, row in rows if row.op == "~*~"), key=lambda pair: index[pair[1].lhs])
    if not scales:
        return None
    thresholds = sorted(
        ((position, row) for position, row in rows if row.op == "|"),
        key=lambda pair: (index[pair[1].lhs], int(pair[1].rhs[1:])),
    )
    nodes, threshold_nodes = (np.array([index[row.lhs] for _, row in entries]) for entries in (scales, thresholds))
    return Responses(nodes, Entries.of(scales), threshold_nodes, Entries.of(thresholds), not scales[0][1].derived)

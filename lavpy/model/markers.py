"""Markers that hardly measure the factor whose scale they set."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lavpy.model.compiled import Model
from lavpy.model.template import Implied
from lavpy.partable.table import Row

_WEAK = 0.2  # standardized loading


class WeakMarker(NamedTuple):
    member: int
    row: Row
    strength: float
    better: str  # the factor's strongest other indicator


def weak_markers(model: Model, matrices: Sequence[Implied]) -> Iterator[WeakMarker]:
    """The weak markers of factors that have a strong indicator. `matrices` holds each block's batch."""
    for template, implied in zip(model.templates, matrices, strict=True):
        rows = [model.table.rows[position] for position in template.rows.tolist()]
        with np.errstate(all="ignore"):
            deviation = np.sqrt(np.abs(implied.cov.diagonal(0, 1, 2)))
            strengths = np.abs(implied.paths) * deviation[:, None] / deviation[..., None]
        strengths = strengths[:, template.target, template.source]
        for member, place in np.argwhere((strengths < _WEAK) & [row.marker for row in rows]).tolist():
            marker, of_rows = rows[place], strengths[member].tolist()
            alternatives = [i for i, row in enumerate(rows) if row.op == "=~" and row.lhs == marker.lhs and row.free]
            best = max(alternatives, key=of_rows.__getitem__, default=place)
            if of_rows[best] > 2 * _WEAK:
                yield WeakMarker(member, marker, of_rows[place], rows[best].rhs)

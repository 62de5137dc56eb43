"""Markers that hardly measure the factor whose scale they set."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lavpy.model.compiled import Model
from lavpy.model.template import Implied
from lavpy.partable.table import Row

_WEAK = 0.2  # standardized loading


class WeakMarker(NamedTuple):
    row: Row
    strength: float
    better: str  # the factor's strongest other indicator


def weak_markers(model: Model, matrices: Sequence[Implied]) -> Iterator[WeakMarker]:
    """`matrices` are those of each block."""
    rows = model.table.rows
    for template, implied in zip(model.templates, matrices, strict=True):
        with np.errstate(all="ignore"):
            deviation = np.sqrt(np.abs(implied.cov[0].diagonal()))
            strengths = np.abs(implied.paths[0]) * deviation / deviation[:, None]
        of_rows = dict(zip(template.rows.tolist(), strengths[template.target, template.source].tolist(), strict=True))
        for position, strength in of_rows.items():
            marker = rows[position]
            if marker.marker and strength < _WEAK:
                others = [i for i in of_rows if rows[i].op == "=~" and rows[i].lhs == marker.lhs and rows[i].free]
                best = max(others, key=of_rows.__getitem__, default=position)
                if of_rows[best] > 2 * _WEAK:
                    yield WeakMarker(marker, strength, rows[best].rhs)

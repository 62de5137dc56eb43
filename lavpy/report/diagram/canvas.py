"""A coarse map of what has been drawn, for judging many possible curves at once."""

from collections.abc import Sequence

import numpy as np

from lavpy.report.diagram.geometry import Route, Shape, distances, evenly
from lavpy.support.arrays import Floats, Indices

_CELL = 2.0
_MARGIN = 250.0  # beyond this, everything counts as empty
_CLEARANCE = 4.0
_NEARBY = np.array([(x, y) for x in (-2.0, 0.0, 2.0) for y in (-2.0, 0.0, 2.0)])
BLOCKED = 1e6


class Canvas:
    def __init__(self, shapes: Sequence[Shape]) -> None:
        corners = np.vstack([shape.corners for shape in shapes])
        self._shapes, self._origin = shapes, corners.min(axis=0) - _MARGIN
        self._size = np.ceil((np.ptp(corners, axis=0) + 2 * _MARGIN) / _CELL).astype(int)
        self._ink = np.zeros(self._size.prod(), dtype=np.float32)
        self._owner = np.full(self._size.prod(), -1, dtype=np.int32)
        for node, shape in enumerate(shapes):
            self._owner[self._cells(_interior(shape.padded(_CLEARANCE)))] = node

    def _cells(self, points: Floats) -> Indices:
        index = np.clip(((points - self._origin) / _CELL).astype(np.intp), 0, self._size - 1)
        return index[..., 0] * self._size[1] + index[..., 1]

    def add_route(self, route: Route, label: Floats) -> None:
        """Mark an arrow and the best place for its label, the more firmly if that is the only place."""
        points = route.points
        self.reserve(Shape(route.spots[route.costs.argmin()], label / 2 + 2), 1 if len(route.spots) > 1 else 6)
        self._ink[self._cells(evenly(points, _CELL)[:, None] + _NEARBY)] += 1
        self._ink[self._cells(points[[0, -1], None] + _NEARBY)] += 4  # arrowheads must stay apart

    def reserve(self, shape: Shape, weight: float) -> None:
        self._ink[self._cells(_interior(shape))] += weight

    def curve_costs(self, curves: Floats, ends: Sequence[int]) -> Floats:
        """The ink that each of `curves` (count, points, 2) runs over, plus `BLOCKED` if it meets a variable."""
        cells = self._cells(curves)
        blocked = ~np.isin(self._owner[cells], [-1, *ends]).all(axis=1)
        for end in ends:
            blocked |= (self._shapes[end].reach(curves) < 0.999).any(axis=1)
        return (self._ink[cells] * np.gradient(distances(curves), axis=1)).sum(axis=1) + BLOCKED * blocked

    def area_cost(self, shape: Shape) -> float:
        cells = self._cells(_interior(shape))
        return float(self._ink[cells].sum()) + 50.0 * int(np.count_nonzero(self._owner[cells] >= 0))


def _interior(shape: Shape) -> Floats:
    """Points that fall in every cell of the shape."""
    x, y = (np.linspace(low, high, int((high - low) / _CELL) + 2) for low, high in shape.corners.T)
    points = np.column_stack([np.repeat(x, len(y)), np.tile(y, len(x))])
    return points[shape.reach(points) <= 1.001]

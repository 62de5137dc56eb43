"""Shapes and curves, measured in points. x runs along a row and y from one row to the next."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from lavpy.support.arrays import Floats, Indices

HEAD_LENGTH = 5.5


class Shape(NamedTuple):
    centre: Floats
    half: Floats  # half the width and half the height
    form: Literal["box", "ellipse", "triangle"] = "box"  # a triangle takes up the room of its box

    def reach(self, points: Floats) -> Floats:
        """Below 1 for points (..., 2) inside the shape, and 1 on its outline."""
        x, y = np.moveaxis(np.abs(points - self.centre) / self.half, -1, 0)
        return np.hypot(x, y) if self.form == "ellipse" else np.maximum(x, y)

    def toward(self, points: Floats) -> Floats:
        """Where the rays from the centre to `points` meet the outline."""
        return self.centre + (points - self.centre) / self.reach(points)[..., None]

    def port(self, offset: float, side: float) -> Floats:
        """The point of the outline `offset` along the row from the centre, on the side of lower (-1) or higher y."""
        height = np.sqrt(1 - (offset / self.half[0]) ** 2) if self.form == "ellipse" else 1.0
        return self.centre + np.array([offset, side * height * self.half[1]])

    def padded(self, margin: float) -> "Shape":
        return self._replace(half=self.half + margin)

    @property
    def corners(self) -> Floats:
        return np.array([self.centre - self.half, self.centre + self.half])


class Placement(NamedTuple):
    """Where the nodes of a diagram stand."""

    shapes: list[Shape]  # for each node
    ranks: list[int]  # for each node
    bands: Floats  # (rows, 2): the range of y that each row's shapes occupy; the channels between are empty
    beside: Mapping[int, int] = {}  # items stacked to the left (-1) or right of their factor, in its row

    def row(self, rank: int) -> list[Shape]:
        return [shape for shape, row in zip(self.shapes, self.ranks, strict=True) if row == rank]


class Route(NamedTuple):
    """An arrow's course, and the places for its label with a cost for each."""

    points: Floats
    spots: Floats
    costs: Floats


def bezier(controls: Floats, count: int | None = None) -> Floats:
    """Points on the cubic curves with `controls` (..., 4, 2): `count` of them, or enough to lie close together."""
    t = np.linspace(0, 1, count or 25 + 2 * int(distances(controls).max() / 7))[:, None]
    return np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]) @ controls


def distances(curves: Floats) -> Floats:
    """How far along its curve (..., points, 2) each point lies."""
    steps = np.diff(curves, axis=-2, prepend=curves[..., :1, :])
    return np.hypot(steps[..., 0], steps[..., 1]).cumsum(axis=-1)


def points_at(curve: Floats, lengths: Floats) -> Floats:
    along = distances(curve)
    return np.column_stack([np.interp(lengths, along, coordinate) for coordinate in curve.T])


def evenly(curve: Floats, step: float) -> Floats:
    length = distances(curve)[-1]
    return points_at(curve, np.linspace(0, length, int(length / step) + 2))


def crossings(top: Floats, bottom: Floats) -> Indices:
    """The pairs of lines that cross, of lines given by where they meet two rows."""
    return np.argwhere((top[:, None] < top) & (bottom[:, None] > bottom))


def unit(vector: Floats) -> Floats:
    return vector / np.hypot(*vector)


def across(vector: Floats) -> Floats:
    return np.array([-vector[1], vector[0]])

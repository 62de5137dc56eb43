"""Where each estimate is written: on its own arrow, clear of variables and labels, and of other arrows if possible."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from lavpy.report.diagram.geometry import HEAD_LENGTH, Route, Shape, evenly, points_at
from lavpy.support.arrays import Flags, Floats

_GAP = 1.0
_STEP = 1.5


class Labels(NamedTuple):
    centres: Floats
    n_displaced: int  # found no room on their arrow, and lie at the nearest free place
    n_crossed: int  # hide part of another arrow


def place_labels(routes: Sequence[Route], sizes: Floats, shapes: Sequence[Shape]) -> Labels:
    """Place the labels with the fewest good spots first."""
    heads = [_end(curve) for route in routes for curve in (route.points, route.points[::-1])]
    halves = sizes / 2 + _GAP
    hidden = _other_ink(routes, halves, 0.5)
    near = _other_ink(routes, halves, 4)  # beside a crossing it is unclear which arrow a label belongs to
    blocks = np.reshape([shape.corners for shape in shapes], (-1, 2, 2))
    centres, n_displaced, n_crossed = np.zeros((len(routes), 2)), 0, 0
    ends = np.reshape([head.corners for head in heads], (-1, 2, 2))
    for index in sorted(range(len(routes)), key=lambda index: (len(routes[index].spots) > 1, sum(hidden[index] == 0))):
        route, half = routes[index], halves[index]
        if not sizes[index].all():
            centres[index] = route.spots[0]
            continue
        free = _is_clear(route.spots, half, blocks)
        costs = route.costs + (hidden[index] > 0) + 0.03 * hidden[index] + 0.01 * near[index]
        costs += 3 * ~_is_clear(route.spots, half, ends)
        if free.any():
            best = np.where(free, costs, np.inf).argmin()
            centres[index], n_crossed = route.spots[best], n_crossed + int(hidden[index][best] > 0)
        else:
            centres[index], n_displaced = _nearest_free(route.spots[costs.argmin()], half, blocks), n_displaced + 1
        blocks = np.vstack([blocks, Shape(centres[index], half).corners[None]])
    return Labels(centres, n_displaced, n_crossed)


def _end(curve: Floats) -> Shape:
    return Shape(points_at(curve, np.array([HEAD_LENGTH / 2]))[0], np.full(2, HEAD_LENGTH / 2 + 1))


def _other_ink(routes: Sequence[Route], halves: Floats, margin: float) -> list[Floats]:
    """For each route and each of its spots, the length of the other arrows within `margin` of a label there."""
    if not routes:
        return []
    reach = halves.max(axis=0) + margin
    curves = [evenly(route.points, _STEP) / reach for route in routes]
    everything = KDTree(np.vstack(curves))

    def count(tree: KDTree, spots: Floats) -> Floats:
        return tree.query_ball_point(spots / reach, 1, p=np.inf, return_length=True)

    return [
        _STEP * (count(everything, route.spots) - count(KDTree(curve), route.spots))
        for route, curve in zip(routes, curves, strict=True)
    ]


def _is_clear(spots: Floats, half: Floats, blocks: Floats) -> Flags:
    """Whether a box around each spot misses all `blocks`, which are given by two corners each."""
    apart = (spots[:, None] + half <= blocks[:, 0]) | (spots[:, None] - half >= blocks[:, 1])
    return np.asarray(np.all(apart.any(axis=2), axis=1))


def _nearest_free(spot: Floats, half: Floats, blocks: Floats) -> Floats:
    angles, radius = np.linspace(0, 2 * np.pi, 24, endpoint=False), 0.0
    while True:
        radius += 2
        ring = spot + radius * np.column_stack([np.cos(angles), np.sin(angles)])
        if (free := _is_clear(ring, half, blocks)).any():
            return ring[free.argmax()]

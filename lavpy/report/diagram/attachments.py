"""What hangs on a single variable, on its freest side: a loop for a variance and a triangle for an intercept."""

from collections.abc import Iterator

import numpy as np

from lavpy.report.diagram.canvas import Canvas
from lavpy.report.diagram.geometry import Placement, Route, Shape, across, bezier, evenly, unit
from lavpy.report.diagram.graph import Graph
from lavpy.support.arrays import Floats

_TRIANGLE = np.array([8.0, 8.0])


def variance_loop(graph: Graph, node: int, placement: Placement, canvas: Canvas, label: Floats) -> Route:
    shape, options = placement.shapes[node], []
    shift = -0.4 if any(edge.target == node for edge in graph.of_kind("intercept")) else 0.0
    for foot, outward, penalty in _footholds(shape, _open_side(graph, placement, node), shift):
        sideways = across(outward)
        start, end = shape.toward(foot - 4.5 * sideways), shape.toward(foot + 4.5 * sideways)
        loop = bezier(np.array([start, foot + 17 * outward - 11 * sideways, foot + 17 * outward + 11 * sideways, end]))
        spot = foot + (15 + _radius(label, outward)) * outward
        cost = canvas.curve_costs(loop[None], [node])[0] + canvas.area_cost(Shape(spot, label / 2 + 1))
        options.append((cost + penalty, Route(loop, spot[None], np.zeros(1))))
    return min(options, key=lambda option: option[0])[1]


def intercept_arrow(
    graph: Graph, node: int, placement: Placement, canvas: Canvas, label: Floats
) -> tuple[Route, Shape]:
    shape, side, options = placement.shapes[node], _open_side(graph, placement, node), []
    shift = 0.8 if any(edge.target == node for edge in graph.of_kind("variance")) else 0.0
    if shift and shape.form == "ellipse":
        side = unit(side + _outward_along_row(placement, node))
    for foot, outward, penalty in _footholds(shape, side, shift):
        radius = _radius(label, outward)
        # The longer stems carry the label past a variance's loop, and past its label too.
        for extra in (0, 10, 8 + 2 * radius):
            spot = foot + (11 + extra + radius) * outward
            triangle = Shape(spot + (radius + 14) * outward, _TRIANGLE, "triangle")
            stem = evenly(np.array([triangle.centre, foot]), 2)
            cost = canvas.curve_costs(stem[None], [node])[0] + canvas.area_cost(Shape(spot, label / 2 + 1))
            cost += 5 * canvas.area_cost(triangle.padded(2)) + 6 * penalty + extra / 4
            options.append((cost, Route(stem, spot[None], np.zeros(1)), triangle))
    return min(options, key=lambda option: option[0])[1:]


def _radius(label: Floats, direction: Floats) -> float:
    return np.hypot(*Shape(np.zeros(2), label / 2).toward(direction)) if label.all() else 0.0


def _open_side(graph: Graph, placement: Placement, node: int) -> Floats:
    """The direction away from a variable's paths: across its row if they leave that free, else along it."""
    if node in placement.beside:
        return np.array([float(placement.beside[node]), 0.0])
    others = [path.source + path.target - node for path in graph.paths if node in (path.source, path.target)]
    taken = {np.sign(placement.ranks[other] - placement.ranks[node]) for other in others}
    for side in (-1, 1):
        if side not in taken:
            return np.array([0.0, side])
    return np.array([1.0, 0.0]) if node in graph.factors else _outward_along_row(placement, node)


def _outward_along_row(placement: Placement, node: int) -> Floats:
    x = [shape.centre[0] for shape in placement.shapes]
    return np.array([1.0 if x[node] > (min(x) + max(x)) / 2 - 1 else -1.0, 0.0])


def _footholds(shape: Shape, side: Floats, shift: float) -> Iterator[tuple[Floats, Floats, float]]:
    """Points around an outline, each with its outward direction and a penalty for turning from `side`.

    `shift` moves those on the sides of a box off centre, so that a variance and an intercept can share a side.
    """
    count = 16 if shape.form == "ellipse" else 8
    for step in range(count):
        angle = 2 * np.pi * step / count
        outward = np.array([np.cos(angle), np.sin(angle)])
        foot = shape.toward(shape.centre + outward * shape.half)
        # The last term settles ties the same way for every variable.
        penalty = 6 * (1 - outward @ side) + 0.01 * step
        if shape.form == "ellipse":
            yield foot, unit(outward / shape.half), penalty
        elif step % 2:
            yield foot, outward, penalty + 4
        else:
            yield foot + shift * shape.half * np.abs(across(outward)), outward, penalty

"""The whole diagram as geometry, ready to draw."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lavpy.report.diagram.attachments import intercept_arrow, variance_loop
from lavpy.report.diagram.canvas import Canvas
from lavpy.report.diagram.choices import Choices
from lavpy.report.diagram.geometry import Placement, Route, Shape
from lavpy.report.diagram.graph import Edge, Graph
from lavpy.report.diagram.grid import authors_grid, place_on_grid
from lavpy.report.diagram.labels import place_labels
from lavpy.report.diagram.layers import arrange
from lavpy.report.diagram.placement import place
from lavpy.report.diagram.routing import box_ports, route_covariance, route_path
from lavpy.report.diagram.sizes import label_room, node_halves
from lavpy.report.diagram.wave_rows import wave_grid
from lavpy.support.arrays import Floats

_PAGE = np.array([470.0, 650.0])  # the text area of a portrait page
_MAX_EDGES_TO_RETRY = 150

Placer = Callable[[Floats, Floats, float], Placement]  # from the nodes' half-sizes, the size of a label and a stretch


class Scene(NamedTuple):
    """In points, with y running down the page."""

    shapes: list[Shape]  # for each node, and then a triangle for each intercept
    curves: list[Floats]  # for each edge
    labels: Floats  # the centre of each edge's label


def compose(graph: Graph, name_sizes: Floats, label_sizes: Floats, choices: Choices) -> Scene:
    """Arrange a graph whose names and labels have the given widths and heights."""
    halves, label = node_halves(graph, name_sizes), label_room(label_sizes)
    placer, turned = _plan(graph, halves, label, choices)
    # The layout always runs down through rows. Swapping x and y going in and coming out turns them into columns.
    axes = [1, 0] if turned else [0, 1]
    mirror = np.array([-1 if choices.direction == "left" else 1, -1 if choices.direction == "up" else 1])
    attempts = []
    for stretch in (1.0, 1.2, 1.45) if len(graph.edges) <= _MAX_EDGES_TO_RETRY else (1.2,):
        placement = placer(halves[:, axes], label[axes], stretch)
        routes, shapes = _route_all(graph, placement, label_sizes[:, axes])
        labels = place_labels(routes, label_sizes[:, axes], shapes)
        shapes = [Shape(mirror * shape.centre[axes], shape.half[axes], shape.form) for shape in shapes]
        scene = Scene(shapes, [mirror * route.points[:, axes] for route in routes], mirror * labels.centres[:, axes])
        faults = 3 * labels.n_displaced + labels.n_crossed
        attempts.append((faults + 4 * stretch, scene))
        if not faults:
            break
    return min(attempts, key=lambda attempt: attempt[0])[1]


def _plan(graph: Graph, halves: Floats, label: Floats, choices: Choices) -> tuple[Placer, bool]:
    """How the variables get their coordinates, and whether the rows are then turned into columns."""
    if choices.layout is not None:
        return partial(place_on_grid, graph, authors_grid(graph, choices.layout)), False
    if grid := wave_grid(graph):
        return partial(place_on_grid, graph, grid), choices.direction in ("down", "up")
    placer = partial(place, graph, arrange(graph))
    if choices.direction:
        return placer, choices.direction in ("right", "left")
    upright, turned = (placer(halves[:, axes], label[axes], 1.0) for axes in ([0, 1], [1, 0]))
    return placer, _reads_better_turned(graph, upright, turned)


def _reads_better_turned(graph: Graph, upright: Placement, turned: Placement) -> bool:
    """Factor models run down the page and path models across it, unless the other way fits the page much better."""

    def shrinkage(placement: Placement, page: Floats) -> float:
        extent = np.ptp(np.vstack([shape.corners for shape in placement.shapes]), axis=0)
        return max(1.0, *(extent / page))

    ratio = shrinkage(upright, _PAGE) / shrinkage(turned, _PAGE[::-1])
    return ratio > 1.35 if any(node.latent for node in graph.nodes) else ratio > 1 / 1.35


def _route_all(graph: Graph, placement: Placement, label_sizes: Floats) -> tuple[list[Route], list[Shape]]:
    """Paths have the least freedom and go first; covariances have the most and go last, the short ones innermost."""
    canvas, ports, shapes = Canvas(placement.shapes), box_ports(graph, placement), list(placement.shapes)
    sizes = dict(zip(graph.edges, label_sizes, strict=True))
    routes: dict[Edge, Route] = {}
    for path in graph.paths:
        routes[path] = route_path(path, placement, canvas, ports, graph)
        canvas.add_route(routes[path], sizes[path])
    for edge in graph.of_kind("variance"):
        routes[edge] = variance_loop(graph, edge.target, placement, canvas, sizes[edge])
        canvas.add_route(routes[edge], sizes[edge])
    for edge in graph.of_kind("intercept"):
        routes[edge], triangle = intercept_arrow(graph, edge.target, placement, canvas, sizes[edge])
        canvas.add_route(routes[edge], sizes[edge])
        canvas.reserve(triangle.padded(2), 50)
        shapes.append(triangle)

    def span(edge: Edge) -> float:
        return round(np.hypot(*(shapes[edge.source].centre - shapes[edge.target].centre)))

    for edge in sorted(graph.of_kind("covariance"), key=span):
        routes[edge] = route_covariance(edge, placement, canvas)
        canvas.add_route(routes[edge], sizes[edge])
    return [routes[edge] for edge in graph.edges], shapes

"""The whole diagram as geometry, ready to draw."""

from typing import NamedTuple

import numpy as np

from lavpy.report.diagram.attachments import intercept_arrow, variance_loop
from lavpy.report.diagram.canvas import Canvas
from lavpy.report.diagram.geometry import Route, Shape
from lavpy.report.diagram.graph import Edge, Graph
from lavpy.report.diagram.labels import place_labels
from lavpy.report.diagram.layers import arrange
from lavpy.report.diagram.placement import Layout, place
from lavpy.report.diagram.routing import box_ports, route_covariance, route_path
from lavpy.support.arrays import Floats

_PAGE = np.array([470.0, 650.0])  # the text area of a portrait page
_TYPICAL_LABEL = np.array([20.0, 9.0])
_MAX_EDGES_TO_RETRY = 150


class Scene(NamedTuple):
    """In points, with y running down the page."""

    shapes: list[Shape]  # for each node, and then a triangle for each intercept
    curves: list[Floats]  # for each edge
    labels: Floats  # the centre of each edge's label


def compose(graph: Graph, name_sizes: Floats, label_sizes: Floats) -> Scene:
    """Arrange a graph whose names and labels have the given widths and heights."""
    rows, halves = arrange(graph), _node_halves(graph, name_sizes)
    label = np.vstack([_TYPICAL_LABEL, label_sizes]).max(axis=0)
    # The layout always runs down through rows. Swapping x and y going in and coming out turns them into columns.
    upright, turned = (place(graph, rows, halves[:, axes], label[axes], 1.0) for axes in ([0, 1], [1, 0]))
    axes = [1, 0] if _reads_better_turned(graph, upright, turned) else [0, 1]
    attempts = []
    for stretch in (1.0, 1.2, 1.45) if len(graph.edges) <= _MAX_EDGES_TO_RETRY else (1.2,):
        layout = place(graph, rows, halves[:, axes], label[axes], stretch)
        routes, shapes = _route_all(graph, layout, label_sizes[:, axes])
        labels = place_labels(routes, label_sizes[:, axes], shapes)
        shapes = [Shape(shape.centre[axes], shape.half[axes], shape.form) for shape in shapes]
        scene = Scene(shapes, [route.points[:, axes] for route in routes], labels.centres[:, axes])
        faults = 3 * labels.n_displaced + labels.n_crossed
        attempts.append((faults + 4 * stretch, scene))
        if not faults:
            break
    return min(attempts, key=lambda attempt: attempt[0])[1]


def _node_halves(graph: Graph, name_sizes: Floats) -> Floats:
    """Each shape fits its name, and those of one kind are made alike unless that wastes much room."""
    latent = np.array([node.latent for node in graph.nodes])
    halves = np.where(
        latent[:, None], np.maximum(name_sizes * 0.55 + 8, [22, 16]), np.maximum(name_sizes / 2 + 5, [16, 11])
    )
    for kind in (latent, ~latent):
        widths = halves[kind, 0]
        halves[kind, 0] = [widths[widths <= 1.6 * width].max() for width in widths]
    halves[latent, 1] = np.maximum(halves[latent, 1], 0.24 * halves[latent, 0])
    for scale in graph.scales:
        halves[list(scale)] = halves[list(scale)].max(axis=0)
    return halves


def _reads_better_turned(graph: Graph, upright: Layout, turned: Layout) -> bool:
    """Factor models run down the page and path models across it, unless the other way fits the page much better."""

    def shrinkage(layout: Layout, page: Floats) -> float:
        extent = np.ptp(np.vstack([shape.corners for shape in layout.shapes]), axis=0)
        return max(1.0, *(extent / page))

    ratio = shrinkage(upright, _PAGE) / shrinkage(turned, _PAGE[::-1])
    return ratio > 1.35 if any(node.latent for node in graph.nodes) else ratio > 1 / 1.35


def _route_all(graph: Graph, layout: Layout, label_sizes: Floats) -> tuple[list[Route], list[Shape]]:
    """Paths have the least freedom and go first; covariances have the most and go last, the short ones innermost."""
    canvas, ports, shapes = Canvas(layout.shapes), box_ports(graph, layout), list(layout.shapes)
    sizes, links = dict(zip(graph.edges, label_sizes, strict=True)), {(p.source, p.target) for p in graph.paths}
    routes: dict[Edge, Route] = {}
    for path in graph.paths:
        routes[path] = route_path(path, layout, canvas, ports, reciprocal=(path.target, path.source) in links)
        canvas.add_route(routes[path], sizes[path])
    for edge in graph.of_kind("variance"):
        routes[edge] = variance_loop(graph, edge.target, layout, canvas, sizes[edge])
        canvas.add_route(routes[edge], sizes[edge])
    for edge in graph.of_kind("intercept"):
        routes[edge], triangle = intercept_arrow(graph, edge.target, layout, canvas, sizes[edge])
        canvas.add_route(routes[edge], sizes[edge])
        canvas.reserve(triangle.padded(2), 50)
        shapes.append(triangle)

    def span(edge: Edge) -> float:
        return round(np.hypot(*(shapes[edge.source].centre - shapes[edge.target].centre)))

    for edge in sorted(graph.of_kind("covariance"), key=span):
        routes[edge] = route_covariance(edge, layout, canvas)
        canvas.add_route(routes[edge], sizes[edge])
    return [routes[edge] for edge in graph.edges], shapes

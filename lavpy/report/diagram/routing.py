"""The course of each arrow between two variables: straight if it can be, else the curve that disturbs least."""

from collections import defaultdict
from itertools import pairwise, product

import numpy as np
from scipy.optimize import isotonic_regression

from lavpy.report.diagram.canvas import BLOCKED, Canvas
from lavpy.report.diagram.geometry import Placement, Route, Shape, across, bezier, distances, evenly, points_at, unit
from lavpy.report.diagram.graph import Edge, Graph
from lavpy.support.arrays import Floats

Ports = dict[tuple[Edge, int], Floats]


def box_ports(graph: Graph, placement: Placement) -> Ports:
    """Where paths from other rows meet each box: on the side that faces them, in order, with their heads apart."""
    sides, ports = defaultdict(list), {}
    for path in graph.paths:
        for end, other in ((path.source, path.target), (path.target, path.source)):
            if end in placement.beside and other in graph.factors[end]:
                box = placement.shapes[end]
                ports[path, end] = box.centre - (placement.beside[end] * box.half[0], 0)
            elif placement.shapes[end].form == "box" and placement.ranks[end] != placement.ranks[other]:
                along, down = unit(placement.shapes[other].centre - placement.shapes[end].centre)
                sides[end, np.sign(down)].append((along, path))
    for (end, side), arrivals in sides.items():
        arrivals.sort()
        room = placement.shapes[end].half[0] - 2
        steps = min(7, 2 * room / len(arrivals)) * np.arange(len(arrivals))
        wanted = np.array([0.7 * room * along for along, _ in arrivals])
        offsets = steps + np.clip(isotonic_regression(wanted - steps).x, -room, room - steps[-1])
        for (_, path), offset in zip(arrivals, offsets, strict=True):
            ports[path, end] = placement.shapes[end].port(offset, side)
    return ports


def route_path(path: Edge, placement: Placement, canvas: Canvas, ports: Ports, graph: Graph) -> Route:
    reciprocal = any((other.target, other.source) == (path.source, path.target) for other in graph.paths)
    source, target = placement.shapes[path.source], placement.shapes[path.target]
    start = ports.get((path, path.source), source.toward(ports.get((path, path.target), target.centre)))
    end = ports.get((path, path.target), target.toward(start))
    points = bezier(np.linspace(start, end, 4))
    if reciprocal or canvas.curve_costs(points[None], (path.source, path.target))[0] >= BLOCKED:
        points = _best_curve(path, placement, canvas, 0.3 if reciprocal else 0.1)
    spots = _spots(points)
    if placement.ranks[path.source] == placement.ranks[path.target]:
        return _labelled_midway(points)
    # Measuring between the rows, not along each arrow, lines up the labels of a fan.
    down = int(placement.ranks[path.target] > placement.ranks[path.source])
    leaves, arrives = (
        placement.bands[placement.ranks[path.source], down],
        placement.bands[placement.ranks[path.target], 1 - down],
    )
    wanted = 0.6 if path.kind == "loading" else 0.48
    rivals = {factor for item in graph.items_of(path.source) for factor in graph.factors[item]}
    if path.kind == "loading" and sum(placement.ranks[factor] == placement.ranks[path.source] for factor in rivals) > 1:
        wanted = 0.75  # where fans cross, it is only near the items that each label is plainly on one arrow
    return Route(points, spots, np.abs((spots[:, 1] - leaves) / (arrives - leaves) - wanted))


def route_covariance(edge: Edge, placement: Placement, canvas: Canvas) -> Route:
    in_one_row = placement.ranks[edge.source] == placement.ranks[edge.target]
    return _labelled_midway(_best_curve(edge, placement, canvas, 0.2 if in_one_row else 0.14))


def _spots(points: Floats) -> Floats:
    return points_at(points, np.linspace(0, distances(points)[-1], 81))


def _labelled_midway(points: Floats) -> Route:
    spots = _spots(points)
    return Route(points, spots, np.abs(np.linspace(-0.5, 0.5, len(spots))))


def _best_curve(edge: Edge, placement: Placement, canvas: Canvas, least_bend: float) -> Floats:
    source, target = placement.shapes[edge.source], placement.shapes[edge.target]
    rank, options = placement.ranks[edge.source], []
    in_one_row = rank == placement.ranks[edge.target]
    low, high = sorted((source.centre[0], target.centre[0]))
    jumps = in_one_row and any(low < shape.centre[0] < high for shape in placement.row(rank))
    if not jumps:
        options += _bows(source, target, least_bend, 5 if in_one_row else 60)
    is_far = edge.is_two_headed and abs(rank - placement.ranks[edge.target]) > 2
    if is_far:
        options += _detours(source, target)
    if jumps or (in_one_row and edge.is_two_headed):
        options += _arches(source, target)
    controls, penalties = (np.array(column) for column in zip(*options, strict=True))
    # Covariances gather on the outer side of the first and last rows, where no paths are.
    outer = (rank == len(placement.bands) - 1) - (rank == 0) if in_one_row and edge.is_two_headed else 0
    penalties += 80 * (outer * (controls[:, 1, 1] - source.centre[1]) < 0)

    def costs(curves: Floats) -> Floats:
        lengths = distances(curves)[:, -1]
        too_short = np.maximum(48 - lengths, 0)  # to carry two heads and a label
        # A covariance that passes several rows would cut the diagram in two, so it is worth a long way round.
        return (
            (3 if is_far else 1) * canvas.curve_costs(curves, (edge.source, edge.target))
            + 0.12 * lengths
            + 2 * too_short
        )

    shortlist = np.argsort(costs(bezier(controls, 40)) + penalties, kind="stable")[:24]
    curves = bezier(controls[shortlist])
    totals = costs(curves) + penalties[shortlist]
    return curves[totals.argmin()] if totals.min() < BLOCKED else _through_gaps(edge, placement)


def _bows(source: Shape, target: Shape, least: float, stiffness: float) -> list[tuple[Floats, float]]:
    """Curves that bend to one side of the line between the centres, each with a penalty for its look."""
    middle, normal = (source.centre + target.centre) / 2, across(target.centre - source.centre)
    options = []
    for bend, side in product(least + np.array([0, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0]), (-1, 1)):
        apex = middle + side * bend * normal
        start, end = source.toward(apex), target.toward(apex)
        # A slight preference for one hand sends the two paths of a feedback loop to opposite sides.
        options.append(
            (np.array([start, (start + 2 * apex) / 3, (end + 2 * apex) / 3, end]), stiffness * bend + 0.1 * side)
        )
    return options


def _detours(source: Shape, target: Shape) -> list[tuple[Floats, float]]:
    """Curves that leave both variables sideways, to go round all that lies between them."""
    normal, options = across(target.centre - source.centre), []
    for reach, side in product(np.geomspace(0.3, 2.5, 24), (-1, 1)):
        first, second = source.centre + side * reach * normal, target.centre + side * reach * normal
        options.append((np.array([source.toward(first), first, second, target.toward(second)]), 10.0 - side))
    return options


def _arches(source: Shape, target: Shape) -> list[tuple[Floats, float]]:
    """Curves that leave a row and come back to it, steeply enough to clear what lies between."""
    span = target.centre[0] - source.centre[0]
    usual = min(10 + 0.48 * abs(span), (70 if source.form == "box" else 30) + 0.18 * abs(span))
    # Arches of one span look best alike, so the flat ones are for when the next row is in the way.
    rises = [(0.4 * usual, 50), (0.65 * usual, 45), *((usual + extra, 0) for extra in (0, 14, 28, 45, 70))]
    shares = (0.94, 0.62, -0.7) if source.form == "box" else (0.85, 0.65, 0.45, -0.5)
    options = []
    for side, first, second in product((-1, 1), shares, shares):
        x0, y0 = source.port(np.sign(span) * first * source.half[0], side)
        x1, y1 = target.port(-np.sign(span) * second * target.half[0], side)
        for lean, (rise, penalty) in product((0.0, 0.1, 0.25), rises):
            inward = lean * (x1 - x0)
            controls = np.array([(x0, y0), (x0 + inward, y0 + side * rise), (x1 - inward, y1 + side * rise), (x1, y1)])
            options.append((controls, penalty + 3 * abs(first - second) - 12 * lean + 3))
    return options


def _through_gaps(edge: Edge, placement: Placement) -> Floats:
    """A course that always exists: along the empty channels, and straight through each row at a gap."""
    source, target = placement.shapes[edge.source], placement.shapes[edge.target]
    first, last = placement.ranks[edge.source], placement.ranks[edge.target]
    side = 1 if last >= first else -1
    bands = placement.bands[:, ::side]
    start = source.port(0.6 * source.half[0], side)
    end = target.port(0.6 * target.half[0], side if first == last else -side)
    stops = [start, np.array([start[0], bands[first, 1]])]
    for rank in range(first + side, last, side):
        x = _nearest_gap(placement, rank, start[0] + (end[0] - start[0]) * (rank - first) / (last - first))
        stops += [np.array([x, y]) for y in bands[rank]]
    stops += [np.array([end[0], bands[last, int(first == last)]]), end]
    return evenly(np.vstack([_bend(a, b) for a, b in pairwise(stops)]), 2)


def _bend(start: Floats, end: Floats) -> Floats:
    """A curve with both ends square to the rows: an S, or a U into the next channel if the ends are level."""
    (x0, y0), (x1, y1) = start, end
    middle = y0 + 45 if y0 == y1 and x0 != x1 else (y0 + y1) / 2
    return bezier(np.array([start, (x0, middle), (x1, middle), end]))


def _nearest_gap(placement: Placement, rank: int, x: float) -> float:
    sides = np.sort(np.concatenate([shape.corners[:, 0] for shape in placement.row(rank)]))
    gaps = np.concatenate([[-np.inf], sides, [np.inf]]).reshape(-1, 2)
    margins = np.minimum((gaps[:, 1] - gaps[:, 0]) / 2, 12)
    nearest = np.clip(x, gaps[:, 0] + margins, gaps[:, 1] - margins)
    return nearest[np.abs(nearest - x).argmin()]

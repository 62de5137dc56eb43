"""The grid of a longitudinal model: a column for each wave, and a row for each series in the least tangled order."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lavpy.report.diagram.graph import Graph
from lavpy.report.diagram.grid import Cell, Grid, sharing
from lavpy.report.diagram.waves import Waves, find_waves
from lavpy.support.arrays import Floats

_EFFORT = 1.5e7  # trials times pairs of edges, so that a large model takes no longer to search than a small one
_SLOT, _ROW = 0.3, 0.65  # in columns, roughly


class Plan(NamedTuple):
    order: tuple[int, ...]  # the series from the top down
    margins: tuple[int, ...]  # for each series without waves: 0 if centred, else steps before (< 0) or after them


def wave_grid(graph: Graph) -> Grid | None:
    """None if the model is not longitudinal."""
    if not (waves := find_waves(graph)):
        return None
    improved = (_improved(graph, waves, start) for start in _starts(graph, waves))
    _, plan = min(improved, key=lambda cost_and_plan: cost_and_plan[0])
    # What was written first goes on top. With one chain, its latent causes do.
    place = plan.order.index
    upside_down = place(0) > place(1) if waves.n_chains > 1 else _mostly_rises(graph, _cells(waves, plan))
    return Grid(_cells(waves, plan._replace(order=plan.order[::-1]) if upside_down else plan), is_even=False)


def _improved(graph: Graph, waves: Waves, plan: Plan) -> tuple[float, Plan]:
    lowest, trials = _cost(graph, waves, plan), int(_EFFORT // (len(graph.edges) + 50) ** 2)
    while candidates := list(dict.fromkeys(_moves(waves, plan)))[:trials]:
        trials -= len(candidates)
        costs = [_cost(graph, waves, candidate) for candidate in candidates]
        if min(costs) >= lowest:
            break
        plan, lowest = candidates[costs.index(min(costs))], min(costs)
    return lowest, plan


def _starts(graph: Graph, waves: Waves) -> list[Plan]:
    """The chains innermost or outermost, and what has no wave centred or in the margin."""
    order = _first_order(graph, waves)
    middle = order.index(waves.n_chains // 2)
    inside_out = order[:middle][::-1] + order[middle:][::-1]
    aside = tuple((-2 if waves.is_remote(n) else -1) if n in waves.timeless else 0 for n in range(len(order)))
    return list(dict.fromkeys(Plan(rows, at) for rows in (order, inside_out) for at in ((0,) * len(order), aside)))


def _mostly_rises(graph: Graph, cells: list[Cell]) -> bool:
    return sum(np.sign(cells[edge.target].row - cells[edge.source].row) for edge in graph.of_kind("loading")) < 0


def _first_order(graph: Graph, waves: Waves) -> tuple[int, ...]:
    """The chains in the middle, and each other series outside them, on the side of what it hangs on."""
    order = list(range(waves.n_chains))
    number = {node: index for index, members in enumerate(waves.series) for node in members}
    links = [(number[path.source], number[path.target]) for path in graph.paths]
    for new in range(waves.n_chains, len(waves.series)):
        places = [order.index(a + b - new) for a, b in links if new in (a, b) and a + b - new < new]
        order.insert(0 if places and np.mean(places) < (len(order) - 1) / 2 else len(order), new)
    return tuple(order)


def _moves(waves: Waves, plan: Plan) -> Iterator[Plan]:
    """Move series that have no waves to a margin, move one row elsewhere, or reverse a run of rows."""
    order, timeless = plan.order, waves.timeless
    for margin in (0, -1, -2, 1):
        peers = [[other for other in timeless if waves.depth[other] == waves.depth[number]] for number in timeless]
        for moved in (*peers, *([number] for number in timeless)):
            yield Plan(order, tuple(margin if n in moved else old for n, old in enumerate(plan.margins)))
    for start, number in enumerate(order):
        rest = order[:start] + order[start + 1 :]
        for end in range(len(order)):
            for margin in (0, -1, -2, 1) if number in timeless else (0,):
                margins = (*plan.margins[:number], margin, *plan.margins[number + 1 :])
                yield Plan((*rest[:end], number, *rest[end:]), margins)
            if end > start:
                yield plan._replace(order=order[:start] + order[start : end + 1][::-1] + order[end + 1 :])


def _cells(waves: Waves, plan: Plan) -> list[Cell]:
    cells: dict[int, Cell] = {}
    last, row = waves.last, 0.0
    for number in plan.order:
        members, margin = waves.series[number], plan.margins[number]
        if members[0] in waves.wave:
            by_wave = defaultdict(list)
            for node in members:
                by_wave[waves.wave[node]].append(node)
            for wave, nodes in by_wave.items():
                cells |= sharing(nodes, Cell(row, wave))
        elif margin:
            column = {-1: -0.5, -2: -1.3, 1: last + 1}[margin]
            # Out here they stand between the rows, and push these apart only to make room for a fan into the waves.
            height = 0.1 if waves.is_remote(number) else 0.5
            start = column - 0.7 * (len(members) - 1) if margin < 0 else column
            cells |= {node: Cell(row - (1 - height) / 2, start + 0.7 * place) for place, node in enumerate(members)}
            row -= 1 - height
        else:
            step = max(1, last / len(members) * 0.9)
            start = (last - step * (len(members) - 1)) / 2
            cells |= {node: Cell(row, start + step * place) for place, node in enumerate(members)}
        row += 1
    return [cells[node] for node in range(len(cells))]


def _cost(graph: Graph, waves: Waves, plan: Plan) -> float:
    """How hard the grid is to read if all arrows were straight, in units of one crossing."""
    cells = _cells(waves, plan)
    points = np.array([complex(cell.column + _SLOT * cell.slot, _ROW * cell.row) for cell in cells])
    timeless = np.array([node not in waves.wave for node in range(len(cells))])
    low, high = points[~timeless].imag.min(), points[~timeless].imag.max()
    is_among_waves = (low < points.imag) & (points.imag < high) & (points.real >= 0) & (points.real <= waves.last)
    edges = graph.of_kind("loading", "regression", "covariance")
    sources, targets = np.array([(edge.source, edge.target) for edge in edges]).T
    # A covariance can bend out of the way, so it counts for less.
    weights = np.array([0.6 if edge.is_two_headed else 1.0 for edge in edges])
    spans = points[targets] - points[sources]
    # Each variable as seen from each arrow, which runs from 0 to 1 on the real axis.
    seen = (points - points[sources, None]) / spans[:, None]
    lengths: Floats = np.abs(spans)
    is_hit = (np.abs(seen.real - 0.5) < 0.499) & (np.abs(seen.imag) * lengths[:, None] < 0.16)
    separates = seen.imag[:, sources] * seen.imag[:, targets] < -1e-9
    # Crossings that repeat from wave to wave are read as a pattern. A path that cuts through from outside is not.
    stakes = weights * np.where(timeless[sources] & timeless[targets] & (weights == 1), 3, 1)
    tangle = stakes @ (separates & separates.T) @ stakes / 2 + 30 * np.sum(timeless & is_among_waves)
    against_time = np.array([edge.kind == "regression" for edge in edges]) @ np.maximum(-spans.real, 0)
    clutter = weights @ (10 * is_hit.sum(axis=1) + 0.5 * lengths + 0.1 * lengths**2)
    return round(float(tangle + 2 * against_time + clutter), 6)

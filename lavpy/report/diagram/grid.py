"""Variables in the cells of a grid, the author's or that of a longitudinal model, and their coordinates."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lavpy.errors import OptionError, listing
from lavpy.report.diagram.geometry import Placement, Shape, crossings
from lavpy.report.diagram.graph import Graph
from lavpy.support.arrays import Floats


class Cell(NamedTuple):
    row: float
    column: float
    slot: float = 0.0  # the place among those who share the cell, counted from their middle
    side: int = 0  # if not 0, they are stacked to the left (-1) or right of the cell


class Grid(NamedTuple):
    cells: Sequence[Cell]  # for each node
    is_even: bool  # whether whole-numbered rows must be evenly spaced, as columns always are


def sharing(nodes: Sequence[int], cell: Cell) -> dict[int, Cell]:
    return {node: cell._replace(slot=place - (len(nodes) - 1) / 2) for place, node in enumerate(nodes)}


def authors_grid(graph: Graph, layout: Mapping[str, tuple[int, int]]) -> Grid:
    """The cells that the author gave. Items without one go next to their factor, on the outside if it has one."""
    cells = {index: Cell(*layout[node.name]) for index, node in enumerate(graph.nodes) if node.name in layout}
    unplaced = [index for index in range(len(graph.nodes)) if index not in cells]
    if missing := [graph.nodes[index].name for index in unplaced if index not in graph.factors]:
        raise OptionError(f"layout has no place for {listing(missing)}. Give each a cell, or list it in omit.")
    items = defaultdict(list)
    for item in unplaced:
        # The smallest factor is the item's own, where a general one has it too.
        items[min(sorted(graph.factors[item]), key=lambda factor: len(graph.items_of(factor)))].append(item)
    given = list(cells.values())
    for factor, members in items.items():
        cells |= sharing(members, _next_to(cells[factor], given))
    return Grid([cells[index] for index in range(len(graph.nodes))], is_even=True)


def _next_to(factor: Cell, given: Sequence[Cell]) -> Cell:
    rows, columns = [cell.row for cell in given], [cell.column for cell in given]
    if min(rows) < factor.row < max(rows) or (min(rows) < max(rows) and len(set(columns)) == 1):
        for side, edge in ((1, max(columns)), (-1, min(columns))):
            if factor.column == edge:
                return factor._replace(side=side)
    return factor._replace(row=factor.row + (-0.5 if factor.row == min(rows) < max(rows) else 0.5))


def place_on_grid(graph: Graph, grid: Grid, halves: Floats, label: Floats, stretch: float) -> Placement:
    """Lay out nodes of half-sizes `halves`, leaving room for labels of size `label`. `stretch` widens all spaces."""
    offsets = _offsets(graph, grid, halves, label)
    x = _column_width(graph, grid, halves, offsets, label) * np.array([cell.column for cell in grid.cells])
    levels = sorted({cell.row for cell in grid.cells})
    ranks = [levels.index(cell.row) for cell in grid.cells]
    depths = np.zeros(len(levels))
    np.maximum.at(depths, ranks, halves[:, 1] + np.abs(offsets[:, 1]))
    needs = _row_distances(graph, ranks, x + offsets[:, 0], depths, label)
    if grid.is_even:
        needs = _evened(needs, levels)
    y = np.zeros(len(levels))
    for rank in range(1, len(levels)):
        y[rank] = (y[:rank] + needs[:rank, rank]).max()
    centres = stretch * (np.column_stack([x, y[ranks]]) + offsets)
    shapes = [
        Shape(centre, half, "ellipse" if node.latent else "box")
        for node, centre, half in zip(graph.nodes, centres, halves, strict=True)
    ]
    beside = {node: cell.side for node, cell in enumerate(grid.cells) if cell.side}
    depths = np.zeros(len(levels))
    np.maximum.at(depths, ranks, halves[:, 1] + stretch * np.abs(offsets[:, 1]))
    return Placement(shapes, ranks, np.column_stack([stretch * y - depths, stretch * y + depths]), beside)


def _offsets(graph: Graph, grid: Grid, halves: Floats, label: Floats) -> Floats:
    """How far from the middle of its cell each node lies."""
    cells, offsets = [cell._replace(slot=0) for cell in grid.cells], np.zeros_like(halves)
    attached = Counter(edge.target for edge in graph.of_kind("variance", "intercept"))
    for node, cell in enumerate(grid.cells):
        mates = [other for other in range(len(cells)) if cells[other] == cells[node]]
        half, extra = halves[mates].max(axis=0), 14 * (max(attached[mate] for mate in mates) > 1)
        if cell.side:
            factor = cells.index(cells[node]._replace(side=0))
            reach = halves[factor, 0] + label[0] + 34 + 4 * len(mates) + half[0]
            offsets[node] = cell.side * reach, cell.slot * (max(2 * half[1], label[1] + 8) + 10 + extra)
        else:
            offsets[node, 0] = cell.slot * (max(2 * half[0], label[0] + 10) + 12 + extra)
    return offsets


def _column_width(graph: Graph, grid: Grid, halves: Floats, offsets: Floats, label: Floats) -> float:
    """The least width that keeps the variables of each row apart, and gives slanted paths room for labels."""
    cells, widths = grid.cells, [20.0]
    linked = {frozenset((edge.source, edge.target)) for edge in graph.edges}
    for left, right in combinations(sorted(range(len(cells)), key=lambda node: cells[node].column), 2):
        columns = cells[right].column - cells[left].column
        if columns and cells[left].row == cells[right].row:
            gap = label[0] + 46 if frozenset((left, right)) in linked else max(22, label[0] + 16 - 2 * halves[left, 0])
            widths.append((offsets[left, 0] + halves[left, 0] + gap + halves[right, 0] - offsets[right, 0]) / columns)
    ends = [sorted((cells[path.source], cells[path.target])) for path in graph.paths]
    for rows in {(upper.row, lower.row) for upper, lower in ends if upper.row != lower.row}:
        top, bottom = np.array([(a.column, b.column) for a, b in ends if (a.row, b.row) == rows]).T
        slants = np.abs(top - bottom)
        crossings_a_column = len(crossings(top, bottom)) / max(np.ptp([top, bottom]), 1)
        room = label[0] + 50 + (label[0] + 38) * np.cbrt(crossings_a_column)
        widths += list(room / np.maximum(slants[slants > 0], 1))
    return max(widths)


def _row_distances(graph: Graph, ranks: Sequence[int], x: Floats, depths: Floats, label: Floats) -> Floats:
    """The least distance between each two rows. It grows where paths are slanted or cross."""
    gaps = np.full((len(depths), len(depths)), 16.0)
    attached = {edge.target for edge in graph.of_kind("variance", "intercept")}
    for a, b in combinations(range(len(ranks)), 2):
        if abs(x[a] - x[b]) < 50:
            pair = min(ranks[a], ranks[b]), max(ranks[a], ranks[b])
            gaps[pair] = max(gaps[pair], 20 + (label[1] + 14) * len({a, b} & attached))
    links = defaultdict(list)
    for edge in graph.of_kind("loading", "regression", "covariance"):
        upper, lower = sorted((edge.source, edge.target), key=ranks.__getitem__)
        links[ranks[upper], ranks[lower]].append((x[upper], x[lower]))
    for pair, ends in links.items():
        top, bottom = np.array(ends).T
        is_fan = len(set(top)) != len(set(bottom))
        height = max(32 + 1.2 * label[1] + 14 * is_fan, 0.22 * np.abs(top - bottom).max())
        gaps[pair] = max(gaps[pair], height + (16 + label[1]) * np.cbrt(len(crossings(top, bottom))))
    return depths[:, None] + gaps + depths


def _evened(needs: Floats, levels: Sequence[float]) -> Floats:
    whole = [rank for rank, level in enumerate(levels) if level == int(level)]
    steps = {(a, b): levels[b] - levels[a] for a, b in combinations(whole, 2)}
    height, evened = max((needs[pair] / count for pair, count in steps.items()), default=0), needs.copy()
    for pair, count in steps.items():
        evened[pair] = height * count
    return evened

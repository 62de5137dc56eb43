"""The order within each row, chosen so that few paths cross."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lavpy.report.diagram.geometry import crossings
from lavpy.report.diagram.graph import Graph


class Rows(NamedTuple):
    """Numbers beyond the graph's nodes are lanes: the places kept clear in a row for a path that passes through it."""

    members: list[list[int]]
    chains: list[list[int]]  # for each path: its source, its lanes and its target

    def ranks(self) -> dict[int, int]:
        return {member: rank for rank, row in enumerate(self.members) for member in row}

    def offsets(self) -> dict[int, float]:
        """Each member's place, counted from the middle of its row."""
        return {member: place - (len(row) - 1) / 2 for row in self.members for place, member in enumerate(row)}

    def steps(self) -> list[list[tuple[int, int]]]:
        """Between each two rows, the upper and lower ends of the pieces of paths that run there."""
        rank = self.ranks()
        steps: list[list[tuple[int, int]]] = [[] for _ in self.members[1:]]
        for chain in self.chains:
            for a, b in pairwise(chain):
                if rank[a] != rank[b]:
                    steps[min(rank[a], rank[b])].append((a, b) if rank[a] < rank[b] else (b, a))
        return steps


def ordered_rows(graph: Graph, ranks: Sequence[int]) -> Rows:
    """Sort each row by where its neighbours in the row before lie, sweeping down, up and down again."""
    rows = _with_lanes(graph, ranks)
    rank, neighbours = rows.ranks(), defaultdict(list)
    for chain in rows.chains:
        for first, second in pairwise(chain):
            for member, other in ((first, second), (second, first)):
                # Items follow one factor only, so that waves and questions stay in the order written.
                if graph.main_factor.get(member, chain[0]) == chain[0]:
                    neighbours[member, rank[other]].append(other)
    members, down = rows.members, list(pairwise(range(len(rows.members))))
    for settled, current in [*down, *((below, above) for above, below in reversed(down)), *down]:
        place = {member: position for position, member in enumerate(members[settled])}
        pulls = {
            member: sum(place[other] for other in others) / len(others)
            for member in members[current]
            if (others := neighbours[member, settled])
        }
        movers = iter(sorted(pulls, key=pulls.__getitem__))
        members[current] = [next(movers) if member in pulls else member for member in members[current]]
    return rows


def _with_lanes(graph: Graph, ranks: Sequence[int]) -> Rows:
    levels = sorted(set(ranks))
    rank, chains = [levels.index(level) for level in ranks], []
    for path in graph.paths:
        start, end = rank[path.source], rank[path.target]
        passed = range(start, end, 1 if end > start else -1)[1:]
        chains.append([path.source, *range(len(rank), len(rank) + len(passed)), path.target])
        rank.extend(passed)
    members: list[list[int]] = [[] for _ in levels]
    for member, row in enumerate(rank):
        members[row].append(member)
    return Rows(members, chains)


def tangle(graph: Graph, rows: Rows) -> float:
    """A cost for crossings, and for links within a row that must jump over other variables."""
    rank, offset = rows.ranks(), rows.offsets()
    cost = 0.0
    for steps in rows.steps():
        top, bottom = np.reshape([(offset[upper], offset[lower]) for upper, lower in steps], (-1, 2)).T
        pairs = crossings(top, bottom).tolist()
        # Two fans that cross, as in a growth model, are read as one pattern however many lines they have.
        fans = min(len({(steps[a][end], steps[b][end]) for a, b in pairs}) for end in (0, 1))
        cost += fans + 0.005 * len(pairs)
    return cost + sum(
        2.0 if edge.kind != "covariance" else 0.0 if edge.source in graph.factors else 0.05
        for edge in graph.edges
        if rank[edge.source] == rank[edge.target] and abs(offset[edge.source] - offset[edge.target]) > 1
    )


def untangled(graph: Graph, rows: Rows, max_trials: int) -> Rows:
    """Swap neighbours while that removes crossings or brings a lane in line with its path. Items keep their order."""

    def cost(candidate: Rows) -> float:
        offset = candidate.offsets()
        detours = (abs(offset[lane] - (offset[a] + offset[b]) / 2) for a, *lanes, b in rows.chains for lane in lanes)
        return tangle(graph, candidate) + 0.001 * sum(detours)

    places = [(rank, place) for rank, row in enumerate(rows.members) for place in range(len(row) - 1)]
    lowest = cost(rows)
    for rank, place in (3 * places)[:max_trials]:
        members = [list(row) for row in rows.members]
        left, right = members[rank][place : place + 2]
        members[rank][place : place + 2] = right, left
        swapped = Rows(members, rows.chains)
        if not (left in graph.factors and right in graph.factors) and (value := cost(swapped)) < lowest - 1e-9:
            rows, lowest = swapped, value
    return rows

"""Coordinates for the variables, given their rows."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import nnls

from lavpy.report.diagram.geometry import Placement, Shape, crossings
from lavpy.report.diagram.graph import Graph
from lavpy.report.diagram.ordering import Rows
from lavpy.support.arrays import Floats


def place(graph: Graph, rows: Rows, halves: Floats, label: Floats, stretch: float) -> Placement:
    """Lay out nodes of half-sizes `halves`, leaving room for labels of size `label`. `stretch` widens all spaces."""
    x = stretch * _along_rows(graph, rows, _separations(graph, rows, halves, label))
    rank, n_nodes = rows.ranks(), len(graph.nodes)
    depths = np.array([max(halves[node, 1] for node in row if node < n_nodes) for row in rows.members])
    channels = stretch * _channels(rows, x / stretch, label)
    y = np.append(0.0, np.cumsum(depths[:-1] + channels + depths[1:]))
    shapes = [
        Shape(np.array([x[index], y[rank[index]]]), halves[index], "ellipse" if node.latent else "box")
        for index, node in enumerate(graph.nodes)
    ]
    return Placement(shapes, [rank[node] for node in range(n_nodes)], np.column_stack([y - depths, y + depths]))


def _separations(graph: Graph, rows: Rows, halves: Floats, label: Floats) -> dict[tuple[int, int], float]:
    """The least distance between the centres of each two neighbours."""
    rank, n_nodes = rows.ranks(), len(graph.nodes)
    fans = Counter(
        (end, np.sign(rank[other] - rank[end]))
        for path in graph.paths
        for end, other in ((path.source, path.target), (path.target, path.source))
    )
    linked = {frozenset((edge.source, edge.target)) for edge in graph.edges}
    covarying = {end for edge in graph.of_kind("covariance") for end in (edge.source, edge.target)}
    attached = Counter(edge.target for edge in graph.of_kind("variance", "intercept"))

    partners = defaultdict(set)
    for path in graph.paths:
        partners[path.source].add(path.target)
        partners[path.target].add(path.source)

    def claim(node: int) -> float:
        if node >= n_nodes:
            return label[0] / 2
        # With paths on both sides, a variance or intercept has to go beside its variable.
        beside = attached[node] if fans[node, -1] and fans[node, 1] else max(attached[node] - 1, 0) / 5
        half_width = max(halves[node, 0], label[0] / 2) + beside * (label[0] + 14) / 2
        if node in graph.factors:
            return half_width + (15 if max(fans[node, -1], fans[node, 1]) > 1 else 6) + 3 * (node in covarying)
        return max(half_width + 16, (label[0] / 4 + 8) * max(fans[node, -1], fans[node, 1]))

    def separation(left: int, right: int) -> float:
        distance = claim(left) + claim(right)
        if left in graph.factors and right in graph.factors and not graph.factors[left] & graph.factors[right]:
            distance += 10
        if frozenset((left, right)) in linked and (fans[left, 0] or not {left, right} <= graph.factors.keys()):
            distance = max(distance, halves[left, 0] + halves[right, 0] + label.max() + 42)
        # Neighbours that share two partners in another row have paths that cross, and their labels need room.
        if max(Counter(rank[node] for node in partners[left] & partners[right]).values(), default=0) > 1:
            distance = max(distance, 2 * label[0] + (30 if left in graph.factors else 66))
        return distance + 14 * ((left < n_nodes) != (right < n_nodes))

    distances = {pair: separation(*pair) for row in rows.members for pair in pairwise(row)}
    # Items that all measure one factor, as the waves of a growth model do, are evenly spaced.
    for scale in graph.scales:
        if set.intersection(*(graph.factors[item] for item in scale)):
            pairs = [pair for pair in distances if set(pair) <= scale]
            distances |= dict.fromkeys(pairs, max((distances[pair] for pair in pairs), default=0))
    return distances


def _along_rows(graph: Graph, rows: Rows, separations: dict[tuple[int, int], float]) -> Floats:
    """Pull linked variables in line by least squares. The unknowns are the spare spaces before each, all ≥ 0."""
    rank = rows.ranks()
    basis, packed, sums = np.eye(len(rank)), np.zeros(len(rank)), np.eye(len(rank))
    wishes = [0.01 * basis[row].mean(axis=0) - 0.01 * basis[rows.members[0]].mean(axis=0) for row in rows.members]
    tight = []
    for (left, right), separation in separations.items():
        packed[right], sums[right] = packed[left] + separation, sums[left] + basis[right]
        same_scale = any({left, right} <= scale for scale in graph.scales)
        tight.append((100.0 if same_scale else 0.01) * basis[right])
    for source, *lanes, target in rows.chains:
        if rank[source] != rank[target]:
            weight = 5.0 if source in graph.factors.get(target, ()) else 1.0
            wishes.append(weight * (basis[source] - basis[target]))
        for lane, share in zip(lanes, _shares(lanes), strict=True):
            wishes.append(10 * (basis[lane] - (1 - share) * basis[source] - share * basis[target]))
    for scale in graph.scales:
        factors = list({factor for item in scale for factor in graph.factors[item]})
        wishes.append(20 * (basis[factors].mean(axis=0) - basis[list(scale)].mean(axis=0)))
    # Holding the first row's start keeps the whole from sliding, which would leave the solution undetermined.
    anchor = basis[rows.members[0][0]]
    matrix = np.vstack([np.array(wishes) @ sums, anchor, *tight])
    goal = np.concatenate([-np.array(wishes) @ packed, [sum(separations.values())], np.zeros(len(tight))])
    return packed + sums @ nnls(matrix, goal, maxiter=100 * len(rank))[0]


def _shares(lanes: Sequence[int]) -> Floats:
    return np.linspace(0, 1, len(lanes) + 2)[1:-1]


def _channels(rows: Rows, x: Floats, label: Floats) -> Floats:
    """The space between each two rows. It grows where paths are slanted or cross, which brings their labels closer."""
    heights = np.zeros(len(rows.members) - 1)
    for channel, steps in enumerate(rows.steps()):
        top, bottom = x[np.array(steps, dtype=int).reshape(-1, 2)].T
        slant, n_crossings = np.abs(top - bottom).max(initial=0), len(crossings(top, bottom))
        heights[channel] = max(48 + 1.2 * label[1], 0.48 * slant) + (18 + label[1]) * np.cbrt(n_crossings)
    # Lanes lie on their path's straight line only if the rows that it spans are evenly spaced.
    rank = rows.ranks()
    for source, *_, target in rows.chains:
        spanned = slice(*sorted((rank[source], rank[target])))
        heights[spanned] = heights[spanned].max(initial=0)
    return heights

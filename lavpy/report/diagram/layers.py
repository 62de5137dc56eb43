"""Which row each variable goes in.

Causes start above their effects. A local search then moves sets of variables up or down while that makes the diagram
simpler, which is how indicators come to lie above their factor, or two factors side by side.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from lavpy.report.diagram.graph import Graph
from lavpy.report.diagram.ordering import Rows, ordered_rows, tangle, untangled

_EFFORT = 30_000  # trials times edges, so that a large model takes no longer to search than a small one


def arrange(graph: Graph) -> Rows:
    ranks = _causal_ranks(graph)
    lowest, trials = _cost(graph, ranks), _EFFORT // (len(graph.edges) + 10)
    remaining = trials
    while candidates := _moves(graph, ranks)[:remaining]:
        remaining -= len(candidates)
        costs = [round(_cost(graph, candidate), 9) for candidate in candidates]
        if min(costs) >= lowest - 1e-6:
            break
        ranks, lowest = candidates[costs.index(min(costs))], min(costs)
    return untangled(graph, ordered_rows(graph, ranks), trials)


def _causal_ranks(graph: Graph) -> list[int]:
    """The length of the longest chain of causes. A feedback loop shares a row, and so do the items of a scale."""
    links = np.zeros((len(graph.nodes), len(graph.nodes)), dtype=bool)
    for path in graph.paths:
        links[path.source, path.target] = True
    for scale in graph.scales:
        links[np.ix_(list(scale), list(scale))] = True
    count, part = connected_components(links, connection="strong")
    steps = {(part[path.source], part[path.target]) for path in graph.paths if part[path.source] != part[path.target]}
    rank = [0] * count
    while late := [(cause, effect) for cause, effect in steps if rank[effect] <= rank[cause]]:
        for cause, effect in late:
            rank[effect] = max(rank[effect], rank[cause] + 1)
    for root in {cause for cause, _ in steps} - {effect for _, effect in steps}:
        rank[root] = min(rank[effect] for cause, effect in steps if cause == root) - 1
    return [rank[index] for index in part]


def _moves(graph: Graph, ranks: Sequence[int]) -> list[list[int]]:
    """Shift a variable, a factor with its items, a scale, or the variables of a row that play the same part."""
    singles = []
    peers: dict[object, set[int]] = defaultdict(set)
    for node in range(len(graph.nodes)):
        if node in graph.factors:
            peers["items", ranks[node]].add(node)
        else:
            items = [scale for scale in graph.scales if scale & graph.items_of(node)]
            singles += [frozenset({node}).union(*items), frozenset({node})]
            n_causes = sum(path.target == node for path in graph.paths)
            n_effects = sum(path.source == node for path in graph.paths)
            peers[ranks[node], graph.nodes[node].latent, n_causes > 0, n_effects > 1].add(node)
    sets = dict.fromkeys([*map(frozenset, peers.values()), *graph.scales, *singles])
    return [
        [rank + shift * (node in moved) for node, rank in enumerate(ranks)]
        for moved in sets
        for shift in (-1, 1, -2, 2)
    ]


def _cost(graph: Graph, ranks: Sequence[int]) -> float:
    """How hard the rows are to read, in units of one crossing."""
    rows = ordered_rows(graph, ranks)
    rank, links = rows.ranks(), {(path.source, path.target) for path in graph.paths}
    measured, effects = set().union(*graph.factors.values()), {target for _, target in links}
    cost = tangle(graph, rows)
    rising: dict[tuple[str, int], float] = {}
    for source, target in links:
        drop = rank[target] - rank[source]
        cost += 0.9 * max(abs(drop) - 1, 0)
        if drop == 0 and (target, source) not in links:
            # Items take up the space above or below a factor, so its sides are the natural place for other paths.
            cost += 0.3 if {source, target} <= measured else 3.0
        elif drop < 0:
            # Covariates of items are charged by the row, which keeps them together.
            key = ("row", rank[source]) if target in graph.factors and source not in measured else ("node", source)
            rising[key] = max(rising.get(key, 0.0), 0.4 if target in graph.factors else 1.5 + (source in effects))
    cost += sum(2.0 * abs(rank[edge.source] - rank[edge.target]) for edge in graph.of_kind("covariance"))
    structural = {rank[node] for node in range(len(graph.nodes)) if node not in graph.factors}
    return cost + sum(rising.values()) + sum(rank[min(scale)] in structural for scale in graph.scales)

"""Finding the occasions of a longitudinal model.

A chain of regressions among like variables is one thing measured repeatedly. Its members fix the waves. What hangs on
a single wave belongs to that wave, and what reaches several (a random intercept, a slope) belongs to none.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from lavpy.report.diagram.graph import Graph


class Waves(NamedTuple):
    series: list[list[int]]  # sets of variables that play the same part, the chains first; each variable is in one
    wave: dict[int, int]  # for the variables that have one
    depth: list[int]  # for each series, the number of paths between it and the chains

    @property
    def n_chains(self) -> int:
        return self.depth.count(0)

    @property
    def last(self) -> int:
        return max(self.wave.values())

    @property
    def timeless(self) -> list[int]:
        """The numbers of the series that have no waves."""
        return [number for number, members in enumerate(self.series) if members[0] not in self.wave]

    def is_remote(self, number: int) -> bool:
        """Whether a series lies further from the chains than the nearest that has no waves."""
        return any(self.depth[other] < self.depth[number] for other in self.timeless)


def find_waves(graph: Graph) -> Waves | None:
    for are_alike in (_differ_in_numbers, _are_similar):
        chains = _chains(graph, are_alike)
        if _repeat(graph, chains):
            waves = _spread(graph, chains)
            # Otherwise the chains are a detail of a model that is about something else.
            if sum(map(len, chains)) >= len(graph.nodes) - len(waves.wave):
                return waves
    return None


def _differ_in_numbers(first: str, second: str) -> bool:
    return _stem(first) == _stem(second)


def _stem(name: str) -> str:
    return re.sub(r"\d+", "", name)


def _are_similar(first: str, second: str) -> bool:
    """Whether they start or end with the same word or syllable, as "anx_pre" and "anx_post" do."""
    same_word = any(re.split(r"[_.]", first)[end] == re.split(r"[_.]", second)[end] for end in (0, -1))
    return same_word or first[:3] == second[:3] or first[-3:] == second[-3:] or first[:-1] == second[:-1]


def _chains(graph: Graph, are_alike: Callable[[str, str], bool]) -> list[list[int]]:
    """Give each variable at most one successor, so that the pairs are as alike as can be."""
    likeness = np.zeros((len(graph.nodes), len(graph.nodes)))
    for path in graph.of_kind("regression"):
        first, second = graph.nodes[path.source], graph.nodes[path.target]
        if first.latent == second.latent and are_alike(first.name, second.name):
            likeness[path.source, path.target] = 1 + SequenceMatcher(None, first.name, second.name).ratio()
    # Among equally alike names, pair the earlier with the earlier.
    order = np.argsort(np.argsort([node.name for node in graph.nodes])) / len(graph.nodes)
    likeness *= 1 + 1e-4 * np.outer(order, order)
    likeness[(likeness > 0) & (likeness.T > 0)] = 0  # feedback has no order in time
    pairs = zip(*linear_sum_assignment(likeness, maximize=True), strict=True)
    successor = {int(a): int(b) for a, b in pairs if likeness[a, b]}
    chains = [[first] for first in successor if first not in successor.values()]
    for chain in chains:
        while chain[-1] in successor:
            chain.append(successor[chain[-1]])
    return chains


def _repeat(graph: Graph, chains: Sequence[Sequence[int]]) -> bool:
    """Whether the chains show a pattern. A lone one with a path from end to end is a mediation."""
    links = {(path.source, path.target) for path in graph.paths}
    if len(chains) == 1:
        return len(chains[0]) > 2 and (chains[0][0], chains[0][-1]) not in links
    if chains and max(map(len, chains)) == 2:
        # Two waves are little evidence. The names must tell the chains apart, and no path may stay within a wave.
        wave, stems = _chain_waves(graph, chains), {_stem(graph.nodes[chain[0]].name) for chain in chains}
        return len(stems) > 1 and all(wave[a] < wave[b] for a, b in links if {a, b} <= wave.keys())
    return any(count > 1 or length > 3 for length, count in Counter(map(len, chains)).items())


def _chain_waves(graph: Graph, chains: Sequence[Sequence[int]]) -> dict[int, int]:
    """A shorter chain goes where most of its paths take one step in time, and its covariances none."""
    wave: dict[int, int] = {}
    longest = max(map(len, chains))
    for chain in sorted(chains, key=len, reverse=True):
        options = [wave | {n: start + i for i, n in enumerate(chain)} for start in range(longest - len(chain) + 1)]
        wave = max(options, key=lambda option: _agreement(graph, option))
    return wave


def _agreement(graph: Graph, wave: dict[int, int]) -> int:
    edges = [edge for edge in graph.of_kind("regression", "covariance") if {edge.source, edge.target} <= wave.keys()]
    return sum(wave[edge.target] - wave[edge.source] == (edge.kind == "regression") for edge in edges)


def _spread(graph: Graph, chains: list[list[int]]) -> Waves:
    """Work outward from the chains, a step at a time. Variables that hang alike on the same series form a new one."""
    series, wave, depth = list(chains), _chain_waves(graph, chains), [0] * len(chains)
    while True:
        known = {node: number for number, members in enumerate(series) for node in members}
        new_series = defaultdict(list)
        for node in sorted(set(range(len(graph.nodes))) - known.keys()):
            effects = [path.target for path in graph.paths if path.source == node and path.target in known]
            causes = [path.source for path in graph.paths if path.target == node and path.source in known]
            if anchors := sorted(graph.factors.get(node, set()) & wave.keys() & known.keys()) or effects or causes:
                times = {wave.get(anchor) for anchor in anchors}
                time = times.pop() if len(times) == 1 else None
                part = (frozenset(known[anchor] for anchor in anchors), anchors is effects, graph.nodes[node].latent)
                new_series[part, time is None].append((node, time))
        if not new_series:
            break
        depth += [depth[-1] + 1] * len(new_series)
        for ((anchors_series, *_), _), members in new_series.items():
            series.append([node for node, _ in members])
            # What joins several series just once, as a baseline covariate does, stands outside the waves.
            is_part = len({time for _, time in members}) > 1 or len(anchors_series) == 1
            wave |= {n: time for n, time in members if time is not None and (is_part or n in graph.factors)}
    rest = [node for node in range(len(graph.nodes)) if node not in known]
    if rest:
        series.append(rest)
        depth.append(depth[-1] + 1)
    return Waves(series, wave, depth)

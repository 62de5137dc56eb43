"""What a diagram shows: one group's variables, and its parameters as labelled edges."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from lavpy.inference.results import Results
from lavpy.partable.table import Row

Kind = Literal["loading", "regression", "covariance", "variance", "intercept"]
_KINDS: dict[str, Kind] = {"=~": "loading", "~": "regression", "~~": "covariance", "~1": "intercept"}


class Node(NamedTuple):
    name: str
    latent: bool


class Edge(NamedTuple):
    """A parameter. Its ends are positions in `Graph.nodes`, and are equal for a variance or an intercept."""

    kind: Kind
    source: int
    target: int
    label: str
    fixed: bool

    @property
    def is_two_headed(self) -> bool:
        return self.kind in ("covariance", "variance")


@dataclass(frozen=True)
class Graph:
    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]
    title: str

    def of_kind(self, *kinds: Kind) -> list[Edge]:
        return [edge for edge in self.edges if edge.kind in kinds]

    @cached_property
    def paths(self) -> list[Edge]:
        return self.of_kind("loading", "regression")

    @cached_property
    def factors(self) -> dict[int, set[int]]:
        """The factors of each item, an item being an observed indicator."""
        factors: dict[int, set[int]] = {}
        for edge in self.of_kind("loading"):
            if not self.nodes[edge.target].latent:
                factors.setdefault(edge.target, set()).add(edge.source)
        return factors

    @cached_property
    def scales(self) -> list[frozenset[int]]:
        """The sets of items that shared factors tie together."""
        scales: list[frozenset[int]] = []
        for factor in range(len(self.nodes)):
            if items := self.items_of(factor):
                tied = [scale for scale in scales if scale & items]
                scales = [*(scale for scale in scales if scale not in tied), items.union(*tied)]
        return scales

    @cached_property
    def main_factor(self) -> dict[int, int]:
        """For each item, the one of its factors that has the most items."""
        sizes = Counter(factor for factors in self.factors.values() for factor in factors)
        return {item: max(sorted(factors), key=sizes.__getitem__) for item, factors in self.factors.items()}

    def items_of(self, factor: int) -> frozenset[int]:
        return frozenset(item for item, factors in self.factors.items() if factor in factors)


def graph_of(results: Results, *, standardized: bool, group: int, variances: bool, intercepts: bool) -> Graph:
    table = results.table
    roles = table.groups[group][0].roles
    nodes = tuple(Node(name, name in roles.latent) for name in (*roles.latent, *roles.observed))
    index = {node.name: position for position, node in enumerate(nodes)}
    edges = []
    for row, value in zip(table.rows, results.values("std.all" if standardized else "raw"), strict=False):
        if row.group == group + 1 and _is_shown(row, variances, intercepts):
            kind = "variance" if row.is_variance else _KINDS[row.op]
            source, target = (row.rhs, row.lhs) if kind == "regression" else (row.lhs, row.rhs or row.lhs)
            edges.append(Edge(kind, index[source], index[target], format_estimate(value), _is_fixed(row)))
    title = results.group_labels[group] if len(table.groups) > 1 else ""
    return Graph(nodes, tuple(edges), title)


def _is_fixed(row: Row) -> bool:
    return not row.free and not row.derived


def _is_shown(row: Row, variances: bool, intercepts: bool) -> bool:
    # The moments of fixed covariates are the sample's and not the model's, so the summary leaves them out too.
    if row.op not in _KINDS or row.is_phantom or row.exo or (_is_fixed(row) and row.ustart == 0):
        return False
    return (variances or not row.is_variance) and (intercepts or row.op != "~1")


def format_estimate(value: float) -> str:
    """Two decimals, and fewer where they would only lengthen a large number.

    >>> [format_estimate(value) for value in (0.456, -0.001, 251.405, 12345.6, 2.5e7)]
    ['0.46', '0.00', '251.4', '12346', '2.50e7']
    """
    if not math.isfinite(value):
        return "NA"
    for decimals, limit in ((2, 100), (1, 1000), (0, 1e6)):
        if abs(round(value, decimals)) < limit:
            return f"{value:z.{decimals}f}"
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}"

"""What a diagram shows: one block's variables, and its parameters as labelled edges."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from lavpy.errors import OptionError
from lavpy.inference.results import Results
from lavpy.partable.roles import Roles
from lavpy.partable.table import Row
from lavpy.report.diagram.captions import captions, is_fixed
from lavpy.report.diagram.choices import Choices
from lavpy.report.places import places_of

Kind = Literal["loading", "regression", "covariance", "variance", "intercept"]
_KINDS: dict[str, Kind] = {
    "=~": "loading",
    "<~": "regression",
    "~": "regression",
    "~~": "covariance",
    "~1": "intercept",
}


class Node(NamedTuple):
    name: str
    latent: bool
    text: str  # the name, or the author's label for it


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


def graph_of(results: Results, choices: Choices) -> Graph:
    block = results.table.groups[choices.group][choices.level - 1]
    rows = {
        position: row
        for position, row in zip(block.positions, block.rows, strict=True)
        if _is_drawable(row, block.roles)
    }
    hidden = choices.omit | (_mere_indicators(rows.values(), block.roles) if choices.structural else set())
    hidden |= set(block.roles.auxiliary)
    names = [name for name in (*block.roles.latent, *block.roles.observed) if name not in hidden]
    if not names:
        raise OptionError("omit leaves no variable to draw.")
    nodes = tuple(Node(name, name in block.roles.latent, choices.labels.get(name, name)) for name in names)
    index = {name: position for position, name in enumerate(names)}
    wanted = {"variance": choices.variances, "covariance": choices.covariances, "intercept": choices.intercepts}
    shown = [i for i, row in rows.items() if wanted.get(_kind(row), True) and not hidden & {row.lhs, row.rhs}]
    edges = []
    for position, caption in zip(shown, captions(results, shown, choices), strict=True):
        row, kind = rows[position], _kind(rows[position])
        source, target = (row.rhs, row.lhs) if kind == "regression" else (row.lhs, row.rhs or row.lhs)
        edges.append(Edge(kind, index[source], index[target], caption, is_fixed(row)))
    title = ", ".join(place.name for place in places_of(results, block))
    return Graph(nodes, tuple(edges), title)


def _kind(row: Row) -> Kind:
    return "variance" if row.is_variance else _KINDS[row.op]


def _is_drawable(row: Row, roles: Roles) -> bool:
    # The moments of fixed covariates are the sample's and not the model's, so the summary leaves them out too.
    is_sampled = row.exo or (row.derived and row.lhs in roles.components)
    return row.op in _KINDS and not (row.is_phantom or is_sampled or (is_fixed(row) and row.ustart == 0))


def _mere_indicators(rows: Iterable[Row], roles: Roles) -> set[str]:
    """The observed variables that measure a factor or form a composite, and take part in no regression."""
    regressed = {name for row in rows if row.op == "~" for name in (row.lhs, row.rhs)}
    return {*roles.indicators, *roles.components} - set(roles.latent) - regressed

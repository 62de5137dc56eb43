"""A path diagram as text in Graphviz's DOT language."""

from collections.abc import Iterable, Mapping

import numpy as np

from lavpy.inference.results import Results
from lavpy.report.diagram.choices import Choices
from lavpy.report.diagram.graph import Edge, Graph, graph_of
from lavpy.report.diagram.grid import authors_grid, place_on_grid
from lavpy.report.diagram.sizes import label_room, node_halves
from lavpy.support.arrays import Floats

# Graphviz reads backslash escapes and HTML entities even inside quotes. Angle brackets are plain there.
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": "\\n", "\r": ""})
_RANKDIRS = {"down": "TB", "right": "LR", "up": "BT", "left": "RL"}


def dot_text(results: Results, choices: Choices) -> str:
    """The diagram of one group. Graphviz chooses the layout, unless the author has."""
    graph = graph_of(results, choices)
    names = [_quoted(node.name) for node in graph.nodes]
    lines = ['node [fontname="Helvetica"]', 'edge [fontname="Helvetica", fontsize=10]']
    pins = [""] * len(names)
    if choices.layout is not None:
        lines += ["layout=neato", "splines=true"]  # the engine that can pin a node to a place
        pins = _pins(graph, choices.layout)
    elif choices.direction:
        lines.append(f"rankdir={_RANKDIRS[choices.direction]}")
    elif not any(node.latent for node in graph.nodes):
        lines.append("rankdir=LR")
    if graph.title:
        lines += [f"label={_quoted(graph.title)}", "labelloc=t"]
    for name, node, pin in zip(names, graph.nodes, pins, strict=True):
        label = f", label={_quoted(node.text)}" if node.text != node.name else ""
        lines.append(f"{name} [shape={'ellipse' if node.latent else 'box'}{label}{pin}]")
    for edge in graph.edges:
        source = names[edge.source]
        if edge.kind == "intercept":
            source = _quoted(f"{graph.nodes[edge.target].name} ~ 1")
            lines.append(f'{source} [shape=triangle, label="1", fontsize=10, margin=0, width=0.3, height=0.3]')
        lines.append(f"{source} -> {names[edge.target]} [{_attributes(edge)}]")
    return "digraph {\n" + "".join(f"    {line};\n" for line in lines) + "}\n"


def _pins(graph: Graph, layout: Mapping[str, tuple[int, int]]) -> list[str]:
    """Each node's position, in inches and with y running up."""
    halves = node_halves(graph, _rough_sizes((node.text for node in graph.nodes), 14))
    label = label_room(_rough_sizes((edge.label for edge in graph.edges), 10))
    shapes = place_on_grid(graph, authors_grid(graph, layout), halves, label, 1.4).shapes
    return [f', pos="{shape.centre[0] / 72:z.2f},{-shape.centre[1] / 72:z.2f}!"' for shape in shapes]


def _rough_sizes(texts: Iterable[str], font_size: float) -> Floats:
    blocks = [text.split("\n") for text in texts]
    return font_size * np.reshape([(0.6 * max(map(len, lines)), 1.2 * len(lines)) for lines in blocks], (-1, 2))


def _attributes(edge: Edge) -> str:
    attributes = [f"label={_quoted(edge.label)}"]
    if edge.is_two_headed:
        attributes += ["dir=both", "constraint=false"]
    if edge.fixed:
        attributes.append("style=dashed")
    return ", ".join(attributes)


def _quoted(text: str) -> str:
    return f'"{text.translate(_ESCAPES)}"'

"""A path diagram as text in Graphviz's DOT language."""

from lavpy.inference.results import Results
from lavpy.report.diagram.graph import Edge, graph_of

# Graphviz reads backslash escapes and HTML entities even inside quotes. Angle brackets are plain there.
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": "\\n", "\r": ""})


def dot_text(results: Results, *, standardized: bool, group: int, variances: bool, intercepts: bool) -> str:
    """The diagram of one group, counted from 0. Graphviz chooses the layout."""
    graph = graph_of(results, standardized=standardized, group=group, variances=variances, intercepts=intercepts)
    names = [_quoted(node.name) for node in graph.nodes]
    lines = ['node [fontname="Helvetica"]', 'edge [fontname="Helvetica", fontsize=10]']
    if not any(node.latent for node in graph.nodes):
        lines.append("rankdir=LR")
    if graph.title:
        lines += [f"label={_quoted(graph.title)}", "labelloc=t"]
    for name, node in zip(names, graph.nodes, strict=True):
        lines.append(f"{name} [shape={'ellipse' if node.latent else 'box'}]")
    for edge in graph.edges:
        source = names[edge.source]
        if edge.kind == "intercept":
            source = _quoted(f"{graph.nodes[edge.target].name} ~ 1")
            lines.append(f'{source} [shape=triangle, label="1", fontsize=10, margin=0, width=0.3, height=0.3]')
        lines.append(f"{source} -> {names[edge.target]} [{_attributes(edge)}]")
    return "digraph {\n" + "".join(f"    {line};\n" for line in lines) + "}\n"


def _attributes(edge: Edge) -> str:
    attributes = [f"label={_quoted(edge.label)}"]
    if edge.is_two_headed:
        attributes += ["dir=both", "constraint=false"]
    if edge.fixed:
        attributes.append("style=dashed")
    return ", ".join(attributes)


def _quoted(text: str) -> str:
    return f'"{text.translate(_ESCAPES)}"'

"""A path diagram as a matplotlib figure. One unit of its axes is one point, the unit that text is measured in."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lavpy.inference.results import Results
from lavpy.report.diagram.choices import Choices
from lavpy.report.diagram.geometry import HEAD_LENGTH, Shape, across, distances, points_at, unit
from lavpy.report.diagram.graph import Edge, graph_of
from lavpy.report.diagram.scene import compose
from lavpy.report.plots import literal, new_figure
from lavpy.support.arrays import Floats
from lavpy.support.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLE_SIZE, _NAME_SIZE, _LABEL_SIZE = 11, 10, 8
_MARGIN = 8


def draw_diagram(results: Results, choices: Choices) -> "Figure":
    """The diagram of one group, on a figure just large enough for it."""
    graph = graph_of(results, choices)
    names = [node.text for node in graph.nodes]
    labels = [edge.label.replace("-", "−") for edge in graph.edges]
    label_sizes = _measure(labels, _LABEL_SIZE)
    scene = compose(graph, _measure(names, _NAME_SIZE), label_sizes, choices)
    corners = [shape.corners for shape in scene.shapes]
    extent = np.vstack([*corners, *scene.curves, scene.labels - label_sizes / 2, scene.labels + label_sizes / 2])
    axes = _axes_around(extent, graph.title)
    for shape in scene.shapes:
        _draw_shape(axes, shape)
    for name, shape in zip(names, scene.shapes, strict=False):
        _write(axes, shape.centre, name, _NAME_SIZE, gid="name")
    for triangle in scene.shapes[len(names) :]:
        _write(axes, triangle.centre + np.array([0, 1.5]), "1", _LABEL_SIZE - 1, gid="name")
    for edge, curve, label, centre in zip(graph.edges, scene.curves, labels, scene.labels, strict=True):
        _draw_arrow(axes, edge, curve)
        if label:
            _write(axes, centre, label, _LABEL_SIZE, gid="estimate", bbox=_backing(curve, centre))
    return axes.figure  # type: ignore[return-value]


def _matplotlib(module: str) -> Any:
    return require(f"matplotlib.{module}", "plot", "Plotting")


def _measure(texts: Sequence[str], size: float) -> Floats:
    """Widths and heights, with some slack because hinting changes them a little from one resolution to another."""
    font = _matplotlib("font_manager").FontProperties(size=size)
    measure = _matplotlib("textpath").text_to_path.get_text_width_height_descent
    sizes = {"": (0.0, 0.0)}
    for text in set(texts) - {""}:
        lines = text.split("\n")
        width = max(measure(line or " ", font, False)[0] for line in lines)
        sizes[text] = (1.04 * width + 1, size * (1.25 * len(lines) - 0.1))
    return np.reshape([sizes[text] for text in texts], (-1, 2))


def _axes_around(points: Floats, title: str) -> "Axes":
    low, high = points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN
    half_title = _measure([title], _TITLE_SIZE)[0] / 2 + _MARGIN / 2
    heading = Shape(np.array([(low[0] + high[0]) / 2, low[1] - half_title[1]]), half_title)
    if title:
        low, high = np.minimum(low, heading.corners[0]), np.maximum(high, heading.corners[1])
    figure = new_figure(*(high - low) / 72)
    figure.set(layout_engine="none", facecolor="white")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
    axes.set_axis_off()
    if title:
        _write(axes, heading.centre, title, _TITLE_SIZE, gid="title")
    return axes


def _write(axes: "Axes", centre: Floats, text: str, size: float, **style: Any) -> None:
    style |= {"ha": "center", "va": "center" if "\n" in text else "center_baseline"}
    style |= {"color": "black", "usetex": False, "parse_math": True}
    axes.text(centre[0], centre[1], literal(text), fontsize=size, zorder=4, **style)


def _backing(curve: Floats, centre: Floats) -> dict[str, Any]:
    """White behind a label. A level line is kept further off, where it cannot be read as a minus sign."""
    nearest = np.hypot(*(curve - centre).T).argmin()
    run, rise = np.abs(np.gradient(curve, axis=0)[nearest])
    is_on_level_line = rise < 0.25 * run and abs(curve[nearest, 1] - centre[1]) < 2
    return {"boxstyle": f"square,pad={0.35 if is_on_level_line else 0.1}", "facecolor": "white", "linewidth": 0}


def _draw_shape(axes: "Axes", shape: Shape) -> None:
    patches = _matplotlib("patches")
    style = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.9, "zorder": 3, "gid": shape.form}
    if shape.form == "triangle":
        axes.add_artist(patches.Polygon(shape.centre + shape.half * [(0, -1), (1, 0.75), (-1, 0.75)], **style))
    elif shape.form == "ellipse":
        axes.add_artist(patches.Ellipse(shape.centre, *2 * shape.half, **style))
    else:
        axes.add_artist(patches.Rectangle(shape.corners[0], *2 * shape.half, **style))


def _draw_arrow(axes: "Axes", edge: Edge, curve: Floats) -> None:
    is_loop = edge.kind == "variance"
    head = 0.75 * HEAD_LENGTH if is_loop else HEAD_LENGTH
    for _ in range(1 + edge.is_two_headed):
        curve = _draw_head(axes, curve[::-1], head)
    dashes = (0, (2, 1.5) if is_loop else (4, 2.5)) if edge.fixed else "solid"
    # Snapping to pixels would make a level line of many points jagged.
    axes.plot(*curve.T, color="black", linewidth=0.7, linestyle=dashes, marker="", zorder=2, gid=edge.kind, snap=False)


def _draw_head(axes: "Axes", curve: Floats, length: float) -> Floats:
    """Put a head on the start of a curve and return the rest, since a line drawn up to the tip would blunt it."""
    tip, base = points_at(curve, np.array([0, length]))
    wing = 0.34 * length * across(unit(tip - base))
    style = {"facecolor": "black", "linewidth": 0, "zorder": 2, "gid": "head"}
    axes.add_artist(_matplotlib("patches").Polygon([tip, base + wing, base - wing], **style))
    return np.vstack([base, curve[distances(curve) > length]])

"""Reading a drawn path diagram back."""

from itertools import combinations

import numpy as np

ARROWS = ("loading", "regression", "covariance", "variance", "intercept")


def parts(figure, *kinds):
    return [artist for artist in figure.axes[0].get_children() if artist.get_gid() in kinds]


def texts(figure, kind):
    return [text.get_text() for text in parts(figure, kind)]


def covers(patch, pixels):
    """Which points are inside a box or ellipse. Its outline, where arrows start, does not count."""
    extent = patch.get_window_extent()
    scaled = (pixels - extent.get_points().mean(axis=0)) / (extent.size / 2)
    return np.linalg.norm(scaled, ord=2 if patch.get_gid() == "ellipse" else np.inf, axis=1) < 0.995


def trace(vertices):
    return np.linspace(vertices[:-1], vertices[1:], 8).reshape(-1, 2)


def assert_legible(figure):
    nodes = parts(figure, "box", "ellipse")
    extents = {text: text.get_window_extent() for text in parts(figure, "name", "estimate", "title")}
    for (first, a), (second, b) in combinations(extents.items(), 2):
        assert not a.overlaps(b), (first, second)
    for extent in extents.values():
        assert figure.bbox.count_contains(extent.corners()) == 4
    lines = [line.get_transform().transform(line.get_xydata()) for line in parts(figure, *ARROWS)]
    outlines = [extents[label].corners()[[0, 1, 3, 2, 0]] for label in parts(figure, "estimate")]
    pixels = np.vstack([trace(vertices) for vertices in lines + outlines])
    for node, name in zip(nodes, parts(figure, "name"), strict=False):
        assert covers(node, extents[name].corners()).all(), name
        assert not covers(node, pixels).any(), name
    for a, b in combinations([node.get_window_extent() for node in parts(figure, "box", "ellipse", "triangle")], 2):
        assert not a.overlaps(b)


def places(figure):
    """Each variable's x and y, with y running down the page."""
    return {text.get_text(): np.round(text.get_position(), 6) for text in parts(figure, "name")}

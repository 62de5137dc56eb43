"""The room that variables and labels take."""

import numpy as np

from lavpy.report.diagram.graph import Graph
from lavpy.support.arrays import Floats

_TYPICAL_LABEL = np.array([20.0, 9.0])


def node_halves(graph: Graph, name_sizes: Floats) -> Floats:
    """Each shape fits its name, and those of one kind are made alike unless that wastes much room."""
    latent = np.array([node.latent for node in graph.nodes])
    halves = np.where(
        latent[:, None], np.maximum(name_sizes * 0.55 + 8, [22, 16]), np.maximum(name_sizes / 2 + 5, [16, 11])
    )
    for kind in (latent, ~latent):
        widths = halves[kind, 0]
        halves[kind, 0] = [widths[widths <= 1.6 * width].max() for width in widths]
    halves[latent, 1] = np.maximum(halves[latent, 1], 0.24 * halves[latent, 0])
    # An ellipse must also hold the corners of a name of several lines.
    width, height = (name_sizes[latent] / 2).T
    halves[latent, 1] = np.maximum(halves[latent, 1], height / np.sqrt(1 - (width / halves[latent, 0]) ** 2) + 1)
    for scale in graph.scales:
        halves[list(scale)] = halves[list(scale)].max(axis=0)
    return halves


def label_room(label_sizes: Floats) -> Floats:
    return np.vstack([_TYPICAL_LABEL, label_sizes]).max(axis=0)

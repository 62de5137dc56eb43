"""The slots of a block with composites, whose cells are not parameters but functions of them.

The engine works with every cell that can move, and the chain rule takes its results to the parameters.
"""

import copy
from dataclasses import replace

import numpy as np

from lavpy.model.composites import complex_step
from lavpy.model.template import Template
from lavpy.numerics.slots import Slots
from lavpy.numerics.subsets import Subset
from lavpy.support.arrays import Floats, Indices


def slots_of(template: Template, n_parameters: int) -> Slots:
    return (Slots if template.composites is None else CompositeSlots)(template, n_parameters)


class CompositeSlots(Slots):
    """Usable once `at` has bound it to parameter values."""

    _template: Template
    _theta: Floats
    _jacobian: Floats  # (batch, slots, parameters)

    def __init__(self, template: Template, n_parameters: int) -> None:
        in_s, target, source = self._places = _moving_cells(template)
        cells = replace(template, is_path=in_s == 0, target=target, source=source, parameter=np.arange(len(target)))
        super().__init__(cells, len(target))
        self.parameters = Subset(template.parameters, n_parameters)

    def at(self, template: Template, theta: Floats) -> "CompositeSlots":
        in_s, target, source = self._places

        def cells(moved: Floats, members: Indices) -> Floats:
            assert template.composites is not None
            return template.composites.as_factors(template.take(members).fill(moved))[:, in_s, target, source]

        bound = copy.copy(self)
        bound._template = template
        bound._theta = np.broadcast_to(theta, (max(len(theta), len(template.fixed)), theta.shape[1]))
        bound._jacobian = complex_step(cells, bound._theta, template.parameters)
        return bound

    def to_parameters(self, values: Floats) -> Floats:
        return _times(super().to_parameters(values), self._jacobian)

    def to_slots(self, values: Floats) -> Floats:
        return super().to_slots(_times(values, self._jacobian.mT))

    def phi(self, x: Floats, z: Floats) -> Floats:
        return self._jacobian.mT @ super().phi(x, z) @ self._jacobian

    def curvature(self, misfit: Floats) -> Floats:
        template, (in_s, target, source) = self._template, self._places
        by_slot = misfit[..., self.u, self.v].sum(axis=1)
        by_factor = np.zeros((len(by_slot), *template.fixed.shape[1:]))
        by_factor[:, in_s, target, source] = by_slot / (1 + in_s)
        by_factor[:, 1, source[in_s > 0], target[in_s > 0]] = by_slot[:, in_s > 0] / 2
        free = template.slots
        # A covariance fills two cells.
        counts = 1 + (~template.is_path & (template.target != template.source))[free]
        owners = counts[:, None] * (template.parameter[free, None] == template.parameters)

        def score(moved: Floats, members: Indices) -> Floats:
            assert template.composites is not None
            of_members = template.take(members)
            implied = of_members.implied(moved)
            by_cell = template.composites.pull_back(of_members.fill(moved), *implied[2:], by_factor[members])
            return template.row_values(by_cell)[:, free] @ owners

        theta = np.broadcast_to(self._theta, (len(by_slot), self._theta.shape[1]))
        return complex_step(score, theta, template.parameters)


def _moving_cells(template: Template) -> tuple[Indices, ...]:
    """The matrix, target and source of each cell that depends on the parameters."""
    assert template.composites is not None
    c, x, free = template.composites.nodes, template.composites.components, template.slots
    moves = np.zeros(template.fixed.shape[1:], dtype=bool)
    moves[1 * ~template.is_path[free], template.target[free], template.source[free]] = True
    is_weight = template.is_path & np.isin(template.source, x)
    component, composite = template.source[is_weight], template.target[is_weight]
    moves[0, composite, component], moves[0, component, composite], moves[1, c, c] = False, True, True
    moves[1, component[:, None], component] = composite[:, None] == composite
    moves[0, np.append(c, x), -1] |= template.has_means
    moves[1] = np.triu(moves[1] | moves[1].T)
    return np.nonzero(moves)


def _times(values: Floats, matrices: Floats) -> Floats:
    """`values` times one matrix, or each member's values along the first axis times its own matrix."""
    if len(matrices) == 1:
        return values @ matrices[0]
    products = values.reshape(len(values), -1, values.shape[-1]) @ matrices
    return products.reshape(len(matrices), *values.shape[1:-1], -1)

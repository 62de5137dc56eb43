"""The information that is lost because the cluster effects are not observed (Louis 1982).

Given the effects b, the first level's score is sₐ + tₐᵀb + ½ bᵀEₐb. The information that is lost is its variance, and
its covariance with the second level's score. Matrices are for the first level's parameters and then the second's.
"""

from functools import cached_property

import numpy as np

from lavpy.numerics.slots import Slots
from lavpy.numerics.two_level.levels import Levels, mix
from lavpy.support.arrays import Floats


class Coupling:
    def __init__(self, levels: Levels) -> None:
        self.levels, self._clusters = levels, levels.clusters

    @cached_property
    def curvatures(self) -> Floats:
        """Eₐ, (batch, make-ups, parameters, split, split)"""
        slots, (patterns, counts) = self.levels.within.slots, self._clusters.makeup_patterns
        rows = np.moveaxis(self.levels.response[:, patterns], -1, 2)  # (batch, make-ups, size, patterns, split)
        half = (rows[:, :, slots.u] * counts[:, None, :, None]).mT @ rows[:, :, slots.v]
        return _symmetric(slots, np.moveaxis(half, 2, -1))

    @cached_property
    def slopes(self) -> Floats:
        """tₐ, (batch, clusters, parameters, split)"""
        levels, clusters = self.levels, self._clusters
        sums = levels.part_x * clusters.part_counts[:, None]
        return clusters.part_cluster.sum(
            _products(levels.within.slots, clusters.part_pattern.spread(levels.response), sums)
        )

    def expected_information(self) -> Floats:
        """What the coupling adds to the expected information of the two blocks."""
        levels, clusters, within = self.levels, self._clusters, self.levels.within
        slopes = mix(clusters.makeup_counts, _products(within.slots, levels.response, within.m[..., 0]))
        between = _products(levels.between.slots, levels.cross_cov, levels.between.m[..., 0])
        added = self._of_curvatures - self._of_slopes(slopes, levels.posterior.cov, between, clusters.makeup_weights)
        size = len(within.slots.parameters)
        added[:, :size, :size] -= within.slots.phi(within.g, levels.response.mT @ levels.uncertainty @ levels.response)
        return added

    def missing_information(self) -> Floats:
        """What to subtract from the two blocks' observed information."""
        levels, makeup = self.levels, self._clusters.makeup.index
        between = _products(levels.between.slots, levels.cross_cov[:, makeup], levels.cluster_x)
        return self._of_curvatures + self._of_slopes(
            self.slopes, levels.posterior.cov[:, makeup], between, self._clusters.weights
        )

    @cached_property
    def _of_curvatures(self) -> Floats:
        levels, curvatures, weights = self.levels, self.curvatures, self._clusters.makeup_weights / 2
        batch, count, size, n_split, _ = curvatures.shape
        products = (curvatures.reshape(batch, count, size * n_split, n_split) @ levels.posterior.cov).reshape(
            curvatures.shape
        )
        between = _forms(levels.between.slots, levels.cross_cov)
        return _bordered(_gram(products, products.mT, weights), _gram(curvatures, between, weights))

    def _of_slopes(self, slopes: Floats, cov: Floats, between: Floats, weights: Floats) -> Floats:
        return _bordered(_gram(slopes, slopes @ cov, weights), _gram(slopes, between, weights))


def _forms(slots: Slots, rows: Floats) -> Floats:
    """Z Dₐ Zᵀ, (..., parameters, r, r), for Z (..., r, size)."""
    return _symmetric(slots, rows[..., :, None, slots.u] * rows[..., None, :, slots.v])


def _symmetric(slots: Slots, by_slot: Floats) -> Floats:
    half = np.moveaxis(slots.to_parameters(by_slot), -1, -3)
    return half + half.mT


def _products(slots: Slots, rows: Floats, x: Floats) -> Floats:
    """Z Dₐ x, (..., parameters, r)."""
    x = x[..., None, :]
    return slots.to_parameters(rows[..., slots.u] * x[..., slots.v] + rows[..., slots.v] * x[..., slots.u]).mT


def _gram(left: Floats, right: Floats, weights: Floats) -> Floats:
    """The weighted sum of inner products of arrays (batch, terms, parameters, ...)."""

    def flat(values: Floats) -> Floats:
        return values.swapaxes(1, 2).reshape(len(values), values.shape[2], values[0, :, :1].size)

    return flat(left * weights.reshape(*weights.shape, *[1] * (left.ndim - 2))) @ flat(right).mT


def _bordered(square: Floats, cross: Floats) -> Floats:
    size = square.shape[1]
    whole = np.zeros((len(square), size + cross.shape[2], size + cross.shape[2]))
    whole[:, :size, :size], whole[:, :size, size:], whole[:, size:, :size] = square, cross, cross.mT
    return whole

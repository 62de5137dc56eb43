"""How the reported quantities respond to the data: their model-based variance, and each case's influence."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.inference.covariance import inverse_information
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling, report
from lavpy.numerics.casewise import chunks, cluster_scores
from lavpy.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Sensitivity:
    """It rests on the expected information, and so does not depend on the parameterization. Bounds hold nothing."""

    solution: Solution
    scaling: Scaling
    quantities: Indices

    @cached_property
    def _gradients(self) -> Floats:
        return report(self.solution.model, self.solution.theta[None], self.scaling).jacobian()[0, self.quantities]

    @cached_property
    def _directions(self) -> Floats:
        """V ∇g, (quantities, parameters)"""
        solution = self.solution
        basis = solution.model.equality_basis(solution.theta)
        return self._gradients @ inverse_information(solution.point.expected_information[0], basis)

    @cached_property
    def variances(self) -> Floats:
        return np.vecdot(self._directions, self._gradients)

    def variances_by_block(self) -> Floats:
        """The share that each block of the likelihood contributes, (blocks, quantities)."""
        own = ((block.slots.parameters.of_vector(self._directions), block) for block in self.solution.likelihood.blocks)
        return np.array([np.vecdot(part @ block.expected_information()[0], part) for part, block in own])

    def influence(self) -> list[Floats]:
        """For each block, that of each of its cases or clusters, (units, quantities), less their mean."""
        found = []
        for block in self.solution.likelihood.blocks:
            directions, sums = block.slots.parameters.of_vector(self._directions).T, cluster_scores(block)
            own = (
                np.concatenate([chunk.scores @ directions for chunk in chunks(block)])
                if sums is None
                else sums @ directions
            )
            found.append(own - own.mean(axis=0))
        return found

"""How the reported quantities respond to the data: their model-based variance, and each case's influence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.inference.covariance import inverse_information
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling, report
from lavpy.numerics.casewise import strata
from lavpy.numerics.likelihood import BlockEvaluation
from lavpy.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Sensitivity:
    """It uses the expected information, and so does not depend on the parameterization.

    Parameters on a bound are treated as free.
    """

    solution: Solution
    scaling: Scaling
    quantities: Indices

    @cached_property
    def gradients(self) -> Floats:
        return report(self.solution.model, self.solution.theta[None], self.scaling).jacobian()[0, self.quantities]

    @cached_property
    def _directions(self) -> Floats:
        """V ∇g, (quantities, parameters)"""
        solution = self.solution
        basis = solution.model.equality_basis(solution.theta)
        return self.gradients @ inverse_information(solution.evaluated.point.expected_information[0], basis)

    @cached_property
    def variances(self) -> Floats:
        return np.vecdot(self._directions, self.gradients)

    @property
    def covariances(self) -> Floats:
        return self._directions @ self.gradients.T

    @cached_property
    def errors(self) -> Floats:
        """The model-based standard errors. Rounding can make a variance negative where constraints fix a quantity."""
        return np.sqrt(np.maximum(self.variances, 0.0))

    def _by_block(self) -> Iterator[tuple[BlockEvaluation, Floats]]:
        """Each block of the likelihood, with the columns of `_directions` that belong to its parameters."""
        return (
            (block, block.slots.parameters.of_vector(self._directions))
            for block in self.solution.evaluated.likelihood.blocks
        )

    @cached_property
    def shares_of_blocks(self) -> Floats:
        """Each block's share of the variances, (blocks, quantities)."""
        by_block = []
        for parameters, information in self.solution.evaluated.likelihood.information_by_block():
            directions = parameters.of_vector(self._directions)
            by_block.append(np.vecdot(directions @ information, directions))
        return np.array(by_block) / self.variances

    @cached_property
    def influence(self) -> list[Floats]:
        """For each group, the centred influence of each of its cases or clusters, (units, quantities)."""
        by_group = []
        for parameters, scores, _ in strata(self.solution.evaluated.likelihood):
            influence = np.concatenate([chunk @ parameters.of_vector(self._directions).T for chunk in scores])
            by_group.append(influence - influence.mean(axis=0))
        return by_group

    def response_to_scales(self, changes: Sequence[Floats]) -> Floats:
        """How the estimates move if each residual's mean square changes by these shares, given for each block."""
        total = np.zeros(len(self.quantities))
        for (block, directions), change in zip(self._by_block(), changes, strict=True):
            cov, g = block.implied.residual_cov[0], block.g[0][:, : len(change)]
            misfit = (block.counts[0] * (g.mT @ (cov * (change + change[:, None]) / 2) @ g)).sum(axis=0)
            total += directions @ block.slots.trace_gradient(misfit) / 2
        return total + self._directions @ self.solution.evaluated.likelihood.response_to_noise(changes)

    @cached_property
    def variance_from_scales(self) -> Floats:
        """What the residuals' mean squares, each with a relative variance of 2/n, add to the variances."""
        total = np.zeros(len(self.quantities))
        for block, directions in self._by_block():
            cov, slots, counts = block.implied.residual_cov[0], block.slots, block.counts[0]
            random = np.flatnonzero(cov.diagonal() > 0)
            along = cov[random] / np.sqrt(cov.diagonal()[random, None]) @ block.g[0][:, : len(cov)]
            scores = slots.to_parameters((counts * along[..., slots.u] * along[..., slots.v]).sum(axis=0))
            total += 2 / counts.sum() * ((directions @ scores.T) ** 2).sum(axis=1)
        return total

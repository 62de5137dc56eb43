"""Moments as one vector: the means, if they are modelled, and then the upper triangle of the covariance matrix.

Least squares and the Satorra-Bentler corrections work in this space. Moments of fixed covariates are left out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.arrays import Flags, Floats, Indices
from lavpy.data.sample import Group
from lavpy.model.template import Template
from lavpy.numerics.casewise import cluster_correction
from lavpy.numerics.likelihood import Block, Likelihood
from lavpy.numerics.linalg import invert
from lavpy.numerics.slots import Slots


@dataclass(frozen=True)
class MomentLayout:
    """Which moments the vector holds, and how a group's model implies them."""

    template: Template
    slots: Slots

    @cached_property
    def is_fixed(self) -> Flags:
        return np.bincount(self.template.target[self.template.is_exo], minlength=self.template.n_observed) > 0

    @cached_property
    def means(self) -> Indices:
        return np.flatnonzero(~self.is_fixed & self.template.has_means)

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        i, j = np.nonzero(np.triu(~np.outer(self.is_fixed, self.is_fixed)))
        return i, j

    def vector(self, mean: Floats, cov: Floats) -> Floats:
        return np.concatenate([mean[self.means], cov[self.pairs]])

    @property
    def size(self) -> int:
        p, fixed = self.template.n_observed, np.count_nonzero(self.is_fixed)
        return int((p - fixed) * self.template.has_means + (p * (p + 1) - fixed * (fixed + 1)) // 2)

    def canonical_order(self) -> list[int]:
        """The order that sorts the vector by the variables' names."""
        names = self.template.nodes
        keys = [[names[i]] for i in self.means] + [
            sorted((names[i], names[j])) for i, j in zip(*self.pairs, strict=True)
        ]
        return sorted(range(len(keys)), key=keys.__getitem__)

    def unpack(self, vector: Floats, group: Group | None = None) -> tuple[Floats, Floats]:
        """The mean and the matrix. What the vector does not hold is the `group`'s, or else zero."""
        p = self.template.n_observed
        mean, cov = (np.zeros(p), np.zeros((p, p))) if group is None else (group.mean.copy(), group.cov.copy())
        mean[self.means] = vector[: len(self.means)]
        cov[self.pairs] = cov[self.pairs[::-1]] = vector[len(self.means) :]
        return mean, cov

    def statistics(self, group: Group) -> Floats:
        return self.vector(group.mean, group.cov)

    def implied(self, theta: Floats) -> tuple[Floats, Floats]:
        """The implied vector σ and its Jacobian Δ (moments, parameters)."""
        implied, p, slots, (i, j) = self.template.implied(theta[None]), self.template.n_observed, self.slots, self.pairs
        total, cov = implied.total_effects[0], implied.cov[0]
        n = np.hstack([total[:p], cov[:p, slots.sources]])
        at_u, at_v = n[:, slots.u], n[:, slots.v]
        source_means = np.concatenate([np.zeros(len(total)), total[slots.sources, -1]])[slots.v]
        by_slot = np.vstack([at_u[self.means] * source_means, at_u[i] * at_v[j] + at_u[j] * at_v[i]])
        return self.vector(total[:p, -1], cov), slots.parameters.widened(slots.to_parameters(by_slot))

    def normal_weights(self, cov: Floats) -> Floats:
        """The information in one normal case: Σ⁻¹ for the means, and ½ Dᵀ(Σ⁻¹ ⊗ Σ⁻¹)D for the covariances."""
        precision, (i, j), k = invert(cov)[0], self.pairs, len(self.means)
        halves = np.where(i == j, 0.5, 1.0)
        weights = np.zeros((k + len(i), k + len(i)))
        weights[:k, :k] = precision[np.ix_(self.means, self.means)]
        weights[k:, k:] = precision[i][:, i] * precision[j][:, j] + precision[i][:, j] * precision[j][:, i]
        weights[k:, k:] *= np.outer(halves, halves)
        return weights

    def gamma(self, group: Group) -> Floats:
        """Γ: n times the covariance matrix of the sample moments, free of distributional assumptions (Browne 1984).

        With fixed covariates, what a regression on them explains does not vary, and is taken out.
        """
        assert group.cases is not None
        (i, j), fixed, cases = self.pairs, self.is_fixed, group.cases
        slopes = invert(group.cov[np.ix_(fixed, fixed)])[0] @ group.cov[fixed]
        spread = group.cov * (group.n - group.lost_degrees) / group.n
        centre = self.vector(np.zeros(len(spread)), spread - spread[:, fixed] @ slopes)
        gamma, by_cluster = np.zeros((len(centre), len(centre))), np.zeros((cases.n_clusters, len(centre)))
        length = max(2**20 // len(centre), 256)
        for first in range(0, group.n, length):
            z = cases.values[first : first + length] - group.mean
            explained = z[:, fixed] @ slopes
            products = z[:, i] * z[:, j] - explained[:, i] * explained[:, j]
            deviations = np.hstack([(z - explained)[:, self.means], products]) - centre
            if cases.clusters is None:
                gamma += deviations.T @ deviations
            else:
                np.add.at(by_cluster, cases.clusters[first : first + length], deviations)
        return (gamma + by_cluster.T @ by_cluster * cluster_correction(cases)) / group.n

    def unrestricted(self, group: Group) -> Likelihood:
        """The group's likelihood with the vector itself as the parameters."""
        template, (i, j), k = self.template, self.pairs, len(self.means)
        nodes = (*template.nodes[: template.n_observed], *[""] * template.has_means)
        kept = [*range(template.n_observed), *[-1] * template.has_means]
        count = np.arange(k + len(i))
        fixed = template.fixed[:, :, kept][:, :, :, kept].copy()
        fixed[:, 0, :, : template.n_observed] = 0.0
        saturated = Template(
            nodes, template.n_observed, template.has_means, rows=count, is_path=count < k, is_exo=count < 0,
            target=np.concatenate([self.means, i]), source=np.concatenate([np.full(k, len(nodes) - 1), j]),
            parameter=count, fixed=fixed, longest_path=1,
        )  # fmt: skip
        return Likelihood((Block(saturated, Slots(saturated, len(count)), group.moments, group.cases),))

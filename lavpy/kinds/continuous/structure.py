"""Moments as one vector: the means, if they are modelled, and then the upper triangle of the covariance matrix.

Moments of fixed covariates are left out.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from lavpy.kinds.tables import Labelled, MomentTables
from lavpy.model.template import Implied, Template
from lavpy.numerics.composite_slots import slots_of
from lavpy.numerics.linalg import invert
from lavpy.numerics.operators import Dense, PairProducts
from lavpy.numerics.slots import Slots
from lavpy.numerics.subsets import Subset
from lavpy.support.arrays import Flags, Floats, Indices, upper_triangle


@dataclass(frozen=True)
class ContinuousLayout:
    names: Sequence[str]
    is_fixed: Flags
    has_means: bool

    @cached_property
    def means(self) -> Indices:
        return np.flatnonzero(~self.is_fixed & self.has_means)

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        i, j, _ = upper_triangle(len(self.names))
        is_modelled = ~(self.is_fixed[i] & self.is_fixed[j])
        return i[is_modelled], j[is_modelled]

    @property
    def size(self) -> int:
        return len(self.means) + len(self.pairs[0])

    def vector(self, mean: Floats, cov: Floats) -> Floats:
        return np.concatenate([mean[..., self.means], cov[..., *self.pairs]], axis=-1)

    def unpack(self, vector: Floats, mean: Floats, cov: Floats) -> tuple[Floats, Floats]:
        """Copies of `mean` and `cov` with the vector's entries in their places."""
        mean, cov = mean.copy(), cov.copy()
        mean[self.means] = vector[: len(self.means)]
        cov[self.pairs] = cov[self.pairs[::-1]] = vector[len(self.means) :]
        return mean, cov

    def tables(self, mean: Floats, cov: Floats) -> MomentTables:
        tables = {"cov": Labelled(cov, self.names, self.names)}
        return tables | {"mean": Labelled(mean, self.names)} if self.has_means else tables

    def map_from(self, whole: "ContinuousLayout", weights: Floats) -> Floats:
        """The matrix that turns all moments of z, laid out as `whole`, into this vector of those of `weights` @ z."""
        (i, j), (a, b) = self.pairs, whole.pairs
        of_pairs = weights[np.ix_(i, a)] * weights[np.ix_(j, b)] + weights[np.ix_(i, b)] * weights[np.ix_(j, a)]
        return block_diag(weights[np.ix_(self.means, whole.means)], of_pairs * np.where(a == b, 0.5, 1.0))

    def normal_information(self, cov: Floats, count: float) -> PairProducts:
        """The information of complete normal cases: Σ⁻¹ for the means, and ½ Dᵀ(Σ⁻¹ ⊗ Σ⁻¹)D for the covariances."""
        precision = invert(cov)[0]
        of_means = Dense(count * precision[self.means[:, None], self.means])
        return PairProducts(of_means, self.pairs, ((count, precision),), 0.5)

    def saturated(self, mean: Floats, cov: Floats) -> Template:
        """The model whose parameters are the vector itself. The fixed covariates keep these moments."""
        (i, j), k, p = self.pairs, len(self.means), len(self.names)
        nodes = (*self.names, "") if self.has_means else tuple(self.names)
        numbers = np.arange(self.size)
        fixed = np.zeros((1, 2, len(nodes), len(nodes)))
        fixed[0, 1, :p, :p] = cov
        if self.has_means:
            fixed[0, 0, :p, -1] = mean
        return Template(
            nodes, p, self.has_means, rows=numbers, is_path=numbers < k, is_exo=numbers < 0,
            target=np.concatenate([self.means, i]), source=np.concatenate([np.full(k, len(nodes) - 1), j]),
            parameter=numbers, fixed=fixed, longest_path=1,
        )  # fmt: skip


class ContinuousStructure:
    def __init__(self, layout: ContinuousLayout, template: Template, n_parameters: int) -> None:
        self._layout, self._template, self._n_parameters = layout, template, n_parameters

    @cached_property
    def _slots(self) -> Slots:
        return slots_of(self._template, self._n_parameters)

    @property
    def parameters(self) -> Subset:
        return self._slots.parameters

    def take(self, members: Indices) -> "ContinuousStructure":
        taken = copy.copy(self)
        taken._slots, taken._template = self._slots, self._template.take(members)
        return taken

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        if theta.ndim == 1:
            vectors, jacobians = self.at(theta[None])
            return vectors[0], jacobians[0]
        if self._template.composites is not None and len(theta) > 1:  # their slots differ from member to member
            each = (self.take(np.array([i])).at(vector) for i, vector in enumerate(theta))
            vectors, jacobians = map(np.array, zip(*each, strict=True))
            return vectors, jacobians
        implied, p = self._template.implied(theta), len(self._layout.names)
        return self._layout.vector(implied.total_effects[:, :p, -1], implied.cov), self._jacobians(theta, implied)

    def normal_scores(self, theta: Floats, counts: Floats) -> Floats:
        """WΔ for a batch: the derivative of the score of `counts` complete cases by their moments."""
        implied, layout, p = self._template.implied(theta), self._layout, len(self._layout.names)
        scores = self._jacobians(theta, implied, invert(implied.cov[:, :p, :p])[0])
        scores[:, len(layout.means) + np.flatnonzero(np.equal(*layout.pairs))] /= 2
        return counts[:, None, None] * scores

    def _jacobians(self, theta: Floats, implied: Implied, weights: Floats | None = None) -> Floats:
        """The Jacobians of the moments of the observed variables, or of `weights` times these variables."""
        layout = self._layout
        slots = self._slots.at(self._template, theta)
        total = implied.total_effects
        p = len(self._layout.names)
        n = np.concatenate([total[:, :p], implied.cov[:, :p, slots.sources]], axis=2)
        n = (n if weights is None else weights @ n).swapaxes(0, 1)
        at_u, at_v = n[..., slots.u], n[..., slots.v]
        source_means = np.hstack([np.zeros(total.shape[:2]), total[:, slots.sources, -1]])[:, slots.v]
        jacobians = np.empty((len(total), layout.size, len(self.parameters)))
        by_moment = jacobians.swapaxes(0, 1)
        by_moment[: len(layout.means)] = slots.to_parameters(at_u[layout.means] * source_means)
        slots.pair_gradients(at_u, at_v, layout.pairs, out=by_moment[len(layout.means) :])
        return jacobians

    def tables(self, theta: Floats) -> MomentTables:
        implied, p = self._template.implied(theta[None]), len(self._layout.names)
        return self._layout.tables(implied.total_effects[0, :p, -1], implied.cov[0, :p, :p])

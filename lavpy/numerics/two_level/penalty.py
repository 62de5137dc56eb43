"""The two-level terms of the bias penalty's gradient, with clusters as the units.

Both levels' scores are quadratic in v: the cluster effects, followed by the second level's x. So the derivatives that
the coupling adds are cumulants of quadratic forms, with slopes tₐ and curvatures Eₐ, in a normal v of covariance C.
"""

from collections.abc import Iterator

import numpy as np

from lavpy.numerics.likelihood import BlockEvaluation
from lavpy.numerics.penalty import ScoreTerms, all_score_terms, block_information_gradient, information_gradient
from lavpy.numerics.slots import Slots
from lavpy.numerics.subsets import Subset, sum_vectors
from lavpy.numerics.two_level.coupling import Coupling
from lavpy.numerics.two_level.levels import Nesting, mix
from lavpy.numerics.two_level.likelihood import ClusterScores, TwoLevelEvaluation
from lavpy.support.arrays import Floats
from lavpy.support.limits import check_size


class _Forms:
    """The scores as quadratic forms in v, for the first level's parameters and then the second's."""

    def __init__(self, coupling: Coupling) -> None:
        levels, curvatures = coupling.levels, coupling.curvatures
        self.clusters, self.n_first, self.n_split = levels.clusters, curvatures.shape[2], curvatures.shape[3]
        second, cross, k, r = _matrices(levels.between.slots), levels.cross_cov, self.n_first, self.n_split
        count, size = k + len(second), r + levels.between.slots.size
        most = max(curvatures.shape[1] * size, len(self.clusters.makeup.index))
        check_size("entries in an array of this two-level model", most * count * size)
        self.cov = np.block([[levels.posterior.cov, cross], [cross.mT, levels.between.h]])
        self.curvatures = np.zeros((*curvatures.shape[:2], count, size, size))
        self.curvatures[:, :, :k, :r, :r], self.curvatures[:, :, k:, r:, r:] = curvatures, second
        self.slopes = np.zeros((*coupling.slopes.shape[:2], count, size))
        self.slopes[:, :, :k, :r] = coupling.slopes
        self.slopes[:, :, k:, r:] = np.einsum("aik,bjk->bjai", second, levels.cluster_x)

    def covariances(self, slope: Floats, curvature: Floats) -> Floats:
        """Each score's covariance with a quadratic form, summed over clusters. `curvature` is summed by make-up."""
        linear = (self.cov[:, self.clusters.makeup.index] @ slope[..., None])[..., 0]
        quadratic = self.cov @ curvature @ self.cov / 2
        return np.einsum("bjai,bji->ba", self.slopes, linear) + np.einsum("btaij,btij->ba", self.curvatures, quadratic)


def _matrices(slots: Slots) -> Floats:
    """Dₐ for each parameter."""
    return slots.combine(slots.to_slots(np.eye(len(slots.parameters))))


def _by_level(nesting: Nesting, matrix: Floats) -> Floats:
    return nesting.placement @ nesting.parameters.of_matrix(matrix) @ nesting.placement.T


@all_score_terms.register
def _(evaluation: TwoLevelEvaluation, inverse: Floats) -> Iterator[tuple[Subset, ScoreTerms]]:
    for group in evaluation.by_cluster:
        nesting = group.coupling.levels.nesting
        scores = group.scores @ nesting.placement
        change = _score_change(group, group.scores @ _by_level(nesting, inverse))
        yield nesting.parameters, ScoreTerms(scores.mT @ scores, change @ nesting.placement)


def _score_change(group: ClusterScores, directions: Floats) -> Floats:
    """−Σ wᵀ∂s, for each cluster's direction w."""
    levels, forms = group.coupling.levels, _Forms(group.coupling)
    clusters, within, slots = levels.clusters, levels.within, levels.within.slots
    first, second = np.split(directions, [forms.n_first], axis=2)
    of_parts = slots.combine(slots.to_slots(first))[:, clusters.part_cluster.index]
    d = clusters.part_pattern.sum(of_parts * clusters.part_counts[:, None, None])
    q, x = clusters.part_pattern.spread(within.q), levels.part_x[..., None]
    v = clusters.part_pattern.sum(
        of_parts @ (q.mT @ group.part_scatter @ q + clusters.part_counts[:, None, None] * x * x.mT)
    )
    given_effects = (
        slots.trace_gradient((within.r @ d @ within.r / 2 - within.h @ (d @ within.h / 2 + v)).sum(axis=1)),
        _through_r(levels.between, levels.between.slots.combine(levels.between.slots.to_slots(second.sum(axis=1)))) / 2,
    )
    slope = np.einsum("bja,bjai->bji", directions, forms.slopes)
    curvature = np.einsum("bta,btaij->btij", clusters.makeup.sum(directions), forms.curvatures)
    return np.concatenate(given_effects, axis=1) - forms.covariances(slope, curvature)


def _through_r(block: BlockEvaluation, matrix: Floats) -> Floats:
    return block.slots.trace_gradient(block.r[:, 0] @ matrix @ block.r[:, 0])


@information_gradient.register
def _(evaluation: TwoLevelEvaluation, weights: Floats) -> Floats:
    def of_group(coupling: Coupling) -> tuple[Subset, Floats]:
        nesting, batch = coupling.levels.nesting, len(coupling.levels.theta)
        by_level = _by_level(nesting, weights)
        gradient = _information_gradient(coupling, np.broadcast_to(by_level, (batch, *by_level.shape[-2:])))
        return nesting.parameters, gradient @ nesting.placement

    return sum_vectors(map(of_group, evaluation.couplings))


def _information_gradient(coupling: Coupling, weights: Floats) -> Floats:
    levels, forms = coupling.levels, _Forms(coupling)
    clusters, within, between, k, r = levels.clusters, levels.within, levels.between, forms.n_first, forms.n_split
    # The forms times K, and times C.
    slopes = weights[:, None] @ forms.slopes
    curvatures = weights[:, None] @ forms.curvatures.reshape(
        *slopes.shape[:1], -1, slopes.shape[2], slopes.shape[3] ** 2
    )
    curvatures = curvatures.reshape(forms.curvatures.shape)
    reached = slopes @ forms.cov[:, clusters.makeup.index]

    # The scores' third cumulants, and their covariance with the first level's K-weighted Hessian.
    slope = 2 * np.einsum("bjaik,bjak->bji", forms.curvatures[:, clusters.makeup.index], reached)
    curvature = 2 * (forms.curvatures @ forms.cov[:, :, None] @ curvatures).sum(axis=2)
    weighted_response = levels.response @ within.slots.psi(weights[:, None, :k, :k], within.h)
    sums = (levels.part_x * clusters.part_counts[:, None])[..., None]
    slope[..., :r] += 2 * clusters.part_cluster.sum(weighted_response[:, clusters.part_pattern.index] @ sums)[..., 0]
    curvature[..., :r, :r] += 2 * mix(clusters.makeup_counts, weighted_response @ levels.response.mT)
    curvature *= clusters.makeup_weights[..., None, None]
    curvature += 2 * clusters.makeup.sum(forms.slopes.mT @ slopes * clusters.weights[..., None, None])

    to_effects = forms.cov[:, :, None, :r]
    moved = _hessian_covariances(coupling, reached[:, :, :k, :r], to_effects @ curvatures[:, :, :k] @ to_effects.mT)
    given_effects = (
        block_information_gradient(within, weights[:, :k, :k]) - 2 * moved,
        clusters.weights.sum(axis=1, keepdims=True)
        * _through_r(between, between.slots.psi(weights[:, k:, k:], between.r[:, 0])),
    )
    return np.concatenate(given_effects, axis=1) - forms.covariances(slope * clusters.weights[..., None], curvature)


def _hessian_covariances(coupling: Coupling, linear: Floats, quadratic: Floats) -> Floats:
    """Σₐ Cov(xᵀ D H Dₐ x, gₐ) over the cases, given the effects' covariances with each gₐ and their products'."""
    levels, clusters, slots = coupling.levels, coupling.levels.clusters, coupling.levels.within.slots
    sums, response = levels.part_x * clusters.part_weights[..., None], levels.response[:, :, None]
    half = clusters.part_pattern.sum(sums[:, :, None, :, None] * linear[:, clusters.part_cluster.index, :, None])
    half = (half + response.mT @ mix(clusters.cases_by_makeup, quadratic) / 2) @ response
    products = (_matrices(slots) @ (half + half.mT)).sum(axis=2)
    return slots.trace_gradient((levels.within.h @ products).sum(axis=1))

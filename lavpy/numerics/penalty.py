"""The bias-reducing penalty P = −½ tr(j⁻¹ e) of Kosmidis and Lunardon (2024), and its exact gradient.

j is the observed and e the first-order information. With wᵢ = j⁻¹ sᵢ and K = Σᵢ wᵢ wᵢᵀ held constant,
∂P = ½ ∂tr(K j) − Σᵢ wᵢᵀ ∂sᵢ. Both parts are traces against one matrix, so no third derivatives are stored.
"""

from typing import NamedTuple

import numpy as np

from lavpy.numerics.casewise import chunks, cluster_scores
from lavpy.numerics.likelihood import BlockEvaluation, Evaluation
from lavpy.numerics.linalg import invert_within
from lavpy.numerics.subsets import sum_matrices, sum_vectors
from lavpy.support.arrays import Floats

_PSI_ENTRIES = 2**20  # Ψ holds slots² numbers for each matrix that it takes at once


class Penalty(NamedTuple):
    value: float
    gradient: Floats
    inverse_information: Floats  # j⁻¹


def bias_penalty(evaluation: Evaluation, basis: Floats | None = None) -> Penalty | None:
    """The penalty at one parameter vector, or None where j is not positive definite and P is undefined.

    `basis` spans the moves that linear constraints allow. With clusters, each sᵢ is the sum over a cluster.
    """
    inverse, log_determinant = invert_within(evaluation.observed_information[0], basis)
    if not np.isfinite(log_determinant):
        return None
    products, changes = zip(*(_score_terms(block, inverse) for block in evaluation.blocks), strict=True)
    subsets = [block.slots.parameters for block in evaluation.blocks]
    half = inverse @ sum_matrices(zip(subsets, products, strict=True))
    gradient = sum_vectors(zip(subsets, changes, strict=True)) + information_gradient(evaluation, half @ inverse)[0] / 2
    return Penalty(-0.5 * float(half.trace()), gradient, inverse)


def _score_terms(block: BlockEvaluation, inverse: Floats) -> tuple[Floats, Floats]:
    """A block's share of e, and of −Σᵢ wᵢᵀ ∂sᵢ."""
    slots, h, cases, sums = block.slots, block.h[0], block.block.cases, cluster_scores(block)
    assert cases is not None
    inverse = slots.parameters.of_matrix(inverse)
    products, weight_sums, v = np.zeros(inverse.shape), np.zeros((len(h), len(slots.u))), np.zeros_like(h)
    for chunk in chunks(block):
        scores = chunk.scores if sums is None or cases.clusters is None else sums[cases.clusters[chunk.rows]]
        products += scores.T @ chunk.scores
        influence = scores @ inverse
        weights = slots.to_slots(influence if cases.weights is None else influence * cases.weights[chunk.rows, None])
        weight_sums[chunk.pattern] += weights.sum(axis=0)
        v[chunk.pattern] += slots.apply(weights, chunk.x).T @ chunk.x
    r, d = block.r[0, 0], slots.combine(weight_sums)
    return products, slots.trace_gradient(r @ d.sum(axis=0) @ r / 2 - (h @ (d @ h / 2 + v)).sum(axis=0))


def information_gradient(evaluation: Evaluation, weights: Floats) -> Floats:
    """The gradient of tr(K j), (batch, parameters), for a constant symmetric matrix K of `weights`, or one a member."""
    return evaluation.vector_sum(lambda block: _block_information_gradient(block, weights))


def _block_information_gradient(block: BlockEvaluation, weights: Floats) -> Floats:
    slots, r, h, y, counts, n_patterns = block.slots, block.r, block.h, block.y, block.counts, block.h.shape[1]
    weights, matrices = slots.parameters.of_matrix(weights)[..., None, :, :], np.concatenate([r, h, y], axis=1)
    length = max(_PSI_ENTRIES // (len(matrices) * len(slots.u) ** 2 + 1), 1)
    parts = [slots.psi(weights, matrices[:, first : first + length]) for first in range(0, matrices.shape[1], length)]
    psi = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    psi_r, psi_h, psi_y = psi[:, :1], psi[:, 1 : 1 + n_patterns], psi[:, 1 + n_patterns :]
    by_pattern = counts * (r @ psi_r @ r - h @ ((psi_h + psi_y) @ h + 2 * psi_h @ y))
    return slots.trace_gradient(by_pattern.sum(axis=1))

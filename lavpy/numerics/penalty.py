"""The bias-reducing penalty P = −½ tr(j⁻¹ e) of Kosmidis and Lunardon (2024), and its exact gradient.

j is the observed and e the first-order information. With wᵢ = j⁻¹ sᵢ and K = Σᵢ wᵢ wᵢᵀ held constant,
∂P = ½ ∂tr(K j) − Σᵢ wᵢᵀ ∂sᵢ. Both parts are traces against one matrix, so no third derivatives are stored.
"""

from typing import NamedTuple

import numpy as np

from lavpy.arrays import Floats
from lavpy.numerics.casewise import chunks, cluster_scores
from lavpy.numerics.likelihood import BlockEvaluation, Evaluation, sum_of
from lavpy.numerics.linalg import invert_within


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
    value, sandwich, gradient = 0.0, np.zeros_like(inverse), np.zeros(len(inverse))
    for block in evaluation.blocks:
        slots, h, cases, sums = block.slots, block.h[0], block.block.cases, cluster_scores(block)
        assert cases is not None
        weight_sums, v = np.zeros((len(h), len(slots.u))), np.zeros_like(h)
        for chunk in chunks(block):
            influence = own = chunk.scores @ inverse
            if sums is not None and cases.clusters is not None:
                influence = sums[cases.clusters[chunk.rows]] @ inverse
            value -= 0.5 * float(np.vdot(influence, chunk.scores))
            sandwich += influence.T @ own
            weights = slots.to_slots(
                influence if cases.weights is None else influence * cases.weights[chunk.rows, None]
            )
            weight_sums[chunk.pattern] += weights.sum(axis=0)
            v[chunk.pattern] += slots.apply(weights, chunk.x).T @ chunk.x
        r, d = block.r[0, 0], slots.combine(weight_sums)
        gamma = r @ d.sum(axis=0) @ r / 2 - (h @ (d @ h / 2 + v)).sum(axis=0)
        gradient += slots.trace_gradient(gamma)
    return Penalty(value, gradient + information_gradient(evaluation, sandwich)[0] / 2, inverse)


def information_gradient(evaluation: Evaluation, weights: Floats) -> Floats:
    """The gradient of tr(K j), (batch, parameters), for a constant symmetric matrix K of `weights`, or one a member."""
    return sum_of([_block_information_gradient(block, weights[..., None, :, :]) for block in evaluation.blocks])


def _block_information_gradient(block: BlockEvaluation, weights: Floats) -> Floats:
    slots, r, h, y, counts, n_patterns = block.slots, block.r, block.h, block.y, block.counts, block.h.shape[1]
    psi = slots.psi(weights, np.concatenate([r, h, y], axis=1))
    psi_r, psi_h, psi_y = psi[:, :1], psi[:, 1 : 1 + n_patterns], psi[:, 1 + n_patterns :]
    by_pattern = counts * (r @ psi_r @ r - h @ ((psi_h + psi_y) @ h + 2 * psi_h @ y))
    return slots.trace_gradient(by_pattern.sum(axis=1))

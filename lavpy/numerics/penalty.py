"""The bias-reducing penalty P = −½ tr(j⁻¹ e) of Kosmidis and Lunardon (2024), and its exact gradient.

j is the observed and e the first-order information. With wᵢ = j⁻¹ sᵢ and K = Σᵢ wᵢ wᵢᵀ held constant,
∂P = ½ ∂tr(K j) − Σᵢ wᵢᵀ ∂sᵢ. Both parts are traces against one matrix, so no third derivatives are stored.
Two-level groups register their own `all_score_terms` and `information_gradient`.
"""

from collections.abc import Iterator
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from lavpy.numerics.casewise import unit_scores
from lavpy.numerics.likelihood import BlockEvaluation, Evaluation
from lavpy.numerics.linalg import invert_within
from lavpy.numerics.subsets import Subset, sum_matrices, sum_vectors
from lavpy.support.arrays import Floats

_PSI_ENTRIES = 2**20  # Ψ holds slots² numbers for each matrix that it takes at once


class Penalty(NamedTuple):
    """The penalty of a batch. A member's entries are NaN where j is not positive definite, so that P is undefined."""

    value: Floats
    gradient: Floats
    inverse_information: Floats  # j⁻¹


class ScoreTerms(NamedTuple):
    """A block's sums over its independent units, for its own parameters."""

    products: Floats  # Σᵢ sᵢ sᵢᵀ, (batch, parameters, parameters)
    change: Floats  # −Σᵢ wᵢᵀ ∂sᵢ, (batch, parameters)


def bias_penalty(evaluation: Evaluation, basis: Floats | None = None) -> Penalty:
    """`basis` spans the moves that linear constraints allow. With clusters, each sᵢ is the sum over a cluster."""
    inverse, log_determinant = invert_within(evaluation.observed_information, basis)
    if not np.count_nonzero(np.isfinite(log_determinant)):
        return Penalty(np.full(len(inverse), np.nan), np.full(inverse.shape[:2], np.nan), inverse)
    subsets, terms = zip(*all_score_terms(evaluation, inverse), strict=True)
    products, changes = zip(*terms, strict=True)
    half = inverse @ sum_matrices(zip(subsets, products, strict=True))
    gradient = sum_vectors(zip(subsets, changes, strict=True)) + information_gradient(evaluation, half @ inverse) / 2
    return Penalty(-0.5 * half.trace(0, 1, 2), gradient, inverse)


@singledispatch
def all_score_terms(evaluation: Evaluation, inverse: Floats) -> Iterator[tuple[Subset, ScoreTerms]]:
    for block in evaluation.blocks:
        yield block.slots.parameters, score_terms(block, block.slots.parameters.of_matrix(inverse))


def score_terms(block: BlockEvaluation, inverse: Floats) -> ScoreTerms:
    """`inverse` is the block's part of j⁻¹. The pass over the cases works by slot."""
    slots, h = block.slots, block.h
    inverse = slots.to_slots(slots.to_slots(inverse).mT)
    products, weight_sums = np.zeros(inverse.shape), np.zeros((len(inverse), h.shape[1], len(slots.u)))
    v = np.zeros((len(inverse), *h.shape[1:]))
    for (members, pattern, _, x, at_u, at_v, scores), of_unit in unit_scores(block):
        products[members] += of_unit @ scores.mT
        weights = inverse[members] @ of_unit
        weight_sums[members, pattern] += weights.sum(axis=2)
        v[members, pattern] += slots.place(x @ (weights * at_v).mT, x @ (weights * at_u).mT).mT
    r, d = block.r[:, 0], slots.combine(weight_sums)
    change = slots.trace_gradient(r @ d.sum(axis=1) @ r / 2 - (h @ (d @ h / 2 + v)).sum(axis=1))
    return ScoreTerms(slots.to_parameters(slots.to_parameters(products).mT), change)


@singledispatch
def information_gradient(evaluation: Evaluation, weights: Floats) -> Floats:
    """The gradient of tr(K j), (batch, parameters), for a constant symmetric matrix K of `weights`, or one a member."""
    return evaluation.vector_sum(lambda b: block_information_gradient(b, b.slots.parameters.of_matrix(weights)))


def block_information_gradient(block: BlockEvaluation, weights: Floats) -> Floats:
    """`weights` is the block's part of K."""
    slots, r, h, y, counts, n_patterns = block.slots, block.r, block.h, block.y, block.counts, block.h.shape[1]
    weights, matrices = weights[..., None, :, :], np.concatenate([r, h, y], axis=1)
    length = max(_PSI_ENTRIES // (len(matrices) * len(slots.u) ** 2 + 1), 1)
    parts = [slots.psi(weights, matrices[:, first : first + length]) for first in range(0, matrices.shape[1], length)]
    psi = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    psi_r, psi_h, psi_y = psi[:, :1], psi[:, 1 : 1 + n_patterns], psi[:, 1 + n_patterns :]
    by_pattern = counts * (r @ psi_r @ r - h @ ((psi_h + psi_y) @ h + 2 * psi_h @ y))
    return slots.trace_gradient(by_pattern.sum(axis=1))

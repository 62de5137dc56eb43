"""Quantities of single cases, taken in chunks so that no array of cases × parameters is held whole.

These functions take the evaluation of one parameter vector, not of a batch.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lavpy.data.sample import Cases
from lavpy.numerics.likelihood import BlockEvaluation, Evaluation
from lavpy.numerics.operators import Symmetric, sum_of_products
from lavpy.support.arrays import Floats

_CHUNK_ENTRIES = 2**17


class Chunk(NamedTuple):
    pattern: int
    rows: slice
    x: Floats  # (cases, size)
    scores: Floats  # (cases, the block's parameters), times any sampling weights


def chunks(block: BlockEvaluation) -> Iterator[Chunk]:
    cases, slots = block.block.cases, block.slots
    assert cases is not None, "casewise results need raw data"
    length = max(_CHUNK_ENTRIES // max(len(slots.u), slots.size), 512)
    expected = block.g[0][:, slots.u, slots.v]
    for pattern, members in enumerate(cases.patterns):
        for first in range(members.start, members.stop, length):
            rows = slice(first, min(first + length, members.stop))
            x = (cases.values[rows] - block.block.moments.means[0, pattern]) @ block.q[0, pattern]
            x += block.mean_x[0, pattern if block.mean_gap is not None else 0, :, 0]
            products = x.take(slots.u, axis=1) * x.take(slots.v, axis=1)
            scores = slots.to_parameters(products - expected[pattern])
            yield Chunk(pattern, rows, x, scores if cases.weights is None else scores * cases.weights[rows, None])


def cluster_scores(block: BlockEvaluation) -> Floats | None:
    """The scores summed within each cluster, or None if the cases are independent."""
    cases = block.block.cases
    if cases is None or cases.clusters is None:
        return None
    sums = np.zeros((cases.n_clusters, len(block.slots.parameters)))
    for chunk in chunks(block):
        np.add.at(sums, cases.clusters[chunk.rows], chunk.scores)
    return sums


def cluster_correction(cases: Cases | None) -> float:
    """The usual factor G/(G − 1) for G clusters."""
    return cases.n_clusters / (cases.n_clusters - 1) if cases and cases.n_clusters > 1 else 1.0


def variance_of_sum(cases: Cases, contributions: Iterable[Floats], size: int) -> Symmetric:
    """From the cases' contributions, which come in chunks, in order, and add up to zero."""
    if cases.clusters is None:
        return sum_of_products(contributions, len(cases.values), size)
    sums, first = np.zeros((cases.n_clusters, size)), 0
    for chunk in contributions:
        np.add.at(sums, cases.clusters[first : first + len(chunk)], chunk)
        first += len(chunk)
    return sum_of_products([sums * np.sqrt(cluster_correction(cases))], len(sums), size)


def score_products(block: BlockEvaluation) -> Floats:
    """Σ s sᵀ over the block's cases or clusters."""
    sums, products = cluster_scores(block), np.zeros((len(block.slots.parameters),) * 2)
    for scores in (chunk.scores for chunk in chunks(block)) if sums is None else [sums]:
        products += scores.T @ scores
    return products


def first_order_information(evaluation: Evaluation) -> Floats:
    """e = Σ s sᵀ over the cases or, corrected for their number, over the clusters."""
    return evaluation.matrix_sum(lambda block: score_products(block) * cluster_correction(block.block.cases))


def casewise_scores(evaluation: Evaluation) -> Floats:
    """sᵢ for every case, block after block."""
    return np.concatenate([b.slots.parameters.widened(chunk.scores) for b in evaluation.blocks for chunk in chunks(b)])

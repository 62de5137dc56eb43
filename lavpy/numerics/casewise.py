"""Quantities of single cases, taken in chunks so that no array of cases × parameters is held whole.

`slot_chunks` and `cluster_sums` take the evaluation of a batch, and the others that of one parameter vector.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lavpy.data.sample import Cases
from lavpy.numerics.likelihood import BlockEvaluation, CaseBatch, Evaluation
from lavpy.numerics.operators import Symmetric, sum_of_products
from lavpy.support.arrays import Floats

_CHUNK_ENTRIES = 2**17


class SlotChunk(NamedTuple):
    """Some cases of one pattern. They are the last axis, so that gathering by slot copies whole rows."""

    pattern: int
    rows: slice
    x: Floats  # (batch, size, cases)
    at_u: Floats  # (batch, slots, cases)
    at_v: Floats
    scores: Floats  # x[u] x[v] − G[u, v]: by slot, and before c and any sampling weights


class Chunk(NamedTuple):
    rows: slice
    scores: Floats  # (cases, the block's parameters), times any sampling weights


def slot_chunks(block: BlockEvaluation) -> Iterator[SlotChunk]:
    cases, slots, means = block.block.cases, block.slots, block.block.moments.means[..., None]
    assert cases is not None, "casewise results need raw data"
    values = (block.block.case_batch or CaseBatch(cases.values[None])).values.mT
    length = max(_CHUNK_ENTRIES // max(len(slots.u), slots.size) // len(block.log_likelihood), 512)
    expected = block.g[..., slots.u, slots.v, None]
    for pattern, members in enumerate(cases.patterns):
        for first in range(members.start, members.stop, length):
            rows = slice(first, min(first + length, members.stop))
            x = block.q[:, pattern].mT @ (values[..., rows] - means[:, pattern])
            if block.mean_gap is not None:
                x += block.mean_x[:, pattern]
            at_u, at_v = x.take(slots.u, axis=1), x.take(slots.v, axis=1)
            scores = at_u * at_v
            scores -= expected[:, pattern]
            yield SlotChunk(pattern, rows, x, at_u, at_v, scores)


def weighted_scores(chunk: SlotChunk, cases: Cases | None) -> Floats:
    return chunk.scores if cases is None or cases.weights is None else chunk.scores * cases.weights[chunk.rows]


def chunks(block: BlockEvaluation) -> Iterator[Chunk]:
    for chunk in slot_chunks(block):
        yield Chunk(chunk.rows, block.slots.to_parameters(weighted_scores(chunk, block.block.cases)[0].T))


def cluster_sums(block: BlockEvaluation) -> Floats | None:
    """The scores by slot within each cluster, (batch, slots, clusters), or None if the cases are independent."""
    cases = block.block.cases
    if cases is None or cases.clusters is None:
        return None
    sums = np.zeros((cases.n_clusters, len(block.log_likelihood), len(block.slots.u)))
    for chunk in slot_chunks(block):
        np.add.at(sums, cases.clusters[chunk.rows], weighted_scores(chunk, cases).transpose(2, 0, 1))
    return sums.transpose(1, 2, 0)


def cluster_scores(block: BlockEvaluation) -> Floats | None:
    """The scores summed within each cluster, or None if the cases are independent."""
    sums = cluster_sums(block)
    return None if sums is None else block.slots.to_parameters(sums[0].T)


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

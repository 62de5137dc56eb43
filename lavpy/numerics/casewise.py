"""Quantities of single cases, taken in chunks so that no array of cases × parameters is held whole.

Functions that work by slot take the evaluation of a batch. The others take that of one parameter vector.
"""

from collections.abc import Iterable, Iterator
from functools import reduce, singledispatch
from typing import NamedTuple

import numpy as np

from lavpy.data.sample import Cases
from lavpy.numerics.likelihood import BlockEvaluation, Evaluation
from lavpy.numerics.operators import Symmetric, sum_of_products
from lavpy.numerics.subsets import Subset, sum_matrices
from lavpy.support.arrays import Floats

_CHUNK_ENTRIES = 2**15  # of one array, so that a chunk's arrays stay in the processor's cache together


class SlotChunk(NamedTuple):
    """Some cases of one pattern, for some members. Cases are the last axis, so that gathers copy whole rows."""

    members: slice
    pattern: int
    rows: slice
    x: Floats  # (members, size, cases)
    at_u: Floats  # (members, slots, cases)
    at_v: Floats
    scores: Floats  # x[u] x[v] − G[u, v]: by slot, and before c and any sampling weights


class Chunk(NamedTuple):
    rows: slice
    scores: Floats  # (cases, the block's parameters), times any sampling weights


def slot_chunks(block: BlockEvaluation) -> Iterator[SlotChunk]:
    cases, batch, slots, size = block.block.cases, block.block.case_batch, block.slots, len(block.log_likelihood)
    assert cases is not None, "casewise results need raw data"
    q, means, expected = block.q.mT, block.block.moments.means[..., None], block.g[..., slots.u, slots.v, None]
    for pattern, rows, members in _pieces(cases, size, max(len(slots.u), slots.size)):
        values = (
            cases.values[rows] if batch is None or batch.values is None else batch.values[batch.numbers[members], rows]
        )
        x = _part(q, members, pattern) @ np.subtract(values.mT, _part(means, members, pattern), order="C")
        if block.mean_gap is not None:
            x += _part(block.mean_x, members, pattern)
        at_u, at_v = x.take(slots.u, axis=1), x.take(slots.v, axis=1)
        scores = at_u * at_v
        scores -= _part(expected, members, pattern)
        yield SlotChunk(members, pattern, rows, x, at_u, at_v, scores)


def _pieces(cases: Cases, size: int, width: int) -> Iterator[tuple[int, slice, slice]]:
    """Each chunk's pattern, rows and members, sized for arrays with `width` numbers for each case."""
    length = max(_CHUNK_ENTRIES // width, 512)
    for pattern, of_pattern in enumerate(cases.patterns):
        for first in range(of_pattern.start, of_pattern.stop, length):
            rows = slice(first, min(first + length, of_pattern.stop))
            together = max(_CHUNK_ENTRIES // (width * (rows.stop - first)), 1)
            for member in range(0, size, together):
                yield pattern, rows, slice(member, member + together)


def _part(array: Floats, members: slice, pattern: int) -> Floats:
    """One pattern's entries for some members. An array with a batch of one serves all members."""
    return array[:, pattern] if len(array) == 1 else array[members, pattern]


def weighted_scores(chunk: SlotChunk, cases: Cases | None) -> Floats:
    return chunk.scores if cases is None or cases.weights is None else chunk.scores * cases.weights[chunk.rows]


@singledispatch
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
        scores = weighted_scores(chunk, cases).transpose(2, 0, 1)
        np.add.at(sums[:, chunk.members], cases.clusters[chunk.rows], scores)
    return sums.transpose(1, 2, 0)


def unit_scores(block: BlockEvaluation) -> Iterator[tuple[SlotChunk, Floats]]:
    """Each chunk with the score of each case's unit, itself or its cluster, times the case's weight and frequency.

    Its products with the chunk's own scores add up to Σ s sᵀ over the units.
    """
    cases, batch, sums = block.block.cases, block.block.case_batch, cluster_sums(block)
    assert cases is not None
    for chunk in slot_chunks(block):
        if sums is None or cases.clusters is None:
            of_unit = weighted_scores(chunk, cases)
        else:
            of_unit = sums[chunk.members, :, cases.clusters[chunk.rows]]
        if cases.weights is not None:
            of_unit = of_unit * cases.weights[chunk.rows]
        if batch is not None and batch.frequencies is not None:
            of_unit = of_unit * batch.frequencies.of_cases[batch.numbers[chunk.members], None, chunk.rows]
        yield chunk, of_unit


def score_products(block: BlockEvaluation) -> Floats:
    """Σ s sᵀ over the units, (batch, the block's parameters, the same)."""
    slots = block.slots
    products = np.zeros((len(block.log_likelihood), len(slots.u), len(slots.u)))
    for chunk, of_unit in unit_scores(block):
        products[chunk.members] += of_unit @ chunk.scores.mT
    return slots.to_parameters(slots.to_parameters(products).mT)


@singledispatch
def all_score_products(evaluation: Evaluation) -> Floats:
    """`first_order_information` for a batch."""
    return evaluation.matrix_sum(lambda block: score_products(block) * cluster_correction(block.block.cases))


def cluster_scores(block: BlockEvaluation) -> Floats | None:
    """The scores summed within each cluster, or None if the cases are independent."""
    sums = cluster_sums(block)
    return None if sums is None else block.slots.to_parameters(sums[0].T)


def cluster_correction(cases: Cases | None) -> float:
    """The usual factor G/(G − 1) for G clusters."""
    return cases.n_clusters / (cases.n_clusters - 1) if cases and cases.n_clusters > 1 else 1.0


def variance_of_sum(cases: Cases, contributions: Iterable[Floats], size: int) -> Symmetric:
    """The variance of a sum of casewise `contributions`, which come in chunks, in order, and add up to zero."""
    if cases.clusters is None:
        return sum_of_products(contributions, len(cases.values), size)
    sums, first = np.zeros((cases.n_clusters, size)), 0
    for chunk in contributions:
        np.add.at(sums, cases.clusters[first : first + len(chunk)], chunk)
        first += len(chunk)
    return sum_of_products([sums * np.sqrt(cluster_correction(cases))], len(sums), size)


class Stratum(NamedTuple):
    """The scores of one group's independent units: its clusters, or else its cases."""

    parameters: Subset
    scores: Iterable[Floats]  # in chunks, (units, parameters)
    correction: float  # multiplies their products, to allow for a small number of clusters


@singledispatch
def strata(evaluation: Evaluation) -> Iterator[Stratum]:
    for block in evaluation.blocks:
        sums = cluster_scores(block)
        scores = (chunk.scores for chunk in chunks(block)) if sums is None else [sums]
        yield Stratum(block.slots.parameters, scores, cluster_correction(block.block.cases))


def first_order_information(evaluation: Evaluation) -> Floats:
    """e = Σ s sᵀ over the units."""
    return sum_matrices(
        (parameters, correction * reduce(np.add, (chunk.T @ chunk for chunk in scores)))
        for parameters, scores, correction in strata(evaluation)
    )


def casewise_scores(evaluation: Evaluation) -> Floats:
    """sᵢ for every case, block after block."""
    return np.concatenate([b.slots.parameters.widened(chunk.scores) for b in evaluation.blocks for chunk in chunks(b)])

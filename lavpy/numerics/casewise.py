"""Quantities of single cases, taken in chunks so that no array of cases × parameters is held whole.

These functions take the evaluation of one parameter vector, not of a batch.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lavpy.arrays import Floats
from lavpy.numerics.likelihood import BlockEvaluation, Evaluation

_CHUNK_ENTRIES = 2**17


class Chunk(NamedTuple):
    pattern: int
    rows: slice
    x: Floats  # (cases, size)
    scores: Floats  # (cases, parameters)


def chunks(block: BlockEvaluation) -> Iterator[Chunk]:
    cases, slots = block.block.cases, block.slots
    assert cases is not None, "casewise results need raw data"
    length = max(_CHUNK_ENTRIES // max(len(slots.u), slots.size), 256)
    expected = block.g[0][:, slots.u, slots.v]
    for pattern, members in enumerate(cases.patterns):
        for first in range(members.start, members.stop, length):
            rows = slice(first, min(first + length, members.stop))
            x = (cases.values[rows] - block.block.moments.means[0, pattern]) @ block.q[0, pattern]
            x += block.mean_x[0, pattern if block.mean_gap is not None else 0, :, 0]
            products = x.take(slots.u, axis=1) * x.take(slots.v, axis=1)
            yield Chunk(pattern, rows, x, slots.to_parameters(products - expected[pattern]))


def first_order_information(evaluation: Evaluation) -> Floats:
    """e = Σᵢ sᵢ sᵢᵀ."""
    size = evaluation.score.shape[1]
    information = np.zeros((size, size))
    for block in evaluation.blocks:
        for chunk in chunks(block):
            information += chunk.scores.T @ chunk.scores
    return information


def casewise_scores(evaluation: Evaluation) -> Floats:
    """sᵢ for every case, group after group."""
    return np.concatenate([chunk.scores for block in evaluation.blocks for chunk in chunks(block)])

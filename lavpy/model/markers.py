"""Factors whose scale rests on a weak marker, or whose direction matters although no marker sets it."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from lavpy.model.compiled import Model
from lavpy.model.reversals import factor_bits, sign_mask
from lavpy.model.signs import free_loadings
from lavpy.model.start import STRONG_LOADING
from lavpy.model.template import Implied
from lavpy.partable.table import Row
from lavpy.support.arrays import Floats

_WEAK = 0.2  # standardized loading


class WeakMarker(NamedTuple):
    member: int
    row: Row
    strength: float
    better: str  # the factor's strongest other indicator


def weak_markers(model: Model, matrices: Sequence[Implied]) -> Iterator[WeakMarker]:
    """The weak markers of factors that have a strong indicator. `matrices` holds each block's batch."""
    for template, implied in zip(model.templates, matrices, strict=True):
        rows = [model.table.rows[position] for position in template.rows.tolist()]
        strengths = np.abs(_standardized_paths(implied))[:, template.target, template.source]
        for member, place in np.argwhere((strengths < _WEAK) & [row.marker for row in rows]).tolist():
            marker, of_rows = rows[place], strengths[member].tolist()
            alternatives = [i for i, row in enumerate(rows) if row.op == "=~" and row.lhs == marker.lhs and row.free]
            best = max(alternatives, key=of_rows.__getitem__, default=place)
            if of_rows[best] > 2 * _WEAK:
                yield WeakMarker(member, marker, of_rows[place], rows[best].rhs)


class SignedRestriction(NamedTuple):
    row: Row  # a path, covariance or mean that is fixed away from zero, or bounded on one side
    factor: str
    positive: list[str]  # the indicators that clearly point with the factor


def signed_restrictions(model: Model, matrices: Sequence[Implied]) -> Iterator[SignedRestriction]:
    """One for each factor that has no marker and reversed indicators, if turning it round would change the model."""
    if not (unmarked := free_loadings(model)):
        return
    bits, (lower, upper) = factor_bits(model.table), model.written_bounds
    signed = [
        row
        for row in model.table.rows
        if row.op not in ("=~", "<~") and not (row.derived or row.exo)
        if (lower[row.free - 1] != -upper[row.free - 1] if row.free else row.ustart != 0)
    ]
    for factor in unmarked:
        if (row := next((row for row in signed if sign_mask(row, bits) & bits[factor]), None)) is None:
            continue
        name, block = factor[0], model.table.block_of(row)
        nodes = model.templates[block.number].nodes
        indicators = [row.rhs for row in block.rows if row.op == "=~" and row.lhs == name]
        loadings = _standardized_paths(matrices[block.number])[0, list(map(nodes.index, indicators)), nodes.index(name)]
        if (loadings < -STRONG_LOADING).any() and (loadings > STRONG_LOADING).any():
            yield SignedRestriction(row, name, list(compress(indicators, loadings > STRONG_LOADING)))


@np.errstate(all="ignore")
def _standardized_paths(implied: Implied) -> Floats:
    deviation = np.sqrt(np.abs(implied.cov.diagonal(0, 1, 2)))
    return implied.paths * deviation[:, None] / deviation[..., None]

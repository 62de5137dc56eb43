"""The likelihood of many missing-data patterns, as that of the completed data less what the gaps hide.

The engine then runs on one set of moments instead of one for each pattern.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.data.sample import Moments
from lavpy.numerics.casewise import Chunk, chunks
from lavpy.numerics.completion import Completion, accurate_precision, has_many_patterns
from lavpy.numerics.hidden_information import hidden_expected, hidden_observed
from lavpy.numerics.likelihood import Block, BlockEvaluation
from lavpy.support.arrays import Floats, upper_triangle

# The information on variables that are hardly ever seen together would be lost in the rounding of a difference.
_LEAST_COVERAGE = 0.005
_CHUNK_ENTRIES = 2**17


@dataclass(frozen=True)
class IncompleteBlock(Block):
    def at(self, theta: Floats) -> BlockEvaluation:
        if not self._is_worth_completing:
            return super().at(theta)
        implied, p = self.template.implied(theta), self.template.n_observed
        precision = accurate_precision(implied.cov[:, :p, :p])
        if (is_lost := np.isnan(precision[:, 0, 0])).any():  # each pattern's part of Σ may still be invertible
            by_pattern = super().at(theta)
            if (is_lost & np.isfinite(by_pattern.log_likelihood)).any():
                return by_pattern
        return CompletedEvaluation(self, theta, implied.total_effects[:, :p, -1], precision)

    @cached_property
    def _is_worth_completing(self) -> bool:
        """Whether completion is accurate here, and needs fewer operations for an information matrix."""
        moments, n_slots, p = self.moments, len(self.slots.u), self.template.n_observed
        if moments.observed is None or not self.template.has_means or not has_many_patterns(moments):
            return False
        by_pattern = len(moments.observed) * min(self.slots.size**4, 200 * n_slots**2)
        completed = 2 * p**2 * n_slots * (len(moments.gaps.pairs.i) + n_slots)
        shares = moments.counts / moments.counts.sum(axis=1, keepdims=True)
        coverage = (moments.observed.T * shares[:, None]) @ moments.observed
        return bool(completed < by_pattern and coverage.min() >= _LEAST_COVERAGE)


class CompletedEvaluation(BlockEvaluation):
    """Each pattern's own matrices are formed only if something asks for them, as the penalty does."""

    def __init__(self, block: Block, theta: Floats, mean: Floats, precision: Floats) -> None:
        moments, self._theta = block.moments, theta
        members = zip(*np.broadcast_arrays(np.arange(len(moments.counts)), np.arange(len(mean))), strict=True)
        self._completions = [Completion(moments, mean[j], precision[j], i) for i, j in members]
        expected = Moments.joined([completion.moments for completion in self._completions])
        self._whole = BlockEvaluation(Block(block.template, block.slots, expected, None), theta)
        self.block, self.slots, self.implied = block, self._whole.slots, self._whole.implied
        self.counts, self.mean_gap = moments.counts[..., None, None], (moments.means - mean[:, None])[..., None]
        self.log_likelihood = self._whole.log_likelihood + [completion.entropy for completion in self._completions]

    def score(self) -> Floats:
        return self._whole.score()

    def expected_information(self) -> Floats:
        p = self.block.template.n_observed
        covs = np.broadcast_to(self.implied.cov[:, :p, :p], (len(self._completions), p, p))
        return self._whole.expected_information() - list(map(hidden_expected, self._completions, self._e, covs))

    def observed_information(self) -> Floats:
        return self._whole.observed_information() - list(map(hidden_observed, self._completions, self._e))

    def casewise_scores(self) -> Iterator[Chunk]:
        """The completed cases' scores, plus ½ tr(Eₐ U) for the variance that completing leaves out."""
        cases, slots, whole, (completion,) = self.block.cases, self.slots, self._whole, self._completions
        assert cases is not None, "casewise results need raw data"
        p, length = cases.values.shape[1], max(_CHUNK_ENTRIES // len(slots.u), 512)
        e, expected = self._e[0, upper_triangle(p + 1).places[:p, :p].ravel()], whole.g[0, 0, slots.u, slots.v]
        patterns = np.repeat(np.arange(len(cases.patterns)), [rows.stop - rows.start for rows in cases.patterns])
        for first in range(0, len(patterns), length):
            rows = slice(first, min(first + length, len(patterns)))
            deviations, u = completion.of_cases(cases.values[rows], patterns[rows])
            x = deviations @ whole.q[0, 0] + whole.m[0, 0].T
            scores = slots.to_parameters(x.take(slots.u, axis=1) * x.take(slots.v, axis=1) - expected) + u @ e / 2
            yield Chunk(rows, scores if cases.weights is None else scores * cases.weights[rows, None])

    @cached_property
    def _e(self) -> Floats:
        """Eₐ = B Dₐ Bᵀ for each member, where Bᵀ = [Qᵀ, m] takes a completed deviation, followed by 1, to x."""
        slots, b = self.slots, np.concatenate([self._whole.q[:, 0], self._whole.m[:, 0].mT], axis=1)
        at_u = b.take(slots.u, axis=2)
        at_v = b.take(slots.v, axis=2)
        i, j, _ = upper_triangle(b.shape[1])
        e = slots.to_parameters(at_u[:, i] * at_v[:, j] + at_u[:, j] * at_v[:, i])
        return np.broadcast_to(e, (len(self._completions), *e.shape[1:]))

    @cached_property
    def _by_pattern(self) -> BlockEvaluation:
        return BlockEvaluation(self.block, self._theta)

    @cached_property
    def precision(self) -> Floats:  # type: ignore[override]
        return self._by_pattern.precision

    @cached_property
    def spread(self) -> Floats:  # type: ignore[override]
        return self._by_pattern.spread


chunks.register(CompletedEvaluation, CompletedEvaluation.casewise_scores)

"""The normal log-likelihood with its score and information, for a batch of parameter vectors.

This is the one likelihood engine. Groups are its blocks, missing-data patterns an axis within a block, and
resamples its batch. The letters are those of docs/derivatives.md.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.data.frequencies import Frequencies
from lavpy.data.sample import Cases, Moments
from lavpy.model.template import Implied, Template
from lavpy.numerics.layouts import SQUARE, Layout
from lavpy.numerics.normal import NormalTerms, normal_terms
from lavpy.numerics.slots import Slots
from lavpy.numerics.subsets import Subset, sum_vectors
from lavpy.support.arrays import Floats, Indices

BATCH_ENTRIES = 2**17  # of one Hessian-sized array, which keeps a batch in the processor's cache


class CaseBatch(NamedTuple):
    """How the members of a batch differ from a block's cases, whose patterns, clusters and weights they share."""

    numbers: Indices  # each member's place in the arrays, which are too large to be copied whenever one leaves
    values: Floats | None = None  # (samples, cases, variables), if each member has its own cases
    frequencies: Frequencies | None = None  # how often each of the block's cases occurs in each resample

    def take(self, members: Indices) -> "CaseBatch":
        return CaseBatch(self.numbers[members], self.values, self.frequencies)


@dataclass(frozen=True)
class Block:
    template: Template
    slots: Slots
    moments: Moments
    cases: Cases | None
    group: int = 0  # the number of the group that the block belongs to
    case_batch: CaseBatch | None = None

    def take(self, members: Indices) -> "Block":
        template, moments = self.template.take(members), self.moments.take(members)
        case_batch = self.case_batch and self.case_batch.take(members)
        return type(self)(template, self.slots, moments, self.cases, self.group, case_batch)

    def with_moments(self, moments: Moments) -> "Block":
        if moments.observed is not None:  # the covariates' moments would need the EM algorithm
            return type(self)(self.template, self.slots, moments, None, self.group)
        template = self.template.with_covariates(moments.means[:, 0], moments.covs[:, 0])
        return type(self)(template, self.slots, moments, None, self.group)

    def at(self, theta: Floats) -> "BlockEvaluation":
        return BlockEvaluation(self, theta)


@dataclass(frozen=True)
class Likelihood:
    blocks: tuple[Block, ...]
    layout: Layout = SQUARE  # of its information matrices

    @property
    def batch_size(self) -> int:
        return len(self.blocks[0].moments.counts)

    @property
    def counts(self) -> Floats:
        """How many cases each member has."""
        return sum_of([block.moments.counts.sum(axis=1) for block in self.blocks])

    @property
    def capacity(self) -> int:
        """The largest batch worth evaluating at once."""
        sizes = (b.moments.counts.shape[1] * max(len(b.slots.u), b.slots.size) ** 2 for b in self.blocks)
        return max(BATCH_ENTRIES // max(*sizes, self.blocks[0].slots.parameters.total ** 2), 1)

    @property
    def independent_blocks(self) -> list[Subset] | None:
        """Each block's parameters, if the information is the sum of the blocks' own."""
        return [block.slots.parameters for block in self.blocks]

    def take(self, members: Indices) -> "Likelihood":
        """The likelihood of some members of the batch. One sample serves any number of members."""
        return self if self.batch_size == 1 else Likelihood(tuple(b.take(members) for b in self.blocks), self.layout)

    def with_moments(self, moments: Sequence[Moments]) -> "Likelihood":
        """The same model's likelihood for a batch of other samples."""
        return Likelihood(tuple(block.with_moments(new) for block, new in zip(self.blocks, moments, strict=True)))

    def joined(self, others: Sequence["Likelihood"]) -> "Likelihood":
        """This batch followed by `others`, without their cases. All must have the same missing-data patterns."""
        parts, blocks = [self, *others], []
        for versions in zip(*(part.blocks for part in parts), strict=True):
            template = Template.joined([block.template for block in versions], [part.batch_size for part in parts])
            moments = Moments.joined([block.moments for block in versions])
            blocks.append(replace(versions[0], template=template, moments=moments, cases=None, case_batch=None))
        return Likelihood(tuple(blocks))

    def at(self, theta: Floats) -> "Evaluation":
        """Evaluate at `theta`: (batch, parameters), or one vector for all members, which is much cheaper."""
        theta = theta[None] if theta.ndim == 1 else theta
        return Evaluation([block.at(theta) for block in self.blocks], self.layout)


def _implied_and_terms(block: Block, theta: Floats) -> tuple[Implied, NormalTerms]:
    implied, p = block.template.implied(theta), block.template.n_observed
    mean = implied.total_effects[:, :p, -1] if block.template.has_means else None
    return implied, normal_terms(block.moments, mean, implied.cov[:, :p, :p])


class BlockEvaluation:
    """One block at given parameters. Matrices are (batch, patterns, size, size), vectors have a last axis of 1.

    Its methods take values for all parameters, and give them for the block's own.
    """

    def __init__(self, block: Block, theta: Floats, known: tuple[Implied, NormalTerms] | None = None) -> None:
        """`known` is for a block whose moments depend on the parameters."""
        self.block, self.slots = block, block.slots.at(block.template, theta)
        self.counts = block.moments.counts[..., None, None]
        self.implied, terms = known or _implied_and_terms(block, theta)
        self.log_likelihood, self.precision, self.mean_gap, self.spread = terms

    @cached_property
    def n(self) -> Floats:
        """N: the observed variables' rows of R."""
        p, implied = self.block.template.n_observed, self.implied
        return np.concatenate([implied.total_effects[:, :p], implied.cov[:, :p, self.slots.sources]], axis=2)[:, None]

    @cached_property
    def r(self) -> Floats:
        sources, n_nodes = self.slots.sources, len(self.block.template.nodes)
        r = np.zeros((len(self.implied.cov), 1, self.slots.size, self.slots.size))
        effects = self.implied.total_effects[:, sources]
        r[:, 0, n_nodes:, :n_nodes], r[:, 0, :n_nodes, n_nodes:] = effects, effects.mT
        r[:, 0, n_nodes:, n_nodes:] = self.implied.cov[:, sources[:, None], sources]
        return r

    @cached_property
    def q(self) -> Floats:
        """Q = Σ⁻¹ N, which takes a case's deviation from the mean to its x."""
        return self.precision @ self.n

    @cached_property
    def _q_transposed(self) -> Floats:
        return np.ascontiguousarray(self.q.mT)

    @cached_property
    def g(self) -> Floats:
        return self._q_transposed @ self.n

    @cached_property
    def h(self) -> Floats:
        return self.r - self.g

    @cached_property
    def m(self) -> Floats:
        """The nodes' implied means, in the second half of the rows."""
        m = np.zeros((len(self.implied.cov), 1, self.slots.size, 1))
        if self.mean_gap is not None:
            m[:, 0, len(self.block.template.nodes) :, 0] = self.implied.total_effects[:, self.slots.sources, -1]
        return m

    @cached_property
    def _shift_of_x(self) -> Floats:
        assert self.mean_gap is not None
        return self._q_transposed @ self.mean_gap

    @cached_property
    def mean_x(self) -> Floats:
        return self.m if self.mean_gap is None else self.m + self._shift_of_x

    @cached_property
    def misfit(self) -> Floats:
        """n (Y − G − m mᵀ), which is zero where the model reproduces the sample moments."""
        misfit = self._q_transposed @ (self.spread @ self.q)
        misfit -= self.g
        if self.mean_gap is not None:
            means = slice(len(self.block.template.nodes), None)  # m is zero in the other rows
            cross = self._shift_of_x * self.m[:, :, means].mT
            misfit[..., means] += cross
            misfit[:, :, means] += cross.mT
        misfit *= self.counts
        return misfit

    @property
    def y(self) -> Floats:
        """Y: the mean of x xᵀ over a pattern's cases."""
        return self.misfit / np.where(self.counts > 0, self.counts, 1.0) + self.g + self.m * self.m.mT

    def score(self) -> Floats:
        return self.slots.to_parameters(self.slots.entries(self.misfit).sum(axis=1))

    def score_change(self, shift: Floats) -> Floats:
        """What moving the intercepts by `shift` (batch, parameters) adds to the score. They only move the mean of x."""
        slots, before = self.slots, self.mean_x[..., 0]
        by_slot = slots.to_slots(slots.parameters.of_vector(shift))
        after = before + (by_slot[:, None, None] @ self.h[:, :, slots.u])[:, :, 0]
        products = after[..., slots.u] * after[..., slots.v] - before[..., slots.u] * before[..., slots.v]
        return slots.to_parameters((self.counts[..., 0] * products).sum(axis=1))

    def _weighted_g(self) -> Floats:
        weighted = self.g * (self.counts / 2)
        if self.mean_gap is not None:
            means = slice(len(self.block.template.nodes), None)
            weighted[:, :, means, means] += self.m[:, :, means] * self.counts * self.m[:, :, means].mT
        return weighted

    @cached_property
    def _expected_information(self) -> Floats:
        return self.slots.phi(self.g, self._weighted_g())

    def expected_information(self) -> Floats:
        return self._expected_information

    def observed_information(self) -> Floats:
        curvature = self.slots.curvature(self.misfit)
        if len(self.misfit) > 1 or self.misfit.shape[1] == 1:
            return self._expected_information - self.slots.phi(self.h, self.misfit) - curvature
        # Several patterns of one member take one pass: R is the same in all, so it counts as one more.
        x = np.concatenate([self.g, -self.r], axis=1)
        z = np.concatenate([self._weighted_g() + self.misfit, self.misfit.sum(axis=1, keepdims=True)], axis=1)
        return self.slots.phi(x, z) - curvature

    def mean_nonlinearity(self, vcov: Floats) -> float:
        """The squared length, in standard errors, of the bias ½ Σₐᵦ Vₐᵦ ∂²μ that unbiased estimates give the means."""
        bias = self.slots.psi(self.slots.parameters.of_matrix(vcov), self.r[0, 0]) @ self.m[0, 0]
        return float((self.counts[0] * (bias.T @ self.g[0] @ bias)).sum())


@dataclass
class Evaluation:
    """The sum over the blocks. Where Σ is not positive definite, a member's results are NaN."""

    blocks: list[BlockEvaluation]
    layout: Layout = SQUARE

    @cached_property
    def log_likelihood(self) -> Floats:
        return sum_of([block.log_likelihood for block in self.blocks])

    @cached_property
    def score(self) -> Floats:
        return self.vector_sum(lambda block: block.score())

    @cached_property
    def expected_information(self) -> Floats:
        return self.matrix_sum(lambda block: block.expected_information())

    @cached_property
    def observed_information(self) -> Floats:
        return self.matrix_sum(lambda block: block.observed_information())

    def information_by_block(self) -> Iterator[tuple[Subset, Floats]]:
        """Each block's part of one member's expected information."""
        return ((block.slots.parameters, block.expected_information()[0]) for block in self.blocks)

    def response_to_noise(self, changes: Sequence[Floats]) -> Floats:
        """What one member's score gains if the noise in each block's data changes by these shares of its variables.

        Observed cases have no noise, but the means of clusters do.
        """
        return np.zeros(self.score.shape[1])

    def vector_sum(self, of_block: Callable[[BlockEvaluation], Floats]) -> Floats:
        return sum_vectors((block.slots.parameters, of_block(block)) for block in self.blocks)

    def matrix_sum(self, of_block: Callable[[BlockEvaluation], Floats]) -> Floats:
        return self.layout.sum((block.slots.parameters, of_block(block)) for block in self.blocks)


def sum_of(parts: list[Floats]) -> Floats:
    return sum(parts[1:], start=parts[0])

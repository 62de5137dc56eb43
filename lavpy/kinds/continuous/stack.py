"""Batches of continuous samples as batches of moments, which are all that the likelihood needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lavpy.data.frequencies import MOST_ENTRIES, Frequencies
from lavpy.data.sample import Cases, Moments
from lavpy.kinds.group import Stack
from lavpy.model.template import Template
from lavpy.numerics.likelihood import CaseBatch, Likelihood
from lavpy.numerics.normal import normal_terms
from lavpy.support.arrays import Floats, Indices, upper_triangle


@dataclass(frozen=True, eq=False)
class ContinuousStack(Stack):
    moments: Moments
    values: Floats | None = None  # (samples, cases, variables), if the members have cases of their own
    frequencies: Frequencies | None = None  # if they are resamples

    def with_covariates(self, templates: Sequence[Template]) -> Sequence[Template]:
        """Incomplete resamples keep the sample's moments, since their own would need the EM algorithm."""
        if self.moments.observed is not None:
            return templates
        return [templates[0].with_covariates(self.moments.means[:, 0], self.moments.covs[:, 0])]

    @classmethod
    def likelihood_of(cls, stacks: Sequence[Stack], like: Likelihood, templates: Sequence[Template]) -> Likelihood:
        continuous = (stack for stack in stacks if isinstance(stack, ContinuousStack))
        blocks = []
        for block, template, stack in zip(like.blocks, templates, continuous, strict=True):
            cases = CaseBatch(np.arange(len(stack.sizes)), stack.values, stack.frequencies)
            blocks.append(replace(block, template=template, moments=stack.moments, case_batch=cases))
        return Likelihood(tuple(blocks))

    @property
    def unrestricted_log_likelihoods(self) -> Floats:
        if self.moments.observed is not None:
            return super().unrestricted_log_likelihoods
        return normal_terms(self.moments, None, self.moments.covs[:, 0]).log_likelihood


def resampled_moments(frequencies: Frequencies, sample: Moments, variances: Floats, lost_degrees: int) -> Moments:
    """Each resample's moments. `sample` and `variances` are those of the original cases."""
    cases, left_out = frequencies.cases, frequencies.left_out
    if left_out is None or cases.clusters is not None:
        sums = _sums(cases, sample, frequencies.of_cases)
    else:  # the jackknife subtracts one case from the total sums, which avoids work of order n²
        sums = np.repeat(_sums_of_all(sample, lost_degrees), len(left_out), axis=0)
        members = np.flatnonzero(left_out >= 0)
        patterns = np.searchsorted([rows.stop for rows in cases.patterns], left_out[members], side="right")
        sums[members, patterns] -= _products(cases, sample, left_out[members], patterns)
    places = upper_triangle(len(variances) + 1).places
    counts, totals = np.where(sums[..., -1] > 1e-12, sums[..., -1], 0.0), sums[..., places[:-1, -1]]
    shifts = totals / np.where(counts > 0, counts, 1.0)[..., None]
    scatter = sums.take(places[:-1, :-1], axis=-1) - totals[..., None] * shifts[..., None, :]
    # Subtraction leaves a variable that is constant in a resample with a variance of rounding error.
    varies = scatter.diagonal(0, -2, -1) > 1e-13 * len(cases.values) * variances
    if not varies.all():
        scatter *= varies[..., None] & varies[..., None, :]
    counts = counts - lost_degrees
    covs = scatter / np.where(counts > 0, counts, 1.0)[..., None, None]
    return replace(sample, counts=counts, means=sample.means + shifts, covs=covs)


def _sums(cases: Cases, sample: Moments, counts: Floats) -> Floats:
    """Σ w z zᵀ by pattern, as its upper triangle, for `counts` (batch, cases)."""
    n_products = math.comb(cases.values.shape[1] + 2, 2)
    sums = np.zeros((len(counts), len(cases.patterns), n_products))
    length = max(MOST_ENTRIES // n_products, 1)
    for pattern, members in enumerate(cases.patterns):
        for first in range(members.start, members.stop, length):
            rows = slice(first, min(first + length, members.stop))
            sums[:, pattern] += counts[:, rows] @ _products(cases, sample, rows, pattern)
    return sums


def _sums_of_all(sample: Moments, lost_degrees: int) -> Floats:
    """`_sums` with each case once. The deviations add up to zero, and their products to the sample's scatter."""
    size = sample.means.shape[-1] + 1
    sums = np.zeros((*sample.counts.shape, size, size))
    sums[..., :-1, :-1], sums[..., -1, -1] = sample.covs * sample.counts[..., None, None], sample.counts + lost_degrees
    return sums[..., *upper_triangle(size)[:2]]


def _products(cases: Cases, sample: Moments, rows: slice | Indices, patterns: int | Indices) -> Floats:
    """The upper triangle of z zᵀ times any sampling weight. z is a case less its pattern's mean, followed by a 1."""
    deviations = cases.values[rows] - sample.means[0, patterns]
    z = np.concatenate([deviations.T, np.ones((1, len(deviations)))])
    i, j, _ = upper_triangle(len(z))
    products = z[i] * z[j]
    return (products if cases.weights is None else products * cases.weights[rows]).T

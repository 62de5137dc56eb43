"""The results of both steps in one sample, and the same steps in its resamples."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.data.sample import Descriptives, Moments
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.plans import Plan
from lavpy.estimators.resampling.pools import maximize_pool, uncorrected_refits
from lavpy.estimators.sam.latent_moments import LatentMoments, Mapping, Observed
from lavpy.estimators.sam.origins import Recentring
from lavpy.estimators.sam.settings import SamSettings
from lavpy.kinds.continuous.stack import ContinuousStack
from lavpy.model.sam.parts import Part
from lavpy.numerics.em import expectation_maximization
from lavpy.numerics.likelihood import Likelihood
from lavpy.numerics.linalg import invert
from lavpy.support.arrays import Flags, Floats


class SamStep(NamedTuple):
    part: Part
    problem: Problem
    estimate: Estimate


@dataclass(frozen=True)
class SamSteps:
    settings: SamSettings
    blocks: list[frozenset[str]]  # the variables of each measurement block
    metric: list[int]  # the rows that set the factors' scales and origins
    whole: Problem
    first: SamStep
    mappings: list[Mapping]  # for each group under local SAM, as are the moments
    moments: list[LatentMoments]
    second: SamStep | str  # a string says why the second step cannot be taken
    recentring: Recentring | None = None  # if there is one, `whole` and both steps have the centred data

    @property
    def has_products(self) -> bool:
        return any(roles.products for roles in self.whole.model.table.roles)

    def estimate(self) -> Estimate:
        centred = self.of_whole
        if isinstance(self.second, str):
            return centred
        return replace(centred, theta=self._at_own_origins(centred.theta[None])[0])

    @cached_property
    def of_whole(self) -> Estimate:
        """Both steps' estimates as one, with any moderator still centred."""
        first, second, theta = self.first, self.second, self.whole.model.start.copy()
        theta[first.part.whole] = first.estimate.theta[first.part.own]
        if isinstance(second, str):
            return replace(first.estimate, theta=theta, failure=second)
        theta[second.part.whole] = second.estimate.theta[second.part.own]
        return replace(second.estimate, theta=theta, caveats=first.estimate.caveats + second.estimate.caveats)

    def refits(self, plan: Plan) -> Floats:
        """Both steps in each resample, with NaN where one fails."""
        first, start = Problems.of_one(self.first.problem), self.first.estimate.theta[None]
        with closing(uncorrected_refits(first, start, [plan], needs_cases=self.has_products)) as batches:
            return np.concatenate([self._second_steps(batch.problems, thetas) for _, batch, thetas in batches])

    def _second_steps(self, resamples: Problems, measured: Floats) -> Floats:
        assert resamples.samples is not None
        stacks = [stack for stack in resamples.samples.stacks if isinstance(stack, ContinuousStack)]
        first, second = self.first, self.second
        assert not isinstance(second, str)
        failed = np.isnan(measured.sum(axis=1))
        measured = np.where(failed[:, None], first.estimate.theta, measured)
        thetas = np.zeros((len(measured), len(self.whole.model.start)))
        thetas[:, first.part.whole] = measured[:, first.part.own]
        if self.settings.method == "global":
            likelihood = second.problem.likelihood.with_moments([stack.moments for stack in stacks])
            likelihood = self._given_measurement(likelihood, thetas)
        else:
            moments, is_usable = self._resampled_moments(stacks, measured, second.problem.sample.descriptives)
            likelihood, failed = second.problem.likelihood.with_moments(moments), failed | ~is_usable
        if len(second.estimate.theta):
            owner, owners = Problems.of_one(second.problem), np.zeros(len(thetas), np.intp)
            structural = maximize_pool(owner, owners, likelihood, second.estimate.theta[None], near=False)
            thetas[:, second.part.whole] = structural[:, second.part.own]
        thetas[failed | np.isnan(thetas).any(axis=1)] = np.nan
        return self._at_own_origins(thetas)

    def _at_own_origins(self, thetas: Floats) -> Floats:
        return thetas if self.recentring is None else self.recentring.restored(thetas)

    def _given_measurement(self, likelihood: Likelihood, thetas: Floats) -> Likelihood:
        """The likelihood with each member's measurement parameters fixed at its values in `thetas`."""
        blocks = []
        for block, whole in zip(likelihood.blocks, self.whole.model.templates, strict=True):
            fixed = replace(whole, fixed=block.template.fixed).fill(thetas)
            blocks.append(replace(block, template=replace(block.template, fixed=fixed)))
        return Likelihood(tuple(blocks))

    def _resampled_moments(
        self, stacks: Sequence[ContinuousStack], measured: Floats, originals: Sequence[Descriptives]
    ) -> tuple[list[Moments], Flags]:
        """Each group's latent moments, and which resamples have valid ones. The rest get the original sample's."""
        by_group, is_usable = [], np.ones(len(measured), dtype=bool)
        for mapping, stack, original in zip(self.mappings, stacks, originals, strict=True):
            sample = _unrestricted(stack.moments)
            if self.has_products and stack.frequencies is not None:
                sample = sample._replace(counts=stack.frequencies.of_cases)
            latent = mapping.moments(measured, sample)
            is_definite = np.isfinite(invert(latent.cov)[1]) & np.isfinite(latent.mean).all(axis=1)
            mean = np.where(is_definite[:, None], latent.mean, original.mean)
            cov = np.where(is_definite[:, None, None], latent.cov, original.cov)
            by_group.append(Moments(sample.n[:, None], mean[:, None], cov[:, None]))
            is_usable &= is_definite
        return by_group, is_usable


@np.errstate(all="ignore")
def _unrestricted(moments: Moments) -> Observed:
    n = moments.counts.sum(axis=1)
    if moments.observed is None:
        return Observed(moments.means[:, 0], moments.covs[:, 0], n)
    each = [expectation_maximization(moments.take(np.array([member]))) for member in range(len(n))]
    mean, cov, converged = map(np.array, zip(*each, strict=True))
    return Observed(np.where(converged[:, None], mean, np.nan), cov, n)

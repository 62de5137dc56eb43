"""Both steps, in the sample and in its resamples."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.data.outline import Outline
from lavpy.data.sample import Descriptives, Moments
from lavpy.errors import DataError
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.resampling.batches import Batch
from lavpy.estimators.resampling.plans import MOST_ENTRIES, Plan
from lavpy.estimators.resampling.refits import maximize_all, ml_refits
from lavpy.estimators.sam.latent_moments import LatentMoments, Mapping, Observed
from lavpy.estimators.sam.measurement import continuous_groups, fit_measurement
from lavpy.estimators.sam.origins import Recentring, recentring
from lavpy.estimators.sam.settings import SamSettings
from lavpy.estimators.search import best_fit
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.group import Sample
from lavpy.model.sam.blocks import measurement_blocks
from lavpy.model.sam.metrics import metric_rows
from lavpy.model.sam.parts import Part, global_part, local_part, measurement_part, structural_names
from lavpy.numerics.em import expectation_maximization
from lavpy.numerics.likelihood import Likelihood
from lavpy.numerics.linalg import invert
from lavpy.support.arrays import Flags, Floats

_NO_MAPPING = "The loadings do not tell the factors apart, so the values shown are not estimates of local SAM."
_TOO_FEW = "The structural part needs more cases than it has variables, so the values shown are not estimates."
_NO_SCORES = "Too few cases show enough indicators of every factor to estimate a latent product."
_NOT_DEFINITE = (
    "The estimated covariance matrix of the structural variables is not positive definite, so the values shown are "
    "not estimates. lambda_correction in local_options prevents that, unless one variable repeats others."
)


class Step(NamedTuple):
    part: Part
    problem: Problem
    estimate: Estimate


def by_sam(problem: Problem, settings: SamSettings) -> Problem:
    """The problem with SAM as its estimator, and with the bounds that the measurement blocks have."""
    shift = recentring(problem)
    steps = SamSteps(problem if shift is None else shift.centred, settings, shift)
    part, lower, upper = steps.measurement, problem.model.lower.copy(), problem.model.upper.copy()
    lower[part.whole], upper[part.whole] = part.model.lower[part.own], part.model.upper[part.own]
    return replace(problem, model=replace(problem.model, lower=lower, upper=upper), procedure=steps)


@dataclass(frozen=True)
class SamSteps:
    """Each step is taken when it is first asked for."""

    whole: Problem
    settings: SamSettings
    recentring: Recentring | None = None  # if there is one, `whole` and both steps have the centred data

    @cached_property
    def blocks(self) -> list[frozenset[str]]:
        return measurement_blocks(self.whole.model.table, self.settings.mm_list)

    @cached_property
    def metric(self) -> list[int]:
        return metric_rows(self.whole.model.table)

    @property
    def has_products(self) -> bool:
        return any(roles.products for roles in self.whole.model.table.roles)

    @cached_property
    def measurement(self) -> Part:
        model, sample = self.whole.model, self.whole.sample.descriptives
        return measurement_part(model, self.blocks, self.metric, sample, self.settings.bounds)

    @cached_property
    def first(self) -> Step:
        problem = Problem(self.measurement.model, self.whole.sample)
        return Step(self.measurement, problem, fit_measurement(problem, self.blocks))

    @cached_property
    def mappings(self) -> list[Mapping]:
        table, found = self.whole.model.table, []
        groups = continuous_groups(self.whole.sample)
        for block, template, group in zip(table.blocks, self.measurement.model.templates, groups, strict=True):
            products = block.roles.products
            names = [name for name in structural_names(block.roles) if name not in products]
            parts = np.array([list(map(names.index, name.split(":"))) for name in products], dtype=np.intp)
            scaling = (table.rows[position] for position in self.metric if table.rows[position].is_variance)
            fixed = {row.lhs: row.ustart for row in scaling if row.group == block.group}
            nodes = np.array(list(map(template.nodes.index, names)), dtype=np.intp)
            variances = np.array([fixed.get(name, np.nan) for name in names])
            found.append(Mapping(template, group, nodes, parts, variances, self.settings))
        return found

    @cached_property
    def moments(self) -> list[LatentMoments]:
        """Each group's, for local SAM."""
        return [mapping.moments(self.first.estimate.theta[None], mapping.own_sample) for mapping in self.mappings]

    @cached_property
    def second(self) -> Step | str:
        """Or why it cannot be taken."""
        model, sample, first = self.whole.model, self.whole.sample, self.first.estimate
        if not first.converged:
            return first.failure
        if self.settings.method == "global":
            part = global_part(model, self.measurement, first.theta, sample.descriptives)
        elif any(mapping.group.n <= len(mapping.nodes) + len(mapping.parts) for mapping in self.mappings):
            return _TOO_FEW
        elif not all(np.isfinite(own.mapping).all() for own in self.moments):
            return _NO_MAPPING if self.has_products else f"{_NO_MAPPING} Try sam_method='global'."
        elif any(own.scores and own.scores.n_cases[0] <= own.cov.shape[1] for own in self.moments):
            return _NO_SCORES
        else:
            try:
                sample = self._latent_sample()
            except DataError:
                return _NOT_DEFINITE
            part = local_part(model, self.metric, sample.descriptives)
        problem = Problem(part.model, sample)
        return Step(part, problem, best_fit(problem))

    def _latent_sample(self) -> Sample:
        table, groups = self.whole.model.table, []
        for roles, group, own in zip(table.roles, self.whole.sample.groups, self.moments, strict=True):
            outline = Outline(structural_names(roles), frozenset(), table.has_means, group.label)
            groups.append(CompleteGroup.of_moments(outline, own.mean[0], own.cov[0], group.n))
        return Sample(tuple(groups))

    def estimate(self) -> Estimate:
        found = self.of_whole
        return (
            found if isinstance(self.second, str) else replace(found, theta=self._at_own_origins(found.theta[None])[0])
        )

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
        most = max(MOST_ENTRIES // self.whole.sample.n, 1) if self.has_products else MOST_ENTRIES  # each is scored
        with closing(ml_refits(self.first.problem, self.first.estimate.theta, plan, most)) as batches:
            return np.concatenate([self._second_steps(batch, thetas) for batch, _, thetas in batches])

    def _second_steps(self, batch: Batch, measured: Floats) -> Floats:
        first, second = self.first, self.second
        assert not isinstance(second, str)
        failed = np.isnan(measured.sum(axis=1))
        measured = np.where(failed[:, None], first.estimate.theta, measured)
        thetas = np.zeros((len(measured), len(self.whole.model.start)))
        thetas[:, first.part.whole] = measured[:, first.part.own]
        if self.settings.method == "global":
            likelihood = self._given_measurement(second.problem.likelihood.with_moments(batch.moments), thetas)
        else:
            moments, is_usable = self._resampled_moments(batch, measured, second.problem.sample.descriptives)
            likelihood, failed = second.problem.likelihood.with_moments(moments), failed | ~is_usable
        if len(second.estimate.theta):
            found = maximize_all(second.problem, likelihood, len(thetas), second.estimate.theta)
            thetas[:, second.part.whole] = found[:, second.part.own]
        thetas[failed | np.isnan(thetas).any(axis=1)] = np.nan
        return self._at_own_origins(thetas)

    def _at_own_origins(self, thetas: Floats) -> Floats:
        return thetas if self.recentring is None else self.recentring.restored(thetas)

    def _given_measurement(self, likelihood: Likelihood, thetas: Floats) -> Likelihood:
        """With each member's own measurement parameters among the fixed values."""
        blocks = []
        for block, whole in zip(likelihood.blocks, self.whole.model.templates, strict=True):
            fixed = replace(whole, fixed=block.template.fixed).fill(thetas)
            blocks.append(replace(block, template=replace(block.template, fixed=fixed)))
        return Likelihood(tuple(blocks))

    def _resampled_moments(
        self, batch: Batch, measured: Floats, originals: Sequence[Descriptives]
    ) -> tuple[list[Moments], Flags]:
        """And which members have any. The others get the sample's own, so that the batch can be fitted."""
        found, is_usable = [], np.ones(len(measured), dtype=bool)
        for number, (mapping, moments, original) in enumerate(
            zip(self.mappings, batch.moments, originals, strict=True)
        ):
            sample = _unrestricted(moments)._replace(counts=batch.counts()[number] if self.has_products else None)
            own = mapping.moments(measured, sample)
            is_definite = np.isfinite(invert(own.cov)[1]) & np.isfinite(own.mean).all(axis=1)
            mean = np.where(is_definite[:, None], own.mean, original.mean)
            cov = np.where(is_definite[:, None, None], own.cov, original.cov)
            found.append(Moments(sample.n[:, None], mean[:, None], cov[:, None]))
            is_usable &= is_definite
        return found, is_usable


@np.errstate(all="ignore")
def _unrestricted(moments: Moments) -> Observed:
    n = moments.counts.sum(axis=1)
    if moments.observed is None:
        return Observed(moments.means[:, 0], moments.covs[:, 0], n)
    each = [expectation_maximization(moments.take(np.array([member]))) for member in range(len(n))]
    mean, cov, converged = map(np.array, zip(*each, strict=True))
    return Observed(np.where(converged[:, None], mean, np.nan), cov, n)

"""How SAM's steps respond to what they are given, for a batch of samples that have all reached the second step."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lavpy.estimators.sam.latent_moments import LatentMoments, Mapping, Multipliers, Observed
from lavpy.estimators.sam.measurement import continuous_groups
from lavpy.estimators.sam.steps import SamStep, SamSteps
from lavpy.model.template import Template
from lavpy.numerics.differences import partial_derivatives
from lavpy.support.arrays import Floats, upper_triangle

DIFFERENCE_STEP = 1e-6  # in a parameter's units
_MOST_ENTRIES = 2**18  # in the matrices of the points that are evaluated at once


class StepDerivatives:
    """Each derivative is computed for all members when one first needs it. The members lie along the first axis."""

    def __init__(self, members: Sequence[SamSteps]) -> None:
        self._members = members

    @cached_property
    def first_scores(self) -> list[Floats]:
        """For each group of complete cases, the first step's score differentiated by the sample moments.

        Each array is (members, moments, parameters).
        """
        return _scores_by_moments([steps.first for steps in self._members])

    @cached_property
    def second_scores(self) -> list[Floats]:
        """Like `first_scores`, for the score of local SAM's second step differentiated by the latent moments."""
        return _scores_by_moments([steps.second for steps in self._members if isinstance(steps.second, SamStep)])

    @cached_property
    def latent_moments(self) -> Floats:
        """The derivative of all latent moments by the first step's parameters, (members, moments, parameters)."""
        if self._members[0].has_products:  # these are scored from each sample's own cases
            return np.concatenate([_moments_by_parameters([steps]) for steps in self._members])
        return _moments_by_parameters(self._members)


def as_vector(moments: LatentMoments, with_means: bool = True) -> Floats:
    """For each member of the batch, any means and then the upper triangle of the covariances."""
    covariances = moments.cov[:, *upper_triangle(moments.cov.shape[1])[:2]]
    return np.hstack([moments.mean, covariances]) if with_means else covariances


@np.errstate(all="ignore")
def _scores_by_moments(steps: Sequence[SamStep]) -> list[Floats]:
    thetas, by_group = np.array([step.estimate.theta for step in steps]), []
    for number, group in enumerate(continuous_groups(steps[0].problem.sample)):
        template = Template.joined([step.problem.model.templates[number] for step in steps], [1] * len(steps))
        structure = group.statistics.structure([template], thetas.shape[1])
        counts = np.array([step.problem.sample.groups[number].count for step in steps])
        by_group.append(structure.parameters.widened(structure.normal_scores(thetas, counts)))
    return by_group


def _moments_by_parameters(members: Sequence[SamSteps]) -> Floats:
    thetas = np.array([member.first.estimate.theta for member in members])
    steps = DIFFERENCE_STEP * np.array([member.first.problem.model.units for member in members])
    mappings = zip(*(member.mappings for member in members), strict=True)
    moments = zip(*(member.moments for member in members), strict=True)
    return np.hstack([_of_group(*pair, thetas, steps) for pair in zip(mappings, moments, strict=True)])


def _of_group(mappings: Sequence[Mapping], moments: Sequence[LatentMoments], thetas: Floats, steps: Floats) -> Floats:
    mapping, template = mappings[0], mappings[0].template
    sample, given = Observed.of([each.group for each in mappings]), Multipliers.joined([m.multipliers for m in moments])

    def vectors(points: Floats) -> Floats:
        owners = np.arange(len(thetas)) if len(thetas) == 1 else np.tile(np.arange(len(thetas)), len(points))
        latent = mapping.moments(np.concatenate(points), sample.take(owners), given.take(owners))
        return as_vector(latent, template.has_means).reshape(*points.shape[:2], -1)

    entries = len(template.nodes) ** 2 * mapping.group.moments.counts.shape[1] + mapping.group.n * len(mapping.parts)
    at_once = max(_MOST_ENTRIES // (entries * len(thetas)), 1)
    return np.moveaxis(partial_derivatives(vectors, thetas, steps, template.parameters, at_once=at_once), 0, 2)

"""What SAM estimates in a population: both of its steps, taken with exact moments."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lavpy.errors import ModelError, listing
from lavpy.estimators.problem import Problem
from lavpy.estimators.sam.fitting import take_steps
from lavpy.estimators.sam.latent_moments import LatentMoments, Mapping
from lavpy.estimators.sam.settings import SamSettings
from lavpy.estimators.sam.steps import SamStep
from lavpy.model.sam.parts import structural_names
from lavpy.partable.roles import Roles
from lavpy.populations.population import Population
from lavpy.populations.products import moments_of
from lavpy.populations.subpopulation import Subpopulation
from lavpy.support.arrays import Floats


def in_exact_steps(problem: Problem, settings: SamSettings, population: Population) -> Problem:
    """`problem`, which has the population's moments, with SAM's steps taken and no small-sample corrections."""
    settings = settings._replace(lambda_correction=False, alpha_correction=0.0)
    moments = partial(_exact_moments, population, problem.model.table.roles)
    return replace(problem, procedure=take_steps([problem], settings, moments)[0])


def _exact_moments(
    population: Population, roles: Sequence[Roles], firsts: Sequence[SamStep], mappings: Sequence[Sequence[Mapping]]
) -> list[list[LatentMoments]]:
    groups = zip(mappings[0], map(structural_names, roles), population.blocks, strict=True)
    return [[_of_group(firsts[0].estimate.theta, *group) for group in groups]]


def _of_group(theta: Floats, mapping: Mapping, names: tuple[str, ...], group: Subpopulation) -> LatentMoments:
    """One group's exact latent moments. Products use the population's factors, scaled and centred as in step 1."""
    plain = replace(mapping, parts=mapping.parts[:0]).moments(theta[None], mapping.sample)
    if not len(mapping.parts):
        return plain
    singles = names[: -len(mapping.parts)]
    if absent := [name for name in singles if name not in group.template.nodes]:
        raise ModelError(
            "For the true values of latent products, the population must have the model's factor "
            f"{listing(absent)}. Give it the same name in both."
        )
    mean, cov = moments_of(group, [*singles, *mapping.group.names])
    slopes = np.diagonal(plain.mapping[0] @ cov[len(singles) :, : len(singles)]) / cov.diagonal()[: len(singles)]
    shifts = plain.mean[0] - slopes * mean[: len(singles)]
    metric = {name: (a, b) for name, a, b in zip(singles, slopes, shifts, strict=True) if name not in group.names}
    mean, cov = moments_of(group, names, metric)
    return plain._replace(mean=mean[None], cov=cov[None])

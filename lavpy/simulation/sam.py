"""What SAM estimates in a population: both of its steps, taken with exact moments."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.errors import ModelError, listing
from lavpy.estimators.problem import Problem
from lavpy.estimators.sam.latent_moments import LatentMoments, Mapping
from lavpy.estimators.sam.settings import SamSettings
from lavpy.estimators.sam.steps import SamSteps
from lavpy.model.sam.parts import structural_names
from lavpy.simulation.population import Population
from lavpy.simulation.products import moments_of
from lavpy.simulation.subpopulation import Subpopulation


def in_exact_steps(problem: Problem, settings: SamSettings, population: Population) -> Problem:
    """`problem` has the population's moments. The corrections for small samples vanish in it."""
    settings = settings._replace(lambda_correction=False, alpha_correction=0.0)
    return replace(problem, procedure=_ExactSteps(problem, settings, population=population))


@dataclass(frozen=True, kw_only=True)
class _ExactSteps(SamSteps):
    population: Population

    @cached_property
    def moments(self) -> list[LatentMoments]:
        each = zip(self.mappings, self.whole.model.table.roles, self.population.blocks, strict=True)
        return [self._moments(mapping, structural_names(roles), group) for mapping, roles, group in each]

    def _moments(self, mapping: Mapping, names: tuple[str, ...], group: Subpopulation) -> LatentMoments:
        """Products are of the population's own factors, on the scales and origins that the first step gives them."""
        plain = replace(mapping, parts=mapping.parts[:0]).moments(self.first.estimate.theta[None], mapping.own_sample)
        if not len(mapping.parts):
            return plain
        own = names[: -len(mapping.parts)]
        if absent := [name for name in own if name not in group.template.nodes]:
            raise ModelError(
                "For the true values of latent products, the population must have the model's factor "
                f"{listing(absent)}. Give it the same name in both."
            )
        mean, cov = moments_of(group, [*own, *mapping.group.names])
        slopes = np.diagonal(plain.mapping[0] @ cov[len(own) :, : len(own)]) / cov.diagonal()[: len(own)]
        shifts = plain.mean[0] - slopes * mean[: len(own)]
        metric = {name: (a, b) for name, a, b in zip(own, slopes, shifts, strict=True) if name not in group.names}
        mean, cov = moments_of(group, names, metric)
        return plain._replace(mean=mean[None], cov=cov[None])

"""Observed moderators whose mean is far from zero, such as a calendar year.

A factor's product with one is nearly a multiple of the factor, and rounding then hides the difference. So SAM works
with the moderator centred, and writes its estimates for the data's own origin afterwards.
"""

from dataclasses import dataclass, replace

import numpy as np

from lavpy.estimators.problem import Problem
from lavpy.model.centred_products import COMPLEX_STEP, with_products_around
from lavpy.model.compiled import Model
from lavpy.model.template import Template
from lavpy.support.arrays import Floats

_FAR = 10.0  # standard deviations
_TOO_FAR = 3e4  # beyond this, rounding would spoil the standardized estimates' errors at the data's own origin


@dataclass(frozen=True)
class Recentring:
    model: Model  # for the data as they are
    centred: Problem
    origins: dict[str, float]  # what was subtracted from each moderator

    def restored(self, thetas: Floats) -> Floats:
        """The model's parameters (batch, parameters), from those for the centred data. A row of NaN stays one."""
        parameters = thetas.copy()
        for template in self.centred.model.templates:
            values = template.row_values(self._matrices(template, np.nan_to_num(thetas)))
            parameters[:, template.parameter[template.slots]] = values[:, template.slots]
        return parameters + 0 * thetas

    def jacobian(self, theta: Floats) -> Floats:
        """The Jacobian of `restored`, by complex steps."""
        return self.restored(theta + 1j * COMPLEX_STEP * np.eye(len(theta))).imag.T / COMPLEX_STEP

    def _matrices(self, template: Template, thetas: Floats) -> Floats:
        origins = np.array([self.origins.get(name, 0.0) for name in template.nodes])
        matrices = with_products_around(template, template.fill(thetas), -origins)
        matrices[:, 0, :, -1] += origins - matrices[:, 0] @ origins
        return matrices

    @property
    def keeps_the_model(self) -> bool:
        """Whether centring gives an equivalent model. It does not if, say, the factor's main effect is fixed."""
        model = self.model
        theta = model.units * np.random.default_rng(0).uniform(0.2, 0.8, (1, len(model.units)))
        restored = self.restored(theta)
        # Automatic bounds hold at any origin, since they only keep a product's variance positive.
        is_restricted = np.isfinite(model.written_bounds).any(axis=0)
        if model.constraints is not None:
            is_restricted |= model.constraints.involved.any(axis=0)
        pairs = zip(model.templates, self.centred.model.templates, strict=True)
        return np.allclose(restored[:, is_restricted], theta[:, is_restricted]) and all(
            np.allclose(original.fill(restored), self._matrices(centred, theta), rtol=1e-9, atol=0)
            for original, centred in pairs
        )


def recentring(problem: Problem) -> Recentring | None:
    """The centred problem, or None if no moderator is far from zero or centring would change the model."""
    model, sample, origins = problem.model, problem.sample, {}
    for roles, moments in zip(model.table.roles, sample.descriptives, strict=True):
        moderators = {part for name in roles.products for part in name.split(":")}
        for name, mean, variance in zip(roles.observed, moments.mean, moments.cov.diagonal(), strict=True):
            if name in moderators and _FAR < abs(mean) / np.sqrt(variance) < _TOO_FAR:
                origins[name] = float(mean)
    if not origins:
        return None
    groups = (group.shifted({name: -origins.get(name, 0.0) for name in group.names}) for group in sample.groups)
    sample = replace(sample, groups=tuple(groups))
    centred = replace(problem, model=model.with_covariates(sample.descriptives), sample=sample)
    shift = Recentring(model, centred, origins)
    return shift if shift.keeps_the_model else None

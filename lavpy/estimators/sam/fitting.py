"""Taking both steps in a batch of samples."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lavpy.data.outline import Outline
from lavpy.errors import DataError
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.sam.latent_moments import LatentMoments, Mapping, Observed
from lavpy.estimators.sam.measurement import continuous_groups, fit_measurement
from lavpy.estimators.sam.origins import recentring
from lavpy.estimators.sam.settings import SamSettings
from lavpy.estimators.sam.steps import SamStep, SamSteps
from lavpy.estimators.search import best_fits
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.sample import Sample
from lavpy.model.sam.blocks import measurement_blocks
from lavpy.model.sam.metrics import metric_rows
from lavpy.model.sam.parts import Part, global_part, local_parts, measurement_parts, structural_names

_NO_MAPPING = "The loadings do not tell the factors apart, so the values shown are not estimates of local SAM."
_TOO_FEW = "The structural part needs more cases than it has variables, so the values shown are not estimates."
_NO_SCORES = "Too few cases show enough indicators of every factor to estimate a latent product."
_NOT_DEFINITE = (
    "The estimated covariance matrix of the structural variables is not positive definite, so the values shown are "
    "not estimates. lambda_correction in local_options prevents that, unless one variable repeats others."
)

# Takes the samples' first steps and mappings, and returns the latent moments by sample and then by group.
FindMoments = Callable[[Sequence[SamStep], Sequence[Sequence[Mapping]]], list[list[LatentMoments]]]


def by_sam(problems: Sequence[Problem], settings: SamSettings) -> list[Problem]:
    """The problems with SAM as their estimator, and with the bounds that the measurement blocks have."""
    shifts, with_sam = list(map(recentring, problems)), []
    wholes = [problem if shift is None else shift.centred for problem, shift in zip(problems, shifts, strict=True)]
    for problem, shift, steps in zip(problems, shifts, take_steps(wholes, settings), strict=True):
        part, lower, upper = steps.first.part, problem.model.lower.copy(), problem.model.upper.copy()
        lower[part.whole], upper[part.whole] = part.model.lower[part.own], part.model.upper[part.own]
        model = replace(problem.model, lower=lower, upper=upper)
        with_sam.append(replace(problem, model=model, procedure=replace(steps, recentring=shift)))
    return with_sam


def take_steps(
    wholes: Sequence[Problem], settings: SamSettings, find_moments: FindMoments | None = None
) -> list[SamSteps]:
    """Both steps in each sample. `wholes` are the whole model's problems for samples of one shape."""
    models, samples = [whole.model for whole in wholes], [whole.sample for whole in wholes]
    table = wholes[0].model.table
    blocks, metric = measurement_blocks(table, settings.mm_list), metric_rows(table)
    parts = measurement_parts(models, blocks, metric, [sample.descriptives for sample in samples], settings.bounds)
    problems = [Problem(part.model, sample) for part, sample in zip(parts, samples, strict=True)]
    firsts = list(map(SamStep, parts, problems, fit_measurement(Problems.of(problems), blocks)))
    if settings.method == "global":
        mappings, moments = [list[Mapping]() for _ in wholes], [list[LatentMoments]() for _ in wholes]
        seconds = _global_steps(wholes, firsts)
    else:
        mappings = _mappings(wholes[0], firsts, metric, settings)
        moments = (find_moments or _latent_moments)(firsts, mappings)
        seconds = _local_steps(wholes, list(map(_latent_sample, wholes, firsts, moments)), metric)
    members = zip(wholes, firsts, mappings, moments, seconds, strict=True)
    return [SamSteps(settings, blocks, metric, *member) for member in members]


def _mappings(
    whole: Problem, firsts: Sequence[SamStep], metric: Sequence[int], settings: SamSettings
) -> list[list[Mapping]]:
    table, by_group = whole.model.table, []
    for block, template in zip(table.blocks, firsts[0].part.model.templates, strict=True):
        products = block.roles.products
        names = [name for name in structural_names(block.roles) if name not in products]
        parts = np.array([list(map(names.index, name.split(":"))) for name in products], dtype=np.intp)
        scaling = (table.rows[position] for position in metric if table.rows[position].is_variance)
        fixed = {row.lhs: row.ustart for row in scaling if row.group == block.group}
        nodes = np.array(list(map(template.nodes.index, names)), dtype=np.intp)
        by_group.append((nodes, parts, np.array([fixed.get(name, np.nan) for name in names])))
    return [
        [
            Mapping(template, group, *structural, settings)
            for template, group, structural in zip(
                first.part.model.templates, continuous_groups(first.problem.sample), by_group, strict=True
            )
        ]
        for first in firsts
    ]


def _latent_moments(firsts: Sequence[SamStep], mappings: Sequence[Sequence[Mapping]]) -> list[list[LatentMoments]]:
    thetas, by_group = np.array([first.estimate.theta for first in firsts]), []
    for of_group in zip(*mappings, strict=True):
        if len(of_group[0].parts):  # products are scored from each sample's own cases
            pairs = zip(of_group, thetas, strict=True)
            by_group.append([mapping.moments(theta[None], mapping.sample) for mapping, theta in pairs])
        else:
            together = of_group[0].moments(thetas, Observed.of([mapping.group for mapping in of_group]))
            by_group.append(list(map(together.of_member, range(len(thetas)))))
    return list(map(list, zip(*by_group, strict=True)))


def _latent_sample(whole: Problem, first: SamStep, moments: Sequence[LatentMoments]) -> Sample | str:
    """The moments of the structural variables as a sample, or why they cannot serve as one."""
    table, groups = whole.model.table, whole.sample.groups
    if not first.estimate.converged:
        return first.estimate.failure
    if any(group.n <= len(structural_names(roles)) for group, roles in zip(groups, table.roles, strict=True)):
        return _TOO_FEW
    if not all(np.isfinite(latent.mapping).all() for latent in moments):
        has_products = any(roles.products for roles in table.roles)
        return _NO_MAPPING if has_products else f"{_NO_MAPPING} Try sam_method='global'."
    if any(latent.scores and latent.scores.n_cases[0] <= latent.cov.shape[1] for latent in moments):
        return _NO_SCORES
    latent_groups = []
    for roles, group, latent in zip(table.roles, groups, moments, strict=True):
        outline = Outline(structural_names(roles), frozenset(), table.has_means, group.label)
        try:
            latent_groups.append(CompleteGroup.of_moments(outline, latent.mean[0], latent.cov[0], group.n))
        except DataError:
            return _NOT_DEFINITE
    return Sample(tuple(latent_groups))


def _local_steps(
    wholes: Sequence[Problem], samples: Sequence[Sample | str], metric: Sequence[int]
) -> list[SamStep | str]:
    usable = {i: sample for i, sample in enumerate(samples) if not isinstance(sample, str)}
    models = [wholes[i].model for i in usable]
    moments = [sample.descriptives for sample in usable.values()]
    return _second_steps(local_parts(models, metric, moments) if usable else [], samples)


def _global_steps(wholes: Sequence[Problem], firsts: Sequence[SamStep]) -> list[SamStep | str]:
    pairs = list(zip(wholes, firsts, strict=True))
    parts = [
        global_part(whole.model, first.part, first.estimate.theta, whole.sample.descriptives)
        for whole, first in pairs
        if first.estimate.converged
    ]
    return _second_steps(parts, [first.estimate.failure or whole.sample for whole, first in pairs])


def _second_steps(parts: Sequence[Part], samples: Sequence[Sample | str]) -> list[SamStep | str]:
    """Fit the second steps. A string in `samples` is a failure, which has no part and is passed on."""
    usable = (sample for sample in samples if not isinstance(sample, str))
    problems = [Problem(part.model, sample) for part, sample in zip(parts, usable, strict=True)]
    steps = map(SamStep, parts, problems, best_fits(Problems.of(problems)) if problems else [])
    return [sample if isinstance(sample, str) else next(steps) for sample in samples]

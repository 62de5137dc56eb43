"""Estimating at the data's own origin.

Bias depends on the parameterization. If x predicts a factor, an indicator's intercept is its mean less loading ×
slope × the mean of x, and correcting such a product moves the implied means in proportion to the mean of x.
So the data are shifted by as much of their means as the intercepts can absorb, and the estimate is shifted back.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.model.compiled import Model
from lavpy.model.intercepts import fit_intercepts, mean_places
from lavpy.support.arrays import Flags, Floats


def at_centre(correct: Callable[[Problem, Estimate], Estimate], problem: Problem, first: Estimate) -> Estimate:
    """Apply the correction to the centred data, and return its estimate at the data's original location."""
    model, movable = problem.model, _movable_intercepts(problem.model)
    if not movable.any():
        return correct(problem, first)
    shifts = _absorbed_means(problem, movable)
    groups = (group.shifted({name: -shifts[name] for name in group.names}) for group in problem.sample.groups)
    sample = replace(problem.sample, groups=tuple(groups))
    centred = replace(problem, model=model.with_covariates(sample.descriptives), sample=sample)

    def moved(theta: Floats, source: Problem, target: Problem) -> Floats:
        """`theta` with intercepts that give the same mean residuals in `target` as it has in `source`."""
        wanted = []
        for template, old, new in zip(
            source.model.templates, source.sample.descriptives, target.sample.descriptives, strict=True
        ):
            implied = template.implied(theta[None]).total_effects[0, : template.n_observed, -1]
            wanted.append(new._replace(mean=implied - old.mean + new.mean))
        return fit_intercepts(theta, movable, target.model.templates, wanted)

    centred = replace(centred, model=replace(centred.model, start=moved(model.start, problem, centred)))
    corrected = correct(centred, replace(first, theta=moved(first.theta, problem, centred)))
    return replace(corrected, theta=moved(corrected.theta, centred, problem))


def _movable_intercepts(model: Model) -> Flags:
    is_constrained = False if model.constraints is None else model.constraints.involved.any(axis=0)
    return model.is_intercept & np.isinf([model.lower, model.upper]).all(axis=0) & ~np.asarray(is_constrained)


def _absorbed_means(problem: Problem, movable: Flags) -> dict[str, float]:
    """The shift nearest to the variables' means that leaves the model the same, whatever its paths are."""
    model, blocks = problem.model, problem.sample.descriptives
    places = np.concatenate(list(mean_places(model.templates)))
    by_block = np.array([name for template in model.templates for name in template.nodes[: template.n_observed]])
    names, owner = np.unique(by_block[np.unique(places, return_index=True)[1]], return_inverse=True)
    means, variances = (
        np.bincount(places, np.concatenate(values))
        for values in ([block.mean for block in blocks], [block.cov.diagonal() for block in blocks])
    )
    mean, spread = (np.bincount(owner, values) / np.bincount(owner) for values in (means, np.sqrt(variances)))
    sums = 1.0 * (np.arange(len(owner))[:, None] == places)
    shifts, misses = 1.0 * (owner[:, None] == np.arange(len(names))), list[Floats]()
    absorbed, n_before, random = np.eye(len(names)), len(names) + 1, np.random.default_rng(0)
    # Each arbitrary point rules out only as many shifts as the model restricts means, so one is seldom enough.
    while 0 < len(absorbed) < n_before or len(misses) < 2:
        theta = model.units * random.uniform(0.2, 0.8, len(model.units))
        design = sums @ _mean_design(model, theta, movable) / spread[owner, None]
        design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        misses.append(shifts - design @ np.linalg.lstsq(design, shifts)[0])
        _, sizes, axes = np.linalg.svd(np.vstack(misses), full_matrices=False)
        absorbed, n_before = axes[sizes < 1e-8], len(absorbed)
    return dict(zip(names.tolist(), (spread * (absorbed.T @ (absorbed @ (mean / spread)))).tolist(), strict=True))


def _mean_design(model: Model, theta: Floats, movable: Flags) -> Floats:
    """How the movable intercepts and the fixed covariates' means act on the observed means of all blocks."""
    by_intercept, by_covariate = [], []
    for template in model.templates:
        total = np.nan_to_num(template.implied(theta[None]).total_effects[0, : template.n_observed])
        by_intercept.append(total[:, template.target] @ (template.parameter[:, None] == np.flatnonzero(movable)))
        by_covariate.append(total[:, template.covariates])
    return np.hstack([np.vstack(by_intercept), block_diag(*by_covariate)])

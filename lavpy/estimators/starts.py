"""Further start values, for when the first ones lead nowhere. None depends on the variables' units."""

import math
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from lavpy.errors import ModelError, listing
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.model.compiled import start_and_units
from lavpy.model.intercepts import fit_intercepts
from lavpy.support.arrays import Floats


@np.errstate(all="ignore")
def feasible_start(problem: Problem) -> Floats:
    """Start values whose implied covariance matrix is positive definite, or an error that says why there are none."""
    model, problems = problem.model, Problems.of_one(problem)
    is_path = ~(model.is_dispersion | model.is_intercept)
    for paths in (model.start, np.where(is_path, 0.5 * model.units, model.start)):
        for inflation in 4.0 ** np.arange(12):
            theta = np.where(model.is_variance, inflation * np.maximum(model.start, model.units / 4), paths)
            theta = _tidy(problems, np.where(model.is_dispersion & ~model.is_variance, 0.0, theta)[None])[0]
            if np.isfinite(problem.surface.at(theta[None]).log_likelihood[0]):
                return theta
    raise ModelError(_why_infeasible(problem))


def scattered_starts(problems: Problems, count: int) -> Iterator[Floats]:
    """Variations of each member's start values, the same on every call. Some flip the sign of a variable's paths."""
    model, start, units = problems.representative.model, problems.starts, problems.space.units
    random = np.random.default_rng(0)
    causes = np.unique([row.lhs if row.op == "=~" else row.rhs for row in model.free_rows], return_inverse=True)[1]
    for attempt in range(count):
        noise = (0.3 + 0.2 * (attempt % 5)) * random.standard_normal(len(causes))
        signs = np.where(random.random(len(causes)) < 0.4 * (attempt % 2), -1.0, 1.0)[causes]
        theta = signs * start * np.exp(noise) + 0.2 * units * random.standard_normal(len(noise))
        theta = np.where(model.is_variance, np.maximum(start, units / 4) * np.exp(noise), theta)
        yield _tidy(problems, np.where(model.is_dispersion & ~model.is_variance, 0.2 * start, theta))


def anchored_starts(problems: Problems, count: int) -> Iterator[Floats]:
    """Starts in which each factor is nearly the same thing as one of its indicators.

    The maxima of a misspecified factor model differ in which cluster of indicators each factor follows. If there are
    more combinations than `count`, every indicator gets its turn as often as any other of its factor.
    """
    model, random = problems.representative.model, np.random.default_rng(0)
    loadings = [row for row in model.table.rows if row.op == "=~" and (row.free or row.marker) and not row.efa]
    indicators: dict[str, dict[str, None]] = {}
    for row in loadings:
        indicators.setdefault(row.lhs, {})[row.rhs] = None
    choices = [list(names) for names in indicators.values()]
    if math.prod(map(len, choices)) <= count:
        combinations = list(product(*choices))
    else:
        turns = (
            [name for _ in range(count // len(names) + 1) for name in random.permutation(names)] for names in choices
        )
        combinations = list(dict.fromkeys(islice(zip(*turns, strict=False), count)))
    for anchors in combinations if indicators else ():
        named = dict(zip(indicators, anchors, strict=True))
        yield _tidy(problems, start_and_units(model.table, problems.templates, problems.descriptives, named)[0])


def _tidy(problems: Problems, theta: Floats) -> Floats:
    model, box = problems.representative.model, problems.space.box
    theta = np.clip(np.where(model.is_scale, np.abs(theta), theta), box.lower, box.upper)
    if model.is_intercept.any():
        theta = fit_intercepts(theta, model.is_intercept, problems.templates, problems.descriptives)
    return np.clip(theta, box.lower, box.upper)


def _why_infeasible(problem: Problem) -> str:
    model = problem.model
    opening = "The model implies no valid covariance matrix for the observed variables"
    if any(np.isnan(template.implied(model.start[None]).total_effects).any() for template in model.templates):
        return f"{opening}: the fixed paths of a feedback loop have no equilibrium. Free or change one of them."
    observed = {name for roles in model.table.roles for name in roles.observed}
    fixed = [row for row in model.table.rows if row.op == "~~" and not row.free and not row.exo]
    if without := [row.lhs for row in fixed if row.is_variance and row.lhs in observed and row.ustart <= 0]:
        return (
            f"{opening}: {listing(without)} have no residual variance. "
            f"Add it, as in '{without[0]} ~~ {without[0]}', or pass auto_var=True."
        )
    return f"{opening}. Check the start values, the bounds, and the fixed values of {listing(fixed) or 'the paths'}."

"""eRBM under diagonally weighted least squares, with the statistics and weights as earlier stages of one estimator."""

from dataclasses import replace

import numpy as np

from lavpy.errors import OptionError
from lavpy.estimators.corrections.correction import Correction, Tuning, nothing_to_correct
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.least_squares_bias import expand_estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.model.compiled import Model

_WITHOUT_RESIDUALS = (
    "The data hardly determine some parameters, so eRBM and its standard errors leave out the terms in the residuals "
    "and take the model to be true."
)


def _correct_each(problems: Problems, firsts: list[Estimate], tuning: Tuning) -> list[Estimate]:
    return [_correct(problems.member(i), first) for i, first in enumerate(firsts)]


def _correct(problem: Problem, first: Estimate) -> Estimate:
    model, name = problem.model, problem.discrepancy.name
    _refuse_fixed_moments(model)
    if not first.converged:
        return nothing_to_correct(problem, first, "eRBM")
    if not len(first.theta):
        return first
    if (expanded := expand_estimate(problem, first.theta, holds_all_bounds=True)) is None:
        return replace(
            first,
            failure=f"eRBM is undefined here, and the values shown are the uncorrected {name} estimates: the data do "
            "not determine all of them. Simplify the model.",
        )
    caveats = [_WITHOUT_RESIDUALS] * (not expanded.has_residuals)
    if expanded.share < 1:
        caveats.append(
            f"eRBM removes only {expanded.share:.0%} of the bias that it finds: a longer step would cross a bound, or "
            "go further than such an approximation holds."
        )
    theta = np.clip(first.theta - expanded.share * expanded.bias, problem.space.box.lower, problem.space.box.upper)
    return replace(first, theta=theta.ravel(), caveats=(*first.caveats, *caveats))


def _refuse_fixed_moments(model: Model) -> None:
    """The statistics of ordinal data are conditional on the covariates, and so do not depend on their moments."""
    if any(template.is_exo.any() and template.responses is None for template in model.templates):
        raise OptionError("Under least squares on continuous data, eRBM cannot be combined with fixed_x=True.")


STAGED = Correction(
    "eRBM",
    _correct_each,
    "diagonal weights",
    "robust.huber.white",
    ("other constraints",),
    check=_refuse_fixed_moments,
)

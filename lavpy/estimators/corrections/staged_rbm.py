"""eRBM under diagonally weighted least squares, with the statistics and weights as earlier stages of one estimator."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lavpy.errors import CombinationError, sentences
from lavpy.estimators.corrections.correction import Correction, Tuning, nothing_to_correct
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.least_squares_bias import ExpandedEstimate, expand_estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.model.compiled import Model

_NEARLY_ALL = 0.95  # a step that removes this share of the bias needs no warning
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
    theta = np.clip(first.theta - expanded.share * expanded.bias, problem.space.box.lower, problem.space.box.upper)
    return replace(first, theta=theta.ravel(), caveats=(*first.caveats, *_caveats(model, expanded)))


def _caveats(model: Model, expanded: ExpandedEstimate) -> Iterator[str]:
    advice = ""
    if any(template.responses and not template.responses.is_delta for template in model.templates):
        advice = "Strong items often cause this under parameterization='theta', and seldom under 'delta'."
    if not expanded.has_residuals:
        yield sentences(_WITHOUT_RESIDUALS, advice if expanded.share >= _NEARLY_ALL else "")
    if expanded.share < _NEARLY_ALL:
        amount = "almost none" if expanded.share < 0.01 else f"only {expanded.share:.0%}"
        yield sentences(
            f"eRBM removes {amount} of the bias that it finds in the unstandardized estimates: a longer step would "
            "cross a bound, or go further than its approximation holds. Standardized estimates are corrected by "
            "themselves.",
            advice,
        )


def _refuse_fixed_moments(model: Model) -> None:
    """The statistics of ordinal data are conditional on the covariates, and so do not depend on their moments."""
    if any(template.is_exo.any() and template.responses is None for template in model.templates):
        raise CombinationError("Under least squares on continuous data, eRBM cannot be combined with fixed_x=True.")


STAGED = Correction(
    "eRBM",
    _correct_each,
    "diagonal weights",
    "robust.huber.white",
    check=_refuse_fixed_moments,
)

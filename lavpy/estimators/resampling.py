"""Bias correction by the bootstrap and the jackknife (Efron and Tibshirani 1993, chapters 10 and 11)."""

from dataclasses import replace

from lavpy.data.resamples import Plan
from lavpy.estimators.estimate import Estimate, Problem, without_ml
from lavpy.estimators.refits import refit


def resampling_correction(problem: Problem, ml: Estimate, plan: Plan) -> Estimate:
    """2θ̂ − the mean of the bootstrap refits, or nθ̂ − (n − 1) × the mean of the leave-one-out refits."""
    if not ml.converged:
        return without_ml(ml, f"The {plan.kind}")
    refits = refit(problem, ml.theta, plan, ml.theta)
    if not refits.is_usable:
        failure = (
            f"{refits.describe_failures()} That leaves no {plan.kind} estimate, so the values shown are the "
            "uncorrected ML estimates. Try bounds='standard', or estimator='iRBM'."
        )
        return replace(ml, failure=failure, refits=refits)
    return replace(ml, theta=refits.correct(ml.theta, refits.successes), refits=refits)

"""Bias correction by the bootstrap and the jackknife (Efron and Tibshirani 1993, chapters 10 and 11)."""

from dataclasses import replace
from functools import partial

from lavpy.estimators.corrections.correction import Correction, Tuning, nothing_to_correct, one_by_one
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.resampling.refits import refit


def _correct(kind: str, problem: Problem, first: Estimate, tuning: Tuning) -> Estimate:
    """2θ̂ − the mean of the bootstrap refits, or nθ̂ − (n − 1) × the mean of the leave-one-out refits."""
    if not first.converged:
        return nothing_to_correct(problem, first, f"The {kind}")
    refits = refit(problem, first.theta, tuning.plan(kind), first.theta)
    if not refits.is_usable:
        failure = (
            f"{refits.describe_failures()} That leaves no {kind} estimate, so the values shown are the "
            f"uncorrected {problem.discrepancy.name} estimates. Try bounds='standard', or estimator='iRBM'."
        )
        return replace(first, failure=failure, refits=refits)
    return replace(first, theta=refits.correct(first.theta, refits.successes), refits=refits)


BOOTSTRAP = Correction(
    "bootstrap", one_by_one(partial(_correct, "bootstrap")), "refits", "bootstrap", ("jackknife errors",)
)
JACKKNIFE = Correction(
    "jackknife", one_by_one(partial(_correct, "jackknife")), "refits", "jackknife", ("bootstrap errors",)
)

"""Bias correction by the bootstrap and the jackknife (Efron and Tibshirani 1993, chapters 10 and 11)."""

from dataclasses import replace
from functools import partial

import numpy as np

from lavpy.estimators.corrections.correction import Correction, Tuning, nothing_to_correct
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.draws import Refits
from lavpy.estimators.resampling.refits import refit_each


def _correct(kind: str, problems: Problems, firsts: list[Estimate], tuning: Tuning) -> list[Estimate]:
    estimates = [e if e.converged else nothing_to_correct(problems.typical, e, f"The {kind}") for e in firsts]
    if members := [i for i, first in enumerate(firsts) if first.converged]:
        thetas, plans = np.array([firsts[i].theta for i in members]), [tuning.plan(kind, i) for i in members]
        for i, refits in zip(members, refit_each(problems.take(np.array(members)), thetas, plans, thetas), strict=True):
            estimates[i] = _corrected(problems.typical, firsts[i], refits)
    return estimates


def _corrected(problem: Problem, first: Estimate, refits: Refits) -> Estimate:
    """2θ̂ − the mean of the bootstrap refits, or nθ̂ − (n − 1) × the mean of the leave-one-out refits."""
    if not refits.is_usable:
        advice = "Try bounds='standard', or estimator='iRBM'."
        if problem.discrepancy.diagonal is not None:
            advice = "Try correction='eRBM', which needs no refits."
        failure = (
            f"{refits.describe_failures()} That leaves no {refits.plan.kind} estimate, so the values shown are the "
            f"uncorrected {problem.discrepancy.name} estimates. {advice}"
        )
        return replace(first, failure=failure, refits=refits)
    return replace(first, theta=refits.correct(first.theta, refits.successes), refits=refits)


BOOTSTRAP = Correction("bootstrap", partial(_correct, "bootstrap"), "refits", "bootstrap", ("jackknife errors",))
JACKKNIFE = Correction("jackknife", partial(_correct, "jackknife"), "refits", "jackknife", ("bootstrap errors",))

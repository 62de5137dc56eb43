"""Bias correction by the bootstrap and the jackknife (Efron and Tibshirani 1993, chapters 10 and 11)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lavpy.errors import sentences
from lavpy.estimators.advice import suitable_bounds, takes_rbm
from lavpy.estimators.corrections.correction import Correction, Tuning, where_converged
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.draws import Refits
from lavpy.estimators.resampling.refits import refit_each


def _correct(kind: str, problems: Problems, firsts: list[Estimate], tuning: Tuning) -> list[Estimate]:
    thetas = np.array([first.theta for first in firsts])
    plans = [tuning.plan(kind, i) for i in range(len(firsts))]
    return list(map(partial(_corrected, problems.representative), firsts, refit_each(problems, thetas, plans, thetas)))


def _corrected(problem: Problem, first: Estimate, refits: Refits) -> Estimate:
    """2θ̂ − the mean of the bootstrap refits, or nθ̂ − (n − 1) × the mean of the leave-one-out refits."""
    if not refits.is_usable:
        failure = sentences(
            f"{refits.describe_failures()} That leaves no {refits.plan.kind} estimate, so the values shown are the "
            f"uncorrected {problem.discrepancy.name} estimates.",
            *_advice(problem),
        )
        return replace(first, failure=failure, refits=refits)
    return replace(first, theta=refits.correct(first.theta, refits.successes), refits=refits)


def _advice(problem: Problem) -> Iterator[str]:
    if bounds := suitable_bounds(problem):
        yield f"Most refits succeed with {bounds}."
    if problem.discrepancy.diagonal is not None:
        yield "Try correction='eRBM', which needs no refits."
    elif takes_rbm(problem):
        yield "estimator='iRBM' needs no refits."


def _by_refits(kind: str) -> Correction:
    return Correction(kind, partial(where_converged, f"The {kind}", partial(_correct, kind)), "refits", kind)


BOOTSTRAP = _by_refits("bootstrap")
JACKKNIFE = _by_refits("jackknife")

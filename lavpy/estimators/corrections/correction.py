"""What a correction declares about itself. Options, checks and reports follow from this."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from lavpy.errors import sentences
from lavpy.estimators.advice import takes_rbm
from lavpy.estimators.discrepancies import Discrepancy
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.penalties import PenaltyChoice
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.plans import Plan
from lavpy.model.compiled import Model


class Tuning(NamedTuple):
    """The options that corrections read, under their own names."""

    penalty: PenaltyChoice | None = None
    bootstrap: int = 1000
    seed: int = 0
    small_sample: bool = False
    seeds: tuple[int, ...] = ()  # one for each member of a batch, in place of `seed`

    def plan(self, kind: str, member: int = 0) -> Plan:
        return Plan(kind, self.bootstrap, self.seeds[member] if self.seeds else self.seed)


Correct = Callable[[Problems, list[Estimate], Tuning], list[Estimate]]


@dataclass(frozen=True)
class Correction:
    name: str
    correct: Correct  # corrects a batch of samples; their uncorrected fits may have failed
    needs: Literal["refits", "bias derivatives", "normal likelihood", "diagonal weights"]  # of the discrepancy
    se: str  # the default kind of standard errors
    is_maximum: bool = False  # the estimate is a maximum inside the bounds, not a step from the uncorrected one
    # It treats the covariates as random, and so frees their moments by default and corrects the baseline model too.
    is_unconditional: bool = False
    check: Callable[[Model], object] | None = None  # raises an error for a model that it cannot correct
    cautions: Callable[[Problem, Estimate, Tuning], Iterable[str]] | None = None
    notes: Callable[[Model], Iterable[str]] | None = None  # for the foot of the summary
    for_least_squares: "Correction | None" = None  # the version to use with a discrepancy that it suits

    def apply(self, problem: Problem, first: Estimate, tuning: Tuning) -> Estimate:
        return self.correct(Problems.of_one(problem), [first], tuning)[0]

    def version_for(self, discrepancy: Discrepancy) -> "Correction":
        other = self.for_least_squares
        return other if other is not None and other.suits(discrepancy) else self

    def suits(self, discrepancy: Discrepancy) -> bool:
        if self.needs == "diagonal weights":
            return discrepancy.diagonal is not None
        if self.needs == "bias derivatives":
            return discrepancy.derivatives is not None
        return self.needs == "refits" or discrepancy.is_likelihood


def nothing_to_correct(problem: Problem, failed: Estimate, correction: str) -> Estimate:
    """The result of a correction whose first fit failed."""
    opening = f"{correction} corrects the {problem.discrepancy.name} estimate, but there is none."
    advice = "iRBM may still work." if takes_rbm(problem) else ""
    return replace(failed, failure=sentences(opening, failed.failure, advice))


def where_converged(
    name: str, correct: Correct, problems: Problems, firsts: list[Estimate], tuning: Tuning
) -> list[Estimate]:
    """Apply `correct` to the members whose first fit converged. The rest get a failure that mentions `name`."""
    estimates = [
        first if first.converged else nothing_to_correct(problems.representative, first, name) for first in firsts
    ]
    converged, size = [i for i, first in enumerate(firsts) if first.converged], problems.surface.capacity
    for members in (converged[first : first + size] for first in range(0, len(converged), size)):
        member_tuning = tuning._replace(seeds=tuple(tuning.seeds[i] for i in members)) if tuning.seeds else tuning
        corrected = correct(problems.take(np.array(members)), [firsts[i] for i in members], member_tuning)
        for i, estimate in zip(members, corrected, strict=True):
            estimates[i] = estimate
    return estimates

"""A problem's resamples as batches of problems: reweighted where the kind of data can do that, or else read anew."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from lavpy.data.frequencies import Frequencies
from lavpy.errors import DataError, quietly
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.plans import Plan, most_resamples
from lavpy.support.arrays import Flags

_MOST_WITH_CASES = 250  # resamples in a batch, so that the progress line moves under a slow correction
_BATCHES_AT_ONCE = 12  # that a correction gets, so that the slowest members of a search share their last steps
_MOST_READ = 50


class Resamples(NamedTuple):
    problems: Problems
    is_usable: Flags  # the others lack statistics or weights, and the sample itself holds their places
    are_reweighted: bool


def resamples_of(problem: Problem, plan: Plan, needs_cases: bool = False) -> Iterator[Resamples]:
    """All that the plan asks for, in order. `needs_cases` says that the scores of their units will be used."""
    sample, size = problem.sample, problem.surface.capacity
    if needs_cases:
        size = min(_BATCHES_AT_ONCE * size, _MOST_WITH_CASES, most_resamples(sample))
    if not _can_reweight(problem, needs_cases):
        for frequencies in plan.frequencies(sample, min(size, _MOST_READ, most_resamples(sample))):
            yield from _read_anew(problem, frequencies)
        return
    for frequencies in plan.frequencies(sample, size):
        samples = sample.reweighted(frequencies)
        yield Resamples(Problems.of_resamples(problem, samples), samples.is_usable, are_reweighted=True)


def _can_reweight(problem: Problem, needs_cases: bool) -> bool:
    needs = {
        "likelihood": problem.discrepancy.is_likelihood,
        "diagonal weights": problem.discrepancy.diagonal in ("equal", "robust"),
        "unit scores": needs_cases,
    }
    needed = [name for name, is_needed in needs.items() if is_needed]
    return all(group.can_reweight(problem.model, i, needed) for i, group in enumerate(problem.sample.groups))


def _read_anew(problem: Problem, frequencies: Sequence[Frequencies]) -> Iterator[Resamples]:
    """Neighbours of one shape share a batch."""
    found = [_read(problem, frequencies, member) for member in range(len(frequencies[0].sizes))]
    for _, same in groupby(found, lambda own: (own or problem).sample.shape):
        members = list(same)
        is_usable = np.array([own is not None for own in members])
        yield Resamples(Problems.of([own or problem for own in members]), is_usable, are_reweighted=False)


def _read(problem: Problem, frequencies: Sequence[Frequencies], member: int) -> Problem | None:
    """None if the resample's statistics or weights do not exist."""
    try:
        with quietly():
            sample = problem.sample.resampled(frequencies, member)
        weights = problem.discrepancy.weights_of(sample.groups)
    except DataError:
        return None
    return Problem(problem.model.with_covariates(sample.descriptives), sample, problem.discrepancy, weights)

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
_BATCHES_AT_ONCE = 12  # passed to a correction together, so that its slowest searches share their last steps
_MOST_READ, _MOST_READ_ENTRIES = 50, 2**20  # resamples that are read anew together, and the numbers that they hold


class Resamples(NamedTuple):
    problems: Problems
    is_usable: Flags  # False if a resample has no statistics or weights; the original sample stands in for it
    are_reweighted: bool


def resamples_of(problem: Problem, plan: Plan, needs_cases: bool = False) -> Iterator[Resamples]:
    """The plan's resamples, in order and in batches. `needs_cases` says that casewise scores will be used."""
    sample, size = problem.sample, problem.surface.capacity
    if needs_cases:
        size = min(_BATCHES_AT_ONCE * size, _MOST_WITH_CASES, most_resamples(sample))
    if not _can_reweight(problem, needs_cases):
        for frequencies in plan.frequencies(sample, min(size, _most_read(problem))):
            yield from _read_anew(problem, frequencies)
        return
    for frequencies in plan.frequencies(sample, size):
        samples = sample.reweighted(frequencies)
        yield Resamples(Problems.of_resamples(problem, samples), samples.is_usable, are_reweighted=True)


def _most_read(problem: Problem) -> int:
    """Each resample holds its cases and, under WLS, a weight for each two of its statistics."""
    groups = problem.sample.groups
    entries = sum(group.n * len(group.names) for group in groups)
    if not problem.discrepancy.is_likelihood:
        entries += sum(group.statistics.size**2 for group in groups)
    return max(min(_MOST_READ, _MOST_READ_ENTRIES // entries), 1)


def _can_reweight(problem: Problem, needs_cases: bool) -> bool:
    needs = {
        "likelihood": problem.discrepancy.is_likelihood,
        "diagonal weights": problem.discrepancy.diagonal in ("equal", "robust"),
        "unit scores": needs_cases,
    }
    needed = [name for name, is_needed in needs.items() if is_needed]
    return all(group.can_reweight(problem.model, i, needed) for i, group in enumerate(problem.sample.groups))


def _read_anew(problem: Problem, frequencies: Sequence[Frequencies]) -> Iterator[Resamples]:
    """Read each resample from its cases. Consecutive resamples of one shape share a batch."""
    resamples = [_read(problem, frequencies, i) for i in range(len(frequencies[0].sizes))]
    for _, run in groupby(resamples, lambda member: (member or problem).sample.shape):
        members = list(run)
        is_usable = np.array([member is not None for member in members])
        yield Resamples(Problems.of([member or problem for member in members]), is_usable, are_reweighted=False)


def _read(problem: Problem, frequencies: Sequence[Frequencies], member: int) -> Problem | None:
    """One resample's problem, or None if its statistics or weights do not exist."""
    try:
        with quietly():
            sample = problem.sample.resampled(frequencies, member)
        weights = problem.discrepancy.weights_of(sample.groups)
    except DataError:
        return None
    return Problem(problem.model.with_covariates(sample.descriptives), sample, problem.discrepancy, weights)

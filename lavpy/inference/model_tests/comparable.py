"""Whether solutions come from the same data and method, so that their statistics can be compared."""

from collections.abc import Mapping

import numpy as np

from lavpy.errors import DataError, OptionError, listing, warn
from lavpy.inference.model_tests.chi_square import degrees_of_freedom
from lavpy.inference.solution import Solution
from lavpy.kinds.group import Group


def check_comparable(solutions: Mapping[str, Solution]) -> None:
    (first_label, first), *later = solutions.items()
    if failed := [label for label, solution in solutions.items() if not solution.estimate.converged]:
        raise OptionError(f"{listing(failed)} did not converge, so there is no test statistic to compare.")
    for label, other in later:
        if difference := _difference_in_data(first, other):
            raise DataError(f"{first_label} and {label} were fitted to different data: {difference}.")
        if (ours := _method_in_words(first)) != (theirs := _method_in_words(other)):
            raise OptionError(
                f"{first_label} and {label} differ in estimator, test or likelihood: one is {ours}, the other {theirs}."
            )


def _method_in_words(solution: Solution) -> str:
    method = solution.method
    likelihood = " with the Wishart likelihood" if method.wishart and method.discrepancy.is_likelihood else ""
    return f"{method.estimator}{likelihood} and the {method.test if method.is_scaled else 'standard'} test"


def check_baseline(solution: Solution, baseline: Solution) -> None:
    check_comparable({"The fit": solution, "baseline_model": baseline})
    if baseline.unidentified.any():
        raise OptionError("baseline_model is not identified, so its degrees of freedom are wrong.")
    if degrees_of_freedom(baseline) < degrees_of_freedom(solution):
        warn("baseline_model has fewer degrees of freedom than the model, so it is not nested in it, as it should be.")


def _difference_in_data(first: Solution, second: Solution) -> str:
    ours, theirs = first.problem.sample, second.problem.sample
    if len(ours.groups) != len(theirs.groups):
        return f"they have {len(ours.groups)} and {len(theirs.groups)} groups"
    if (ours.design.cluster, ours.design.sampling_weights) != (theirs.design.cluster, theirs.design.sampling_weights):
        return "their clusters or sampling weights differ"
    labels, other_labels = ([group.label for group in sample.groups] for sample in (ours, theirs))
    if labels != other_labels and set(labels) == set(other_labels):
        return f"the groups come in another order. Give both fits group_label={labels}"
    for a, b in zip(ours.groups, theirs.groups, strict=True):
        if set(a.names) != set(b.names):
            return f"only one has {listing(sorted(set(a.names) ^ set(b.names)))}"
        if [set(level.names) for level in a.outline.levels] != [set(level.names) for level in b.outline.levels]:
            return "their levels have other variables"
        if a.n != b.n:
            return f"they use {a.n} and {b.n} cases{a.outline.where}"
        if differing := _with_other_moments(a, b):
            return f"the moments of {listing(differing)} differ"
    return ""


def _with_other_moments(a: Group, b: Group) -> list[str]:
    # A two-level group's moments come from a search, whose end depends a little on the order of the variables.
    differing, tolerance = dict[str, None](), 1e-4 if a.outline.levels else 1e-6
    all_names = ([level.names for level in group.outline.levels] or [group.names] for group in (a, b))
    for names, other_names, moments, other_moments in zip(*all_names, a.descriptives, b.descriptives, strict=True):
        order, scale = [other_names.index(name) for name in names], np.sqrt(moments.cov.diagonal())
        # Under the Wishart likelihood the divisor differs, which the check of the methods reports.
        cov = other_moments.cov[np.ix_(order, order)] * (b.count / a.count)
        differs = (np.abs(moments.cov - cov) > tolerance * np.outer(scale, scale)).any(axis=1)
        differs |= np.abs(moments.mean - other_moments.mean[order]) > tolerance * scale
        differing |= {name: None for name, flag in zip(names, differs, strict=True) if flag}
    return list(differing)

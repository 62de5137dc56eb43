"""The fraction of missing information under FIML (Savalei and Rhemtulla 2012).

It is 1 − Var(complete) / Var(incomplete). The first variance is that of complete data which have the EM moments, at
the same estimate.
"""

from dataclasses import replace

import numpy as np

from lavpy.errors import OptionError
from lavpy.inference.availability import check_available
from lavpy.inference.quantities import standard_errors
from lavpy.inference.solution import Solution
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.refusals import named, refuse_clashes
from lavpy.support.arrays import Floats


def missing_fractions(solution: Solution) -> Floats:
    """The fraction for each row and then each defined parameter; NaN where there is no standard error."""
    check_available(solution, "fmi")
    _check(solution)
    sample = solution.problem.sample
    groups = (CompleteGroup.of_moments(group.outline, *group.descriptives[0][:3]) for group in sample.groups)
    problem = replace(solution.problem, sample=replace(sample, groups=tuple(groups)))
    complete = standard_errors(Solution(problem, solution.estimate, solution.method))
    incomplete = standard_errors(solution)
    return 1 - (complete / np.where(incomplete > 0, incomplete, np.nan)) ** 2


def _check(solution: Solution) -> None:
    method, sample = solution.method, solution.problem.sample
    if not sample.design.missing.startswith("fiml"):
        raise OptionError("fmi=True needs missing='fiml', or a list of imputed data sets.")
    features = named("fmi under FIML", *sample.kind.features)
    if method.correction is not None:
        features["corrections"] = f"estimator='{method.estimator}'"
    if sample.design.sampling_weights is not None:
        features |= named("sampling_weights")
    if method.se != "standard":
        features["other errors than the standard ones"] = f"se='{method.se}'"
    if method.information == "first.order":
        features["first-order information"] = "the first-order information"
    if not all(group.statistics.is_informed.all() for group in sample.groups):
        features |= named("variables that are never observed together")
    refuse_clashes(features)

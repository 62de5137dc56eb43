"""The fraction of missing information under FIML (Savalei and Rhemtulla 2012).

It is 1 − Var(complete) / Var(incomplete). The first variance is that of complete data which have the EM moments, at
the same estimate.
"""

from dataclasses import replace

import numpy as np

from lavpy.errors import NotSupportedError, OptionError
from lavpy.inference.availability import check_available
from lavpy.inference.solution import Solution
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.support.arrays import Floats


def missing_fractions(solution: Solution) -> Floats:
    """For each row and then each defined parameter; NaN where there is no standard error."""
    check_available(solution, "fmi")
    _check(solution)
    sample = solution.problem.sample
    groups = (CompleteGroup.of_moments(group.outline, *group.descriptives[0][:3]) for group in sample.groups)
    problem = replace(solution.problem, sample=replace(sample, groups=tuple(groups)))
    complete = Solution(problem, solution.estimate, solution.method).standard_errors()
    incomplete = solution.standard_errors()
    return 1 - (complete / np.where(incomplete > 0, incomplete, np.nan)) ** 2


def _check(solution: Solution) -> None:
    method, sample = solution.method, solution.problem.sample
    if not sample.design.missing.startswith("fiml"):
        raise OptionError("fmi=True needs missing='fiml', or a list of imputed data sets.")
    for clashes, other in (
        (method.correction is not None, f"estimator='{method.estimator}'"),
        (sample.design.sampling_weights is not None, "sampling_weights"),
        (sample.design.has_levels, "a two-level model"),
        (method.se != "standard", f"se='{method.se}'"),
        (method.information == "first.order", "the first-order information"),
        (any(group.n_informed < group.size for group in sample.groups), "variables that are never observed together"),
    ):
        if clashes:
            raise NotSupportedError(f"Under FIML, fmi=True cannot be combined with {other}.")

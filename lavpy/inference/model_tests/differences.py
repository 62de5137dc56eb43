"""The difference tests of nested models, under the names that `anova` takes as `method`."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lavpy.errors import CombinationError, OptionError, warn
from lavpy.inference.group_fits import score_variance
from lavpy.inference.model_tests.chi_square import reference_test, standard_difference
from lavpy.inference.model_tests.embedding import embedded
from lavpy.inference.model_tests.names import SMALL_SAMPLE
from lavpy.inference.model_tests.nested import lost_freedom, small_sample_difference_test
from lavpy.inference.model_tests.scaled import corrected, scaled_test
from lavpy.inference.results import ChiSquare
from lavpy.inference.solution import Solution

SB_2001, SB_2010, SATORRA = "satorra.bentler.2001", "satorra.bentler.2010", "satorra.2000"
METHODS = ("standard", SB_2001, SB_2010, SATORRA, SMALL_SAMPLE)
_MATCH_VARIANCES = ("scaled.shifted", "mean.var.adjusted")


def difference_method(wanted: str | None, solutions: Mapping[str, Solution]) -> str:
    """The name of the difference test, checked. By default it follows from the fits' tests, which are of one kind."""
    first, methods = next(iter(solutions.values())), [solution.method for solution in solutions.values()]
    fitted = first.method
    are_small = all(method.small_sample or SMALL_SAMPLE in method.further_tests for method in methods)
    if wanted is None and are_small and fitted.discrepancy.is_likelihood:
        wanted = SMALL_SAMPLE
    name = wanted or (SATORRA if fitted.test in _MATCH_VARIANCES else SB_2001 if fitted.is_scaled else "standard")
    if name == SMALL_SAMPLE and not (fitted.discrepancy.is_likelihood and first.problem.sample.kind.has_normal_theory):
        raise OptionError(f"method='{name}' needs ML with continuous data, but the estimator is {fitted.estimator}.")
    if name in (SB_2001, SB_2010, SATORRA) and not fitted.is_scaled:
        raise OptionError(f"method='{name}' needs fits with a scaled test, such as those of estimator='MLR'.")
    if name in (SB_2001, SB_2010) and fitted.test in _MATCH_VARIANCES:
        raise CombinationError(f"method='{name}' cannot be combined with test='{fitted.test}'. Use method='{SATORRA}'.")
    if name == SATORRA and first.problem.sample.design.is_fiml:
        raise CombinationError(f"method='{name}' cannot be combined with missing='fiml'. Use method='{SB_2010}'.")
    if wanted == "standard" and fitted.is_scaled and not fitted.discrepancy.is_chi_square:
        warn(
            f"Under {fitted.estimator} the standard difference is not chi-square distributed, so its p-value misleads."
        )
    sizes = {
        tuple(group.statistics.size for group in solution.problem.sample.groups) for solution in solutions.values()
    }
    if name in (SB_2010, SATORRA, SMALL_SAMPLE) and len(sizes) > 1:
        raise OptionError(f"The fits must agree in meanstructure and fixed_x for this scaled test ('{name}').")
    return name


@np.errstate(all="ignore")
def difference_test(full: Solution, restricted: Solution, method: str, scaled_shifted: bool = True) -> ChiSquare:
    if method == SMALL_SAMPLE:
        return small_sample_difference_test(full, restricted)
    difference = standard_difference(full, restricted)
    if method == "standard" or not difference.df:
        return difference
    if method == SATORRA:
        unshifted = "mean.var.adjusted" if full.method.test in _MATCH_VARIANCES else "satorra.bentler"
        return _satorra(full, restricted, difference, "scaled.shifted" if scaled_shifted else unshifted)
    # The test of 2010 takes both models' traces at the restricted estimates.
    of_full = (
        scaled_test(embedded(restricted, full) if method == SB_2010 else full).trace if reference_test(full).df else 0.0
    )
    if (trace := scaled_test(restricted).trace - of_full) <= 0:
        advice = f" Try method='{SB_2010}'." if method == SB_2001 else ""
        warn(
            "The scaling factor of a difference test is negative, as can happen in small samples, so there is no test."
            + advice
        )
    return corrected(difference, "satorra.bentler", trace, math.nan, np.ones(0))


def _satorra(full: Solution, restricted: Solution, difference: ChiSquare, kind: str) -> ChiSquare:
    """Satorra (2000). The information must be that of the weights in the scores' variance."""
    if full.method.information != "expected":
        full = Solution(full.problem, full.estimate, replace(full.method, information="expected"))
    spread = lost_freedom(full, restricted) @ score_variance(full.group_fits)
    return corrected(difference, kind, np.trace(spread), float(np.vdot(spread, spread.T)), np.ones(0))

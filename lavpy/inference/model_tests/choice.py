"""A model's tests by name."""

from lavpy.errors import ModelError
from lavpy.inference.model_tests.bollen_stine import bollen_stine
from lavpy.inference.model_tests.chi_square import (
    browne_test,
    model_based_browne_test,
    needs_residual_test,
    residual_test,
    standard_test,
)
from lavpy.inference.model_tests.eigenvalues import eigenvalue_test, linearized
from lavpy.inference.model_tests.names import SMALL_SAMPLE, SWAIN, eigenvalue_test_name
from lavpy.inference.model_tests.scaled import scaled_test
from lavpy.inference.model_tests.small_sample import best_fitting, small_sample_test, swain_test
from lavpy.inference.results import ChiSquare, KnownTail, ModelTests
from lavpy.inference.solution import Solution
from lavpy.refusals import can_combine

_TITLES = {
    SMALL_SAMPLE: "Small-sample test",
    SWAIN: "Swain's corrected test",
    "browne.residual.nt.model": "Browne's residual (NT model-based) test",
    "browne.residual.nt": "Browne's residual-based (NT) test",
    "browne.residual.adf": "Browne's residual-based (ADF) test",
}


def further_test(solution: Solution, name: str) -> ChiSquare:
    """The named test, taken at the uncorrected estimate, where its theory holds."""
    if name == SMALL_SAMPLE:
        return small_sample_test(solution)
    first = solution.uncorrected
    if parts := eigenvalue_test_name(name):
        return eigenvalue_test(first, parts)
    if name == SWAIN:
        return swain_test(first)
    if name == "browne.residual.nt.model":
        return model_based_browne_test(first)
    return residual_test(first, is_robust=name.endswith("adf"))


def further_tests(solution: Solution) -> dict[str, ChiSquare]:
    """The tests that were asked for, and a bias-corrected fit's small-sample test unless the model is too large."""
    method = solution.method
    names = dict.fromkeys(method.further_tests)
    is_corrected = method.correction is not None and method.discrepancy.is_likelihood
    if (method.small_sample or is_corrected) and solution.problem.sample.kind.has_normal_theory:
        if _is_feasible(solution):
            names[SMALL_SAMPLE] = None
    elif method.small_sample:
        names[SMALL_SAMPLE] = None
    return {name: further_test(solution, name) for name in names}


def _is_feasible(solution: Solution) -> bool:
    try:
        linearized(best_fitting(solution))
    except ModelError:
        return solution.method.small_sample
    return True


def main_test(solution: Solution) -> ChiSquare:
    """The standard test, or what the method corrects or replaces it by."""
    method, standard = solution.method, standard_test(solution)
    if method.is_scaled:
        return scaled_test(solution)
    if method.test == "bollen.stine":
        return KnownTail(standard.stat, standard.df, standard.by_group, bollen_stine(solution).pvalue)
    if needs_residual_test(solution):
        return browne_test(solution)
    return standard if method.discrepancy.is_chi_square else KnownTail(standard.stat, standard.df, standard.by_group)


def chosen_test(solution: Solution) -> ChiSquare:
    """The one test that the fit's options choose."""
    names = solution.method.further_tests
    return further_test(solution, names[0]) if names else main_test(solution.tested)


def _has_browne_test(solution: Solution) -> bool:
    return can_combine("Browne's NT tests", *solution.problem.sample.kind.features)


def model_tests(solution: Solution) -> ModelTests:
    """The tests that a summary shows."""
    solution = solution.minimum
    method, shown = solution.method, dict[str, ChiSquare]()
    tests = ModelTests(standard_test(solution), method.discrepancy.is_chi_square)
    if method.is_scaled:
        tests = tests._replace(scaled=(method.test, scaled_test(solution)))
    elif method.test == "bollen.stine":
        tests = tests._replace(bollen_stine=bollen_stine(solution))
    elif method.estimator == "ML" and not method.further_tests and _has_browne_test(solution):
        shown["browne.residual.nt.model"] = model_based_browne_test(solution)
    elif needs_residual_test(solution):
        shown[f"browne.residual.{'adf' if method.se == 'robust.sem' else 'nt'}"] = browne_test(solution)
    shown |= further_tests(solution)
    return tests._replace(
        further=[(_TITLES.get(name, f"Eigenvalue test ({name})"), test) for name, test in shown.items()]
    )

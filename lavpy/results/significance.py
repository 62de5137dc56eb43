"""The tests that can be asked of one solution: of the model, of equalities, and of freeing parameters."""

from lavpy.errors import ModelError, warn
from lavpy.inference.availability import check_available
from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.model_tests.choice import chosen_test, further_test
from lavpy.inference.model_tests.joint import calibrated_test
from lavpy.inference.model_tests.score_tests import additions_test, equalities_test
from lavpy.inference.model_tests.wald import wald_test
from lavpy.inference.rotated import as_rotated
from lavpy.inference.single_results import SingleResults
from lavpy.inference.solution import Solution
from lavpy.options.compatibility import check_compatibility
from lavpy.options.methods import choose_method
from lavpy.options.resolve import resolve_options
from lavpy.options.tests import names_standard_test
from lavpy.options.values import text
from lavpy.partable.additions import rows_to_add
from lavpy.pipeline.request import Request
from lavpy.results.hypothesis import Test, as_test
from lavpy.results.solved import used_options, valid_solution, warn_if_uncalibrated
from lavpy.syntax.parser import parse_constraints


def model_test(results: SingleResults, request: Request, name: str | None) -> Test:
    solution = valid_solution(results, "test")
    if name is not None and solution.method.sam is not None:
        if not names_standard_test(name):
            check_available(solution, "test() by name", f"test('{name}')")
    elif name is not None:
        options, kind = used_options(request, solution), solution.problem.sample.kind
        options["test"] = resolve_options(request.function, {"test": text("name", name)})["test"]
        method = choose_method(options, kind, request.seed)
        check_compatibility(options, method, kind, solution.model.table)
        if method.further_tests:
            return as_test(further_test(solution, method.further_tests[0]))
        solution = Solution(solution.problem, solution.estimate, method)
    return as_test(standard_test(solution.tested) if name and names_standard_test(name) else chosen_test(solution))


def constraints_test(results: SingleResults, constraints: str) -> Test:
    solution, relations = valid_solution(results, "Wald test"), parse_constraints(text("constraints", constraints))
    if solution.method.small_sample:
        return as_test(calibrated_test(solution, relations))
    test = wald_test(as_rotated(solution), relations)
    if solution.method.intervals == "calibrated":
        warn(
            "Unlike this fit's intervals and p-values, the Wald test is not calibrated, and can mislead with few "
            "cases. For a calibrated test, refit with small_sample=True."
        )
    return as_test(test)


def score_test(results: SingleResults, add: str | None) -> Test:
    check_available(results.solution, "score_test()")
    solution = as_rotated(valid_solution(results, "score test"))
    warn_if_uncalibrated(results.solution, "Score tests")
    if add is not None:
        return as_test(*additions_test(solution, rows_to_add(solution.model.table, text("add", add))))
    joint, each = equalities_test(solution)
    if not each:
        raise ModelError("The model has no equality constraints to release. Name parameters to free with add=.")
    return as_test(joint, each)

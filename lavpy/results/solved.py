"""What a fit's methods first ask of its solution: whether it can be used, and which options led to it."""

from lavpy.errors import LavpyError, warn
from lavpy.inference.single_results import SingleResults
from lavpy.inference.solution import Solution
from lavpy.options.declared import FitOptions
from lavpy.options.mimic import mimicking
from lavpy.options.resolve import resolve_options
from lavpy.pipeline.request import Request


def valid_solution(results: SingleResults, wanted: str) -> Solution:
    """The solution, unless the fit failed or is unidentified. The error then says that it has no `wanted`."""
    solution = results.solution
    if not results.converged or not solution.evaluated.has_value or solution.unidentified.any():
        raise LavpyError(f"This fit has no {wanted}. {results.findings[0].message}")
    return solution


def warn_if_uncalibrated(
    solution: Solution,
    what: str,
    advice: str = "For a calibrated test, free the parameters, refit, and read their p-values or use wald_test().",
) -> None:
    if solution.method.small_sample:
        warn(f"{what} are not calibrated by small_sample=True, and can mislead with few cases. {advice}")


def used_options(request: Request, solution: Solution) -> FitOptions:
    """The options of the call, with the defaults filled in."""
    sample = solution.problem.sample
    options = resolve_options(request.function, request.options)
    return mimicking(options, request.options, sample.kind, len(sample.groups))

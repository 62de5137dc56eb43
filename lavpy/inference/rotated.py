"""A solution with exploratory blocks, in terms of the parameters that are reported."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.errors import LavpyError
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import Method
from lavpy.estimators.problem import Problem
from lavpy.estimators.specification import Specification
from lavpy.inference.inspection import reported_vcov
from lavpy.inference.sam.solution import SamSolution
from lavpy.inference.solution import Solution, remembered
from lavpy.model.compiled import Model, compile_model
from lavpy.model.reporting import report, reported_values
from lavpy.support.arrays import Floats, Indices


def solved(
    problem: Problem, estimate: Estimate, method: Method, specification: Specification | None = None
) -> Solution:
    """The solution, with the rotation that its resamples and neighbours are to follow."""
    if method.sam is not None:
        return SamSolution(problem, estimate, method, specification=specification)
    if (rotation := problem.model.rotation) is None:
        return Solution(problem, estimate, method, specification=specification)
    origin = estimate.refits.origin if estimate.refits else estimate.theta
    rotation = rotation.anchored(problem.model.row_values(origin[None]))
    failed = [
        factor_set.blocks[0]
        for factor_set in rotation.sets
        if factor_set.reference and not factor_set.reference.is_found
    ]
    if failed and estimate.converged:
        failure = (
            f"The rotation of {failed[0]} found no minimum from any start, so there are no estimates. An oblique "
            "criterion can merge the factors: try another rotation, a smaller gamma, fewer factors or "
            "a larger max_iter."
        )
        estimate = replace(estimate, failure=failure)
    model = replace(problem.model, rotation=rotation)
    return Solution(
        replace(problem, model=model, known_weights=problem.weights), estimate, method, specification=specification
    )


@dataclass(frozen=True, kw_only=True)
class _Rotated(Solution):
    """A solution in the rotated parameters. They outnumber the fitted ones, and vary only as functions of those."""

    fitted: Solution
    positions: Indices  # of its parameters among the rows

    @cached_property
    def basis(self) -> Floats:
        fitted = self.fitted
        jacobian = report(fitted.model, fitted.theta[None]).jacobian()[0, self.positions]
        if not np.isfinite(jacobian).all():
            raise LavpyError("This needs the rotation of each efa() block to be determined, and one is not.")
        return jacobian if fitted.basis is None else jacobian @ fitted.basis

    @cached_property
    def vcov(self) -> Floats:
        return reported_vcov(self.fitted, "raw", self.positions)


@remembered
def _as_rotated(solution: Solution) -> Solution:
    problem, rotation = solution.problem, solution.model.rotation
    assert rotation is not None
    model = compile_model(rotation.table, problem.sample.descriptives)
    theta = reported_values(solution.model, solution.theta[None])[0, rotation.parameter_rows]
    estimate = Estimate(theta, solution.estimate.iterations, solution.estimate.method, solution.estimate.failure)
    shown = Problem(model, problem.sample, problem.discrepancy, problem.weights)
    return _Rotated(shown, estimate, solution.method, fitted=solution, positions=rotation.parameter_rows)


def as_rotated(solution: Solution) -> Solution:
    """The solution in rotated parameters, for scores, information and tests of parameters, but not for tests of fit."""
    return solution if solution.model.rotation is None else _as_rotated(solution)


def reported_parameters(model: Model, thetas: Floats) -> Floats:
    """The free parameters of the reported table, (batch, parameters). A row of NaN stays NaN."""
    if model.rotation is None:
        return thetas
    parts = model.in_parts(thetas)
    return np.concatenate([reported_values(model, part)[:, model.rotation.parameter_rows] for part in parts])

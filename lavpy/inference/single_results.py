"""The results of one solution, as reports take them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lavpy.estimators.advice import takes_rbm
from lavpy.inference.intervals.choice import estimates
from lavpy.inference.measures.fit_measures import fit_measures
from lavpy.inference.model_tests.choice import model_tests
from lavpy.inference.residuals import r_squared
from lavpy.inference.results import Description, Estimates, Finding, GroupCounts, Item, Measures, ModelTests
from lavpy.inference.rotated import as_rotated, describe_rotation
from lavpy.inference.solution import Solution
from lavpy.kinds.group import Group
from lavpy.model.constraints import Constraints
from lavpy.model.reporting import Scaling, reported_values
from lavpy.partable.table import ParameterTable
from lavpy.support.arrays import Floats

_FEW_CASES, _FEW_PER_PARAMETER, _PLENTY = 60, 5, 500
FEW_CASES = "With so few cases for this model, intervals and tests mislead: consider small_sample=True."


@dataclass(frozen=True)
class SingleResults:
    solution: Solution
    findings: Sequence[Finding]

    @property
    def table(self) -> ParameterTable:
        return self.solution.model.reported_table

    @property
    def group_labels(self) -> list[str]:
        return [group.label for group in self.solution.problem.sample.groups]

    @property
    def converged(self) -> bool:
        return self.solution.estimate.converged

    @property
    def theta(self) -> Floats:
        rotation = self.solution.model.rotation
        return self.solution.theta if rotation is None else self.values()[rotation.parameter_rows]

    @property
    def vcov(self) -> Floats:
        return as_rotated(self.solution).vcov

    def values(self, scaling: Scaling = "raw") -> Floats:
        return self.solution.values(scaling)

    def standard_errors(self, scaling: Scaling = "raw") -> Floats:
        return self.solution.standard_errors(scaling)

    def estimates(self, scaling: Scaling = "raw", level: float = 0.95, boot_ci_type: str | None = None) -> Estimates:
        return estimates(self.solution, scaling, level, boot_ci_type)

    def measures(self) -> Measures:
        return fit_measures(self.solution)

    def r_squared(self, block: int) -> dict[str, float]:
        return r_squared(self.solution, block)

    def limits(self) -> dict[str, Floats]:
        model, free = self.solution.model, [row.free for row in self.solution.model.table.rows]
        lower, upper = np.append(-np.inf, model.lower)[free], np.append(np.inf, model.upper)[free]
        return {"lower": lower, "upper": upper, "start": reported_values(model, model.start[None])[0, : len(free)]}

    def slacks(self, theta: Floats | None = None) -> dict[str, float]:
        theta = self.theta if theta is None else theta
        written = tuple(constraint for constraint in self.table.constraints if ".p" not in str(constraint))
        values = Constraints(self.table, written, self.solution.model.units).at(theta[None])[0][0] if written else ()
        return {str(constraint): abs(float(value)) for constraint, value in zip(written, values, strict=True)}

    def tests(self) -> ModelTests:
        return model_tests(self.solution)

    def describe(self) -> Description:
        solution, sample = self.solution, self.solution.problem.sample
        return Description(
            solution.estimate.iterations,
            list(_estimation(solution)),
            [_counts(group, sample.design.missing != "listwise") for group in sample.groups],
            sample.design.cluster,
            sample.design.sampling_weights,
            solution.method.se != "none",
            list(_uncertainty(solution)),
            list(_notes(solution)),
            has_test=solution.method.test != "none",
        )


def _counts(group: Group, with_patterns: bool) -> GroupCounts:
    clusters = group.cases.n_clusters if group.cases else 0
    patterns = len(group.missing_patterns()[0]) if with_patterns else None
    return GroupCounts(group.label, group.n, group.outline.n_total or group.n, clusters or None, patterns)


def _estimation(solution: Solution) -> Iterator[Item]:
    table, penalty = solution.model.table, solution.method.tuning.penalty
    yield "Estimator", solution.method.estimator
    if penalty:
        yield "Plug-in penalty", penalty if isinstance(penalty, str) else "Custom"
    yield "Optimization method", solution.estimate.method
    if auxiliary := table.roles[0].auxiliary:
        yield "Number of auxiliary variables", len(auxiliary)
    if rotation := solution.model.rotation:
        yield from describe_rotation(rotation.sets[0].rotator.settings)
    n_rows = sum(row.free > 0 for row in table.rows)
    yield "Number of model parameters", n_rows
    if n_rows > solution.n_parameters:
        yield "Number of equality constraints", n_rows - solution.n_parameters
    if n_inequalities := sum(constraint.op != "==" for constraint in table.constraints):
        yield "Number of inequality constraints", n_inequalities


def _uncertainty(solution: Solution) -> Iterator[Item]:
    refits, intervals = solution.estimate.refits, solution.method.intervals
    while solution.uses_stand_in and solution.stand_in is not None:
        yield from [("Standard errors taken at", "ML estimate")] * (not solution.method.is_maximum)
        solution = solution.stand_in
    method = solution.method
    clustered = {"robust.huber.white": "Robust.cluster", "robust.sem": "Robust.cluster.sem"}
    design = solution.problem.sample.design
    names = clustered if design.cluster is not None and not design.has_levels else {"robust.huber.white": "Sandwich"}
    name = names.get(method.se, method.se.capitalize())
    if responses := solution.model.templates[0].responses:
        yield "Parameterization", "Delta" if responses.is_delta else "Theta"
    yield "Standard errors", name
    if solution.estimate.vcov is not None and method.se == "standard":
        yield "Information", "Observed (restricted)"
    elif method.has_staged_errors:
        yield "Information bread", "All stages"
    elif method.se not in ("none", "bootstrap", "jackknife"):
        yield "Information bread" if name == "Sandwich" else "Information", method.information.capitalize()
        if method.information == "observed":
            yield "Observed information based on", "Hessian"
        else:
            structured = method.discrepancy.name in ("ML", "GLS")
            yield "Information saturated (h1) model", "Structured" if structured else "Unstructured"
    if intervals != "wald":
        plain = "Profile likelihood" if method.discrepancy.is_likelihood else "Scaled profile"
        yield "Intervals and p-values", "Calibrated profile" if intervals == "calibrated" else plain
    if refits is not None:
        yield f"Number of requested {refits.plan.kind} draws", len(refits.thetas)
        yield f"Number of successful {refits.plan.kind} draws", len(refits.successes)


def _notes(solution: Solution) -> Iterator[str]:
    for name, (first, second) in solution.problem.sample.codings.items():
        yield f"'{name}' is coded 1 for '{first}' and 2 for '{second}'."
    if (correction := solution.method.correction) and correction.notes:
        yield from correction.notes(solution.model)
    if _has_few_cases(solution):
        yield FEW_CASES


def _has_few_cases(solution: Solution) -> bool:
    """Only where the switch applies, and has not been used in whole or in part."""
    method, groups = solution.method, solution.problem.sample.groups
    is_ordinal = bool(solution.problem.sample.design.categories) and method.discrepancy.diagonal is not None
    if method.small_sample or method.intervals == "calibrated" or not (takes_rbm(solution.problem) or is_ordinal):
        return False
    size = solution.n_unit_parameters - len({row.free for row in solution.model.table.rows if row.op == "|"} - {0})
    n_units = sum(group.cases.n_units for group in groups if group.cases)
    return 0 < n_units < min(max(_FEW_CASES, _FEW_PER_PARAMETER * size), _PLENTY)

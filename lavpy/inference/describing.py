"""Reading off a solution what was done to get it."""

from typing import Literal

from lavpy.estimators.advice import takes_rbm
from lavpy.estimators.method import Method
from lavpy.inference.cluster_trouble import n_unit_parameters
from lavpy.inference.description import (
    Description,
    ErrorFacts,
    EstimatorFacts,
    GroupCounts,
    IntervalKind,
    ModelFacts,
    ResamplingFacts,
    SampleFacts,
)
from lavpy.inference.solution import Solution
from lavpy.kinds.group import Group
from lavpy.kinds.sample import Sample

_FEW_CASES, _FEW_PER_PARAMETER, _PLENTY = 60, 5, 500


def describe(solution: Solution) -> Description:
    return Description(
        sample=_sample_facts(solution.problem.sample),
        model=_model_facts(solution),
        estimator=_estimator_facts(solution),
        errors=_error_facts(solution),
        intervals=_interval_kind(solution.method),
        test=solution.method.test if solution.problem.sample.kind.has_moments else "none",
        resampling=_resampling_facts(solution),
        needs_small_sample=_needs_small_sample(solution),
    )


def _sample_facts(sample: Sample) -> SampleFacts:
    design = sample.design

    def counts(group: Group) -> GroupCounts:
        return GroupCounts(
            label=group.label,
            used=group.n,
            total=group.outline.n_total or group.n,
            clusters=group.cases.n_clusters if group.cases else 0,
            patterns=None if design.missing == "listwise" else len(group.missing_patterns()[0]),
        )

    return SampleFacts(
        groups=[counts(group) for group in sample.groups],
        missing=design.missing,
        cluster=design.cluster,
        sampling_weights=design.sampling_weights,
        codings=sample.codings,
    )


def _model_facts(solution: Solution) -> ModelFacts:
    model, table = solution.model, solution.model.table
    n_free_rows = sum(row.free > 0 for row in table.rows)
    parameterization: Literal["delta", "theta"] | None = None
    if responses := model.templates[0].responses:
        parameterization = "delta" if responses.is_delta else "theta"
    return ModelFacts(
        n_parameters=n_free_rows,
        n_equalities=n_free_rows - solution.n_parameters,
        n_inequalities=sum(constraint.op != "==" for constraint in table.constraints),
        n_auxiliary=len(table.roles[0].auxiliary),
        parameterization=parameterization,
        rotation=model.rotation.sets[0].rotator.settings if model.rotation else None,
    )


def _estimator_facts(solution: Solution) -> EstimatorFacts:
    method, correction, penalty = solution.method, solution.method.correction, solution.method.tuning.penalty
    return EstimatorFacts(
        name=method.estimator,
        discrepancy=method.discrepancy.name,
        correction=correction.name if correction else None,
        penalty="custom" if callable(penalty) else penalty,
        small_sample=method.small_sample,
        optimizer=solution.estimate.method,
        iterations=solution.estimate.iterations,
        remarks=list(correction.notes(solution.model)) if correction and correction.notes else [],
    )


def _error_facts(solution: Solution) -> ErrorFacts:
    source = solution
    while source.uses_stand_in and source.stand_in is not None:
        source = source.stand_in
    method, sample = source.method, source.problem.sample
    return ErrorFacts(
        kind=method.se,
        is_cluster_robust=sample.ignores_clusters and method.se in ("robust.huber.white", "robust.sem"),
        information=_information(source),
        has_structured_weights=method.discrepancy.name in ("ML", "GLS"),
        is_at_uncorrected=source is not solution and not solution.method.is_maximum,
    )


def _information(solution: Solution) -> str | None:
    method = solution.method
    if solution.estimate.vcov is not None and method.se == "standard":
        return "restricted"
    if method.has_staged_errors:
        return "all stages"
    return None if method.se in ("none", "bootstrap", "jackknife") else method.information


def _interval_kind(method: Method) -> IntervalKind:
    if method.intervals == "wald":
        return "bootstrap" if method.se == "bootstrap" else "wald"
    if method.intervals == "calibrated":
        return "calibrated profile"
    return "profile likelihood" if method.discrepancy.is_likelihood else "scaled profile"


def _resampling_facts(solution: Solution) -> ResamplingFacts | None:
    if (refits := solution.estimate.refits) is None:
        return None
    return ResamplingFacts(
        kind=refits.plan.kind, n_requested=len(refits.thetas), n_successful=len(refits.successes), seed=refits.plan.seed
    )


def _needs_small_sample(solution: Solution) -> bool:
    """Whether to recommend small_sample=True: it applies, is not yet in use, and the cases are few for the model."""
    method, sample = solution.method, solution.problem.sample
    applies = takes_rbm(solution.problem) or (
        not sample.kind.has_normal_theory and method.discrepancy.diagonal is not None
    )
    if method.small_sample or method.intervals == "calibrated" or not applies:
        return False
    n_thresholds = len({row.free for row in solution.model.table.rows if row.op == "|"} - {0})
    n_parameters = n_unit_parameters(solution) - n_thresholds
    n_units = sum(group.cases.n_units for group in sample.groups if group.cases)
    return 0 < n_units < min(max(_FEW_CASES, _FEW_PER_PARAMETER * n_parameters), _PLENTY)

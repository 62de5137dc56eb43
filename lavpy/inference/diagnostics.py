"""What is wrong or doubtful about a solution, in words that name the parameters and a next step."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from lavpy.errors import listing, sentences
from lavpy.estimators.advice import suitable_bounds, try_irbm
from lavpy.estimators.collinearity import TOO_COLLINEAR_FOR_STEP, centring_advice
from lavpy.inference.absent_categories import describe_absences
from lavpy.inference.cluster_trouble import beyond_the_unrestricted_model, few_clusters
from lavpy.inference.exploratory_trouble import exploratory_findings
from lavpy.inference.inspection import modelled_residual_cov
from lavpy.inference.model_tests.bollen_stine import bollen_stine
from lavpy.inference.model_tests.chi_square import degrees_of_freedom
from lavpy.inference.quantities import estimated_values, resampled_values
from lavpy.inference.results import Finding
from lavpy.inference.sam.findings import sam_findings
from lavpy.inference.solution import Solution
from lavpy.model.markers import signed_restrictions, weak_markers
from lavpy.model.reporting import reported_values
from lavpy.numerics.constrained import violated


@np.errstate(all="ignore")
def diagnose(solution: Solution) -> tuple[Finding, ...]:
    if not solution.estimate.converged:
        causes = (
            exploratory_findings,
            _identification,
            sam_findings,
            few_clusters,
            _weak_markers,
            _correction_cautions,
        )
        return (Finding(_failure(solution)), *(finding for check in causes for finding in check(solution)))
    checks = (
        _identification,
        sam_findings,
        exploratory_findings,
        _variances,
        _bounds,
        _broken_equalities,
        _standard_errors,
        few_clusters,
        beyond_the_unrestricted_model,
        _weak_markers,
        _arbitrary_directions,
        _correction_cautions,
        _profile_without_maximum,
        _definitions,
        _refits,
    )
    caveats = (Finding(caveat, inadmissible=False) for caveat in solution.estimate.caveats)
    findings = [finding for check in checks for finding in check(solution)]
    return (*findings, *_rounding_in_rbm(solution, findings), *caveats)


def _failure(solution: Solution) -> str:
    """Why the fit failed. If an uncentred product defeats RBM, this replaces the estimator's misleading guess."""
    failure, advice = solution.estimate.failure, centring_advice(solution.problem)
    if advice and solution.method.corrects_unconditionally:
        return f"{solution.method.estimator} cannot be computed here, so the values shown are not estimates. {advice}"
    return sentences(failure, advice)


def _rounding_in_rbm(solution: Solution, earlier: list[Finding]) -> Iterator[Finding]:
    advice = (
        centring_advice(solution.problem, TOO_COLLINEAR_FOR_STEP) if solution.method.corrects_unconditionally else ""
    )
    if advice and not any(advice in finding.message for finding in earlier):
        yield Finding(f"The {solution.method.estimator} correction is inaccurate here. {advice}", inadmissible=False)


def _identification(solution: Solution) -> Iterator[Finding]:
    excess = -degrees_of_freedom(solution) if solution.problem.sample.kind.has_moments else 0
    # A two-level search that runs away ends where a cluster's covariance matrix is singular, and the information too.
    ran_away = solution.problem.sample.kind.models_clusters and not solution.estimate.converged
    if (ran_away or not solution.unidentified.any()) and excess <= 0:
        return
    names = solution.problem.names(solution.unidentified)
    if excess <= 0 and (product := _uncentred_product(solution)):
        yield Finding(
            f"The product '{product}' is nearly a multiple of one of its variables, since the other's mean is far from "
            f"zero. Rounding then leaves {listing(names, 12)} undetermined, and there are no standard errors. "
            "Centre that variable."
        )
        return
    if excess <= 0 and (advice := centring_advice(solution.problem, TOO_COLLINEAR_FOR_STEP)):
        yield Finding(f"The data do not determine {listing(names, 12)}, so there are no standard errors. {advice}")
        return
    noun = "parameters" if excess > 1 else "parameter"
    yield Finding(
        sentences(
            "The model is not identified, so its estimates are arbitrary and have no standard errors.",
            f"It has {excess} more free {noun} than the data have moments." if excess > 0 else "",
            f"The data cannot determine {listing(names, 12)}." if names else "",
            "Fix or equate some of these. Every factor needs a scale (a fixed loading or variance), "
            "and three indicators unless it is related to other variables.",
            "If a variable's mean is huge beside its spread, centre it."
            if (solution.unidentified & solution.model.is_intercept).any()
            else "",
        )
    )


def _uncentred_product(solution: Solution) -> str:
    """The product term, if any, that has an undetermined parameter and a variable with a mean beyond 100 SDs."""
    rows, samples = solution.model.free_rows, solution.problem.sample.descriptives
    far_from_zero = {
        name
        for roles, sample in zip(solution.model.table.roles, samples, strict=True)
        for name, mean, variance in zip(roles.observed, sample.mean, sample.cov.diagonal(), strict=True)
        if mean**2 > 100**2 * variance
    }
    ends = (end for i in np.flatnonzero(solution.unidentified) for end in (rows[i].lhs, rows[i].rhs))
    return next((end for end in ends if ":" in end and not far_from_zero.isdisjoint(end.split(":"))), "")


def _remedy(solution: Solution, for_ml: str) -> str:
    """What to do about estimates outside the parameter space."""
    correction = solution.method.correction
    if correction is None or correction.is_maximum:
        return for_ml
    if advice := centring_advice(solution.problem):
        return advice
    cause = f"The {correction.name} correction is not held inside the parameter space."
    return sentences(cause, try_irbm(solution.problem) or for_ml)


def _variances(solution: Solution) -> Iterator[Finding]:
    rows = solution.model.table.rows
    values = reported_values(solution.model, solution.theta[None])[0, : len(rows)].tolist()
    negative = [row for row, value in zip(rows, values, strict=True) if value < 0 and row.is_variance]
    if negative:
        bounds = suitable_bounds(solution.problem)
        advice = f"; in a small sample, try {bounds}" if bounds else ""
        remedy = _remedy(solution, f"Check the model for misspecification{advice}.")
        yield Finding(f"A variance is negative (a Heywood case): {listing(negative)}. {remedy}")
    elif impossible := list(_impossible_covariances(solution)):
        if any(are_factors for _, are_factors in impossible):
            remedy = _remedy(solution, "Factors this alike may be one factor; otherwise drop or bound the covariance.")
        else:
            remedy = _remedy(solution, "Check the model for misspecification, or drop the covariance.")
        described = "; ".join(text for text, _ in impossible)
        yield Finding(f"The covariance matrix is not positive definite: {described}. {remedy}")
    if not solution.evaluated.has_value:
        yield Finding(
            "The implied covariance matrix of the observed variables is not positive definite, "
            f"so the likelihood and the fit measures are undefined. {_remedy(solution, '')}"
        )


def _impossible_covariances(solution: Solution) -> Iterator[tuple[str, bool]]:
    """A description of each block's impossible covariances, and whether the cause is that factors are too alike."""
    table = solution.model.table
    for block, template, implied in zip(table.blocks, solution.model.templates, solution.implied, strict=True):
        where = f" in group {block.group}" if len(table.groups) > 1 else ""
        where += f" at level {block.level}" if "level" in table.keys_of(block) else ""
        cov = modelled_residual_cov(solution, block.number)
        related = np.flatnonzero((cov != 0).sum(axis=1) > (cov.diagonal() != 0))
        if not len(related):
            continue
        scale = np.sqrt(
            np.maximum(cov.diagonal()[related], 1e-20 * np.abs(implied.cov[0].diagonal()[related]) + 1e-200)
        )
        correlations = cov[related[:, None], related] / scale / scale[:, None]
        if not lapack.dpotrf(correlations + 1e-8 * np.eye(len(related)))[1]:
            continue
        names = [template.nodes[node] for node in related]
        i, j = np.unravel_index(np.abs(np.triu(correlations, 1)).argmax(), correlations.shape)
        factors = set(block.roles.latent) - set(block.roles.products)
        if abs(correlations[i, j]) > 1e6:
            yield f"'{names[i]}' and '{names[j]}' covary although one of them has no variance{where}", False
        elif abs(correlations[i, j]) > 1:
            text = f"the correlation in '{names[i]} ~~ {names[j]}' is {correlations[i, j]:.3f}{where}"
            yield text, factors.issuperset((names[i], names[j]))
        else:
            weights = np.abs(np.linalg.eigh(correlations)[1][:, 0])
            involved = [name for name, weight in zip(names, weights, strict=True) if weight > 0.1]
            yield (
                f"the correlations among {listing(involved)} cannot hold together{where}",
                factors.issuperset(involved),
            )


def _bounds(solution: Solution) -> Iterator[Finding]:
    model, theta = solution.model, solution.theta
    if solution.restrictions.on_bound.any():
        automatic = "Check the model, or see where the estimate would go with bounds='none'."
        written = "Standard errors treat it as fixed at the bound that the model gives it."
        yield Finding(
            f"An estimate lies on its bound: {listing(solution.problem.names(solution.restrictions.on_bound))}. "
            f"Tests and intervals are only approximate. {written if solution.restrictions.held.any() else automatic}"
        )
    if (
        model.constraints is not None
        and (binding := solution.restrictions.active & model.constraints.is_inequality).any()
    ):
        yield Finding(
            f"The estimate lies on or beyond the edge of {model.constraints.names(binding)}. Standard errors treat "
            "that as an equality, and tests and intervals are only approximate.",
            inadmissible=False,
        )
    is_heywood_case = model.is_variance & (theta < 0)  # which has a warning of its own
    outside = ((theta < model.lower) | (theta > model.upper)) & ~is_heywood_case
    if outside.any():
        yield Finding(
            f"An estimate lies outside its bounds: {listing(solution.problem.names(outside))}. {_remedy(solution, '')}"
        )


def _broken_equalities(solution: Solution) -> Iterator[Finding]:
    constraints = solution.model.constraints
    if constraints is None or not solution.method.corrects_by_refits:
        return
    if (broken := violated(constraints, solution.theta[None])[0] & ~constraints.is_inequality).any():
        yield Finding(
            f"The {solution.method.estimator} corrects each parameter by itself, so the estimates no longer meet "
            f"the nonlinear constraint {constraints.names(broken)}. The uncorrected ones do.",
            inadmissible=False,
        )


def _standard_errors(solution: Solution) -> Iterator[Finding]:
    method = solution.method
    if not solution.has_standard_errors:
        return
    missing = ~(solution.compact_vcov.diagonal() >= 0)
    if missing.any():
        usual_advice = "Simplify the model." if method.information == "expected" else "Try information='expected'."
        remedy = centring_advice(solution.problem) or _remedy(solution, usual_advice)
        yield Finding(
            f"The {method.information} information matrix is singular or indefinite, so there is no standard error "
            f"for {listing(solution.problem.names(missing))}. {remedy}"
        )
    elif solution.uses_stand_in and solution.stand_in is not None:
        if method.is_maximum:
            source = "come from the expected information"
        elif solution.stand_in.uses_stand_in:
            source = "are those at the ML estimate, from the expected information"
        else:
            source = "are those at the ML estimate"
        problem = f"The Hessian is not positive definite at the {method.estimator} estimate"
        advice = centring_advice(solution.problem) or ("" if method.estimator == "iRBM" else try_irbm(solution.problem))
        yield Finding(sentences(f"{problem}, so the standard errors {source}.", advice), inadmissible=False)


def _weak_markers(solution: Solution) -> Iterator[Finding]:
    # Where the optimizer ran away, its last point says less about the indicators than the start does.
    model = solution.model
    matrices = (
        solution.implied if solution.estimate.converged else [t.implied(model.start[None]) for t in model.templates]
    )
    for _, row, strength, better in weak_markers(model, matrices):
        yield Finding(
            f"'{row.rhs}' sets the scale of '{row.lhs}', but is a weak indicator of it (standardized loading "
            f"{strength:.2f}), which makes the estimates unstable. List '{better}' first, or pass std_lv=True.",
            inadmissible=False,
        )


def _arbitrary_directions(solution: Solution) -> Iterator[Finding]:
    for row, factor, positive in signed_restrictions(solution.model, solution.implied):
        yield Finding(
            f"'{row}' is fixed or bounded, so the fit depends on the direction of '{factor}', whose indicators point "
            f"both ways. It now points with {listing(positive)}. If that is not what you mean, list one of the others "
            "first, or reverse these items in the data.",
            inadmissible=False,
        )


def _correction_cautions(solution: Solution) -> Iterator[Finding]:
    correction = solution.method.correction
    if correction and correction.cautions and solution.evaluated.has_value:
        cautions = correction.cautions(solution.problem, solution.estimate, solution.method.tuning)
        yield from (Finding(text, inadmissible=False) for text in cautions)


def _profile_without_maximum(solution: Solution) -> Iterator[Finding]:
    if solution.method.intervals != "wald" and not solution.uncorrected.estimate.converged:
        yield Finding(
            "The intervals and p-values follow the uncorrected likelihood, which has no maximum here: it keeps rising "
            "towards extreme values. So they cannot be trusted. Simplify the model, or set its scales in another way.",
            inadmissible=False,
        )


def _definitions(solution: Solution) -> Iterator[Finding]:
    definitions = solution.model.table.definitions
    if definitions:
        values = estimated_values(solution)[-len(definitions) :]
        if undefined := [d.lhs for d, value in zip(definitions, values, strict=True) if not np.isfinite(value)]:
            yield Finding(
                f"The definition of {listing(undefined)} has no finite value at the estimates. "
                "Look for a division by zero, or the root or logarithm of a negative number.",
                inadmissible=False,
            )


def _refits(solution: Solution) -> Iterator[Finding]:
    if solution.method.test == "bollen.stine":
        _, n_successful, n_requested = bollen_stine(solution)
        if n_successful < n_requested:
            failed = f"{n_requested - n_successful} of the {n_requested} Bollen-Stine refits failed"
            yield Finding(f"{failed}. They are left out of its p-value.", inadmissible=False)
    refits, table = solution.estimate.refits, solution.model.table
    if refits is None:
        return
    if refits.n_failed:
        consequence = "They are left out" if refits.is_usable else "That leaves no standard errors"
        bounds = suitable_bounds(solution.problem)
        advice = f"Unless a variable is constant in those resamples, {bounds} prevents most failures." if bounds else ""
        yield Finding(sentences(refits.describe_failures(), f"{consequence}.", advice), not refits.is_usable)
    if text := describe_absences(solution.problem.sample, refits.plan):
        yield Finding(text, inadmissible=False)
    if table.definitions and refits.is_usable:
        gaps = np.isnan(resampled_values(solution, "raw")[:, len(table.rows) :]).sum(axis=0)
        for definition, count in zip(table.definitions, gaps, strict=True):
            if count:
                yield Finding(
                    f"'{definition.lhs}' has no finite value in {count} refits, which are left out for it.", False
                )

"""What the user must be warned of in SAM alone."""

from collections.abc import Iterator

import numpy as np

from lavpy.errors import listing
from lavpy.inference.inspection import correlations
from lavpy.inference.results import Finding
from lavpy.inference.sam.solution import SamSolution
from lavpy.inference.solution import Solution
from lavpy.model.sam.parts import unstated_pairs

_NOTABLE, _CLEAR = 0.1, 3.0  # a correlation, and its z-value


def sam_findings(solution: Solution) -> Iterator[Finding]:
    if not isinstance(solution, SamSolution):
        return
    first, part = solution.first, solution.steps.first.part
    if first.unidentified.any():
        yield Finding(
            "SAM needs each measurement block to be identified by itself. Put a factor with too few indicators in a "
            "block with a related one, by mm_list."
        )
    of_factors = first.restrictions.on_bound & ~np.isin(np.arange(len(first.theta)), part.own)
    latent = {name for roles in first.model.table.roles for name in roles.latent}
    if rows := [row for row, flag in zip(first.model.free_rows, of_factors, strict=True) if flag and row.lhs in latent]:
        yield Finding(
            f"In its measurement block, {listing(rows)} lies on a bound. Tests and intervals are only approximate. "
            "List a stronger indicator first, or compare with bounds='none'."
        )
    if solution.is_local and solution.reached_second:
        yield from _shrinkage(solution)
        yield from _unstated_correlations(solution)
        yield from _unscored_cases(solution)


def _shrinkage(solution: SamSolution) -> Iterator[Finding]:
    steps = solution.steps
    for mapping, moments in zip(steps.mappings, steps.moments, strict=True):
        error, _, of_products = moments.multipliers
        n = mapping.group.n if moments.scores is None else moments.scores.n_cases[0]
        if (share := (error if of_products is None else of_products)[0]) < 1 - steps.settings.alpha_share(n) - 1e-12:
            where = mapping.group.outline.where
            yield Finding(
                f"Fuller's correction allows for only {share:.1%} of the measurement error{where}, to keep the "
                "structural variables' covariance matrix positive definite. Some factors are nearly the same, or "
                "poorly measured for so few cases.",
                inadmissible=False,
            )


def _unstated_correlations(solution: SamSolution) -> Iterator[Finding]:
    pairs = dict[str, None]()
    for block, group in zip(solution.model.table.blocks, solution.second.problem.sample.groups, strict=True):
        correlation = correlations(group.descriptives[0].cov)
        for lhs, rhs in unstated_pairs(block):
            if abs(correlation[group.names.index(lhs), group.names.index(rhs)]) > max(_NOTABLE, _CLEAR / group.n**0.5):
                pairs[f"{lhs} ~~ {rhs}"] = None
    if pairs:
        yield Finding(
            f"The model lacks {listing(pairs)}, but these predictors are correlated. Local SAM allows for that in the "
            "coefficients, but not in standardized estimates, R-squared or two-step standard errors. "
            "Pass auto_cov_x=True, or add the covariances.",
            inadmissible=False,
        )


def _unscored_cases(solution: SamSolution) -> Iterator[Finding]:
    n, moments = solution.problem.sample.n, solution.steps.moments
    n_scored = sum(latent.scores.n_cases[0] for latent in moments if latent.scores)
    if solution.steps.has_products and (lost := n - round(n_scored)):
        yield Finding(
            f"{lost} of the {n} cases lack a structural variable, or all indicators of a factor. They count for the "
            "measurement, but not for the structural part of a model with latent products.",
            inadmissible=False,
        )

"""What goes wrong with exploratory blocks in particular."""

from collections.abc import Iterator

import numpy as np

from lavpy.errors import listing
from lavpy.estimators.advice import suitable_bounds
from lavpy.inference.quantities import resampled_values
from lavpy.inference.results import Finding
from lavpy.inference.solution import Solution
from lavpy.model.reporting import reported_values
from lavpy.model.rotating import FactorSet
from lavpy.partable.exploratory import describe_most_factors, most_factors
from lavpy.support.arrays import Floats

_SALIENT = 0.2  # standardized loading


def exploratory_findings(solution: Solution) -> Iterator[Finding]:
    if (rotation := solution.model.rotation) is None:
        return
    is_solved = solution.estimate.converged and not solution.unidentified.any()
    standardized = reported_values(solution.model, solution.theta[None], "std.all")[0]
    for factor_set in rotation.sets:
        if is_solved:
            yield from _ambiguous_rotation(factor_set)
            yield from _thin_factors(factor_set, standardized)
        else:
            yield from _too_many_factors(solution, factor_set, standardized)
    if is_solved:
        yield from _heywood_cases(solution, rotation.sets)
        yield from _unrotated_refits(solution)


def _too_many_factors(solution: Solution, factor_set: FactorSet, standardized: Floats) -> Iterator[Finding]:
    block = factor_set.blocks[0]
    p, m = factor_set.loadings.shape
    if m > most_factors(p):
        yield Finding(f"{block} has too many factors for its items. {describe_most_factors(p)}")
    elif negative := [
        item for item, i in zip(block.items, factor_set.residuals[0], strict=True) if standardized[i] < 0
    ]:
        advice = "Try fewer factors, or bounds='pos.var'" if suitable_bounds(solution.problem) else "Try fewer factors"
        yield Finding(f"In {block}, the unique variance of {listing(negative)} is negative (a Heywood case). {advice}.")


def _ambiguous_rotation(factor_set: FactorSet) -> Iterator[Finding]:
    block, reference = factor_set.blocks[0], factor_set.reference
    assert reference is not None
    if not reference.is_isolated:
        yield Finding(
            f"The rotation of {block} is not determined: many are equally good, so its rotated values are arbitrary "
            "and have no standard errors. A target needs, in each column, one value fewer than there are factors."
        )
    elif rival := reference.rival:
        yield Finding(
            f"The rotation of {block} has several near-equal optima: the criterion is {reference.value:.4g} here and "
            f"{rival.value:.4g} at another, whose standardized loadings differ by up to {rival.difference:.2f}. "
            "Standard errors and intervals do not allow for that. Compare other rotations, or use a target.",
            inadmissible=False,
        )


def _thin_factors(factor_set: FactorSet, standardized: Floats) -> Iterator[Finding]:
    block = factor_set.blocks[0]
    counts = (np.abs(standardized[factor_set.loadings]) >= _SALIENT).sum(axis=0)
    thin = [name for name, count in zip(block.factors, counts, strict=True) if count < 2]
    if thin and len(counts) > 1 and factor_set.rotator.settings.method != "none":
        yield Finding(
            f"{block} may have too many factors: {listing(thin)} has fewer than two standardized loadings of "
            f"{_SALIENT} or more.",
            inadmissible=False,
        )


def _heywood_cases(solution: Solution, sets: tuple[FactorSet, ...]) -> Iterator[Finding]:
    """Warn of unique variances that a bound has stopped at 0. Negative ones get the warning that any model gets."""
    rows, theta = solution.model.table.rows, solution.theta
    free = (rows[i] for factor_set in sets for i in factor_set.residuals.ravel() if rows[i].free)
    if stopped := [row for row in free if theta[row.free - 1] == solution.model.lower[row.free - 1] == 0]:
        yield Finding(
            f"A unique variance is 0 (a Heywood case): {listing(stopped)}. The usual causes are too many factors, "
            "a factor with only one or two good items, and too few cases."
        )


def _unrotated_refits(solution: Solution) -> Iterator[Finding]:
    refits = solution.estimate.refits
    if refits is not None and refits.is_usable:
        draws = resampled_values(solution, "raw")[:, : len(solution.model.table.rows)]
        if count := np.isnan(draws).any(axis=1).sum():
            message = f"The rotation failed in {count} of the {len(draws)} refits, which are left out for its values."
            yield Finding(message, inadmissible=refits.plan.kind == "jackknife" or 2 * count > len(draws))

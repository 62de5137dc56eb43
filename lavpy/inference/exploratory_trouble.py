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
    for own in rotation.sets:
        if is_solved:
            yield from _of_rotation(own)
            yield from _thin_factors(own, standardized)
        else:
            yield from _too_many_factors(solution, own, standardized)
    if is_solved:
        yield from _heywood_cases(solution, rotation.sets)
        yield from _unrotated_refits(solution)


def _too_many_factors(solution: Solution, own: FactorSet, standardized: Floats) -> Iterator[Finding]:
    block = own.blocks[0]
    p, m = own.loadings.shape
    if m > most_factors(p):
        yield Finding(f"{block} has too many factors for its items. {describe_most_factors(p)}")
    elif lost := [item for item, i in zip(block.items, own.residuals[0], strict=True) if standardized[i] < 0]:
        advice = "Try fewer factors, or bounds='pos.var'" if suitable_bounds(solution.problem) else "Try fewer factors"
        yield Finding(f"In {block}, the unique variance of {listing(lost)} is negative (a Heywood case). {advice}.")


def _of_rotation(own: FactorSet) -> Iterator[Finding]:
    block, reference = own.blocks[0], own.reference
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


def _thin_factors(own: FactorSet, standardized: Floats) -> Iterator[Finding]:
    block, counts = own.blocks[0], (np.abs(standardized[own.loadings]) >= _SALIENT).sum(axis=0)
    thin = [name for name, count in zip(block.factors, counts, strict=True) if count < 2]
    if thin and len(counts) > 1 and own.rotator.settings.method != "none":
        yield Finding(
            f"{block} may have too many factors: {listing(thin)} has fewer than two standardized loadings of "
            f"{_SALIENT} or more.",
            inadmissible=False,
        )


def _heywood_cases(solution: Solution, sets: tuple[FactorSet, ...]) -> Iterator[Finding]:
    """Negative variances are reported for any model. These are the ones that a bound has stopped."""
    rows, theta = solution.model.table.rows, solution.theta
    free = (rows[i] for own in sets for i in own.residuals.ravel() if rows[i].free)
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

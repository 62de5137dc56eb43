"""The distributions that the root of a likelihood ratio is referred to. docs/intervals-and-tests.md derives them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from lavpy.inference.sensitivity import Sensitivity
from lavpy.inference.solution import Solution, remembered
from lavpy.support.arrays import Floats

NORMAL, LEAST_DF = 1e12, 2.0  # degrees of freedom
_TRUSTED_DF = 12.0  # beyond these, a quantity's own sandwich variance takes over from the pooled kurtosis


class Reference(NamedTuple):
    """The root, signed like the ML estimate less the true value, is `shift` plus `scales` times Student's t.

    The arrays have a column for each quantity. Of several rows, the one with the longest tail counts.
    """

    shift: Floats
    scales: Floats
    df: Floats

    def cutoffs(self, level: float) -> Floats:
        """(2, quantities): how far the root may rise towards the lower and the upper limit."""
        reach = (self.scales * scipy.special.stdtrit(self.df, (1 + level) / 2)).max(axis=0)
        return np.maximum([reach + self.shift, reach - self.shift], 0.03)

    def tests(self, roots: Floats, n_restrictions: int = 1) -> tuple[Floats, Floats]:
        """The normal deviates that are as extreme, and the two-sided p-values. Several restrictions turn t into F."""
        distance = np.abs(roots - self.shift) / self.scales
        if n_restrictions == 1:
            tail = scipy.special.stdtr(self.df, -distance).max(axis=0)
        else:
            tail = scipy.special.fdtrc(n_restrictions, np.minimum(self.df, 1e7), distance**2 / n_restrictions)
            tail = tail.max(axis=0) / 2
        deviates = np.where(tail > 0, -scipy.special.ndtri(tail), distance.min(axis=0))
        return np.sign(roots - self.shift) * deviates, 2 * tail


def plain_reference(sensitivity: Sensitivity) -> Reference:
    """The standard normal. Where the likelihood is not trusted for the standard errors, the sandwich scales it."""
    solution, ratio = sensitivity.solution, np.ones(len(sensitivity.quantities))
    sample, is_robust = solution.problem.sample, solution.method.se.startswith(("robust", "boot", "jack"))
    if is_robust or sample.ignores_clusters or sample.design.sampling_weights is not None:
        ratio = _variance_ratio(sensitivity, [n / (n - 1) for n in map(len, sensitivity.influence)])
    return Reference(0 * ratio, np.sqrt(ratio)[None], np.full((1, len(ratio)), NORMAL))


def calibrated_reference(sensitivity: Sensitivity) -> Reference:
    """The longer-tailed of two references: one from theory at this sample size, and one from the cases' influence."""
    sizes, shares = _sizes(sensitivity.solution), sensitivity.shares_of_blocks
    influence, se = np.concatenate(sensitivity.influence), sensitivity.errors
    ratio = _variance_ratio(sensitivity, _unit_factors(sensitivity.solution))
    # Satterthwaite's degrees of freedom for the sum of the squared influences
    unsteadiness = sum(len(in_group) * (in_group**2).var(axis=0) for in_group in sensitivity.influence)
    df = 2 * (influence**2).sum(axis=0) ** 2 / np.maximum(unsteadiness, 1e-300)
    df = np.clip(df, LEAST_DF, 1 / (1 / np.array([size.spare_units for size in sizes]) @ shares**2))
    # A sample that happens to lack one variable's outliers looks normal in it, so the others' kurtosis counts too.
    borrowed = _pooled_kurtosis(sensitivity.solution) * _exposure(sensitivity) * np.minimum(_TRUSTED_DF / df, 1.0)
    expected = np.array([size.inflation for size in sizes]) @ shares * (1 + borrowed)
    skewness = (influence**3).sum(axis=0) / np.maximum((influence**2).sum(axis=0) ** 1.5, 1e-300)
    shift = sensitivity.response_to_scales([-size.leverages for size in sizes]) / se - skewness / 2
    return Reference(shift, np.sqrt([expected, ratio]), np.array([np.full(len(df), NORMAL), df]))


def _variance_ratio(sensitivity: Sensitivity, factors: Sequence[float]) -> Floats:
    """The sandwich variance over the model-based one, with a factor for each group."""
    by_group = np.array([(in_group**2).sum(axis=0) for in_group in sensitivity.influence])
    return np.array(factors) @ by_group / sensitivity.variances


def _exposure(sensitivity: Sensitivity) -> Floats:
    """The share of a quantity's variance that comes from the residuals' mean squares, and so grows with kurtosis."""
    return np.minimum(sensitivity.variance_from_scales / sensitivity.variances, 1.0)


@remembered
def _pooled_kurtosis(solution: Solution) -> float:
    """Half the excess kurtosis that would explain the free variances' sandwich errors, if all residuals shared it."""
    rows = solution.model.table.rows
    firsts = {row.free: position for position, row in enumerate(rows) if row.free and row.is_variance}
    if not firsts:
        return 0.0
    variances = Sensitivity(solution, "raw", np.array(list(firsts.values())))
    ratios = _variance_ratio(variances, _unit_factors(solution))
    return float(np.clip(np.nansum(ratios - 1) / max(np.nansum(_exposure(variances)), 1.0), 0.0, None))


class _Size(NamedTuple):
    """The degrees of freedom that a block spends on estimating its means and paths."""

    leverages: Floats  # for each node, the number of coefficients in its equation over the cases that show it
    inflation: float  # of the squared root; for a regression slope it is nearly exact
    units: int  # clusters, or else cases
    spare_units: float


def _unit_factors(solution: Solution) -> list[float]:
    """Each group's ratio of units to spare units. The independent units are those of its last level."""
    sizes = (_sizes(solution)[blocks[-1].number] for blocks in solution.model.table.groups)
    return [size.units / size.spare_units for size in sizes]


@remembered
def _sizes(solution: Solution) -> list[_Size]:
    model, sizes = solution.model, []
    uses = np.bincount([row.free for row in model.table.rows])[1:]
    for block in solution.problem.likelihood.blocks:
        template, cases, observed = block.template, block.cases, block.moments.observed
        # A level has no cases of its own, and no weights.
        counts = block.moments.counts[0] if cases is None else np.array([r.stop - r.start for r in cases.patterns])
        paths, n = template.slots[template.is_path[template.slots]], int(counts.sum())
        coefficients = np.bincount(template.target[paths], 1 / uses[template.parameter[paths]], len(template.nodes))
        coefficients = coefficients + (not template.has_means)
        shown = np.full(len(template.nodes), float(n))
        if observed is not None:
            shown[: template.n_observed] = counts @ observed
        used = min(((coefficients + 1) / shown).max(), 1 - LEAST_DF / n)  # the residual variance counts as one more
        unevenness = 1.0 if cases is None or cases.weights is None else float(np.mean(cases.weights**2))
        units = n if cases is None else cases.n_units
        spare_units = max(units - used * n, LEAST_DF)
        sizes.append(_Size(coefficients / shown, unevenness * n / (n - used * n - 0.5), units, spare_units))
    return sizes

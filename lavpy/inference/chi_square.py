"""Tests of the model against the unrestricted one."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from lavpy.arrays import Floats
from lavpy.data.patterns import coverage
from lavpy.data.sample import Moments
from lavpy.inference.covariance import inverse_information
from lavpy.inference.moment_space import GroupMoments
from lavpy.inference.solution import Solution, remembered
from lavpy.numerics.least_squares import weigh
from lavpy.numerics.likelihood import BlockEvaluation
from lavpy.numerics.linalg import invert
from lavpy.numerics.subsets import sum_matrices


@dataclass(frozen=True)
class ChiSquare:
    """A test statistic with its degrees of freedom."""

    stat: float
    df: float
    by_group: tuple[float, ...] = ()

    @property
    def pvalue(self) -> float:
        return float(scipy.special.chdtrc(self.df, self.stat)) if self.df > 0 else math.nan


def degrees_of_freedom(solution: Solution) -> int:
    """The moments that the data inform about, less the free parameters."""
    n_moments = 0
    for layout, group in zip(solution.problem.layouts, solution.problem.sample.groups, strict=True):
        never_together = 0 if group.moments.observed is None else (coverage(group.moments)[layout.pairs] == 0).sum()
        n_moments += layout.size - int(never_together)
    return n_moments - solution.n_parameters


def normal_log_likelihood(moments: Moments, mean: Floats | None, cov: Floats, kept: object = True) -> float:
    """Of a sample's variables marked `kept`. Without a `mean`, the sample's own is used."""
    seen = np.ones((1, len(cov)), dtype=bool) if moments.observed is None else moments.observed
    seen = seen & np.asarray(kept)
    both = seen[:, :, None] & seen[:, None, :]
    precision, log_determinant = invert(np.where(both, cov, np.eye(len(cov))))
    gap = np.zeros(seen.shape) if mean is None else moments.means[0] - mean
    distance = (precision * both * (moments.covs[0] + gap[:, :, None] * gap[:, None, :])).sum(axis=(1, 2))
    return float(-moments.counts[0] @ (seen.sum(axis=1) * math.log(2 * math.pi) + log_determinant + distance) / 2)


def _test(solution: Solution, by_group: list[float]) -> ChiSquare:
    df = degrees_of_freedom(solution)
    shares = np.maximum(by_group, 0.0) if df >= 0 and solution.estimate.converged else np.full(len(by_group), np.nan)
    return ChiSquare(float(shares.sum()), df, tuple(shares.tolist()))


@remembered
def standard_test(solution: Solution) -> ChiSquare:
    """The likelihood ratio, or the minimum of the least-squares function."""
    if solution.problem.discrepancy != "ML":
        return _test(solution, [float(g.residual @ weigh(g.weights, g.residual)) for g in solution.group_moments])
    pairs = zip(solution.problem.sample.groups, solution.likelihood.blocks, strict=True)
    return _test(
        solution, [2 * (normal_log_likelihood(g.moments, g.mean, g.cov) - b.log_likelihood[0]) for g, b in pairs]
    )


def has_chi_square_distribution(solution: Solution) -> bool:
    """Whether the standard test has one. With diagonal weights it does not."""
    return solution.problem.discrepancy not in ("ULS", "DWLS")


def reference_test(solution: Solution) -> ChiSquare:
    """What fit indices rest on: as in lavaan, Browne's test if continuous data's standard one has no distribution."""
    return (
        standard_test(solution)
        if has_chi_square_distribution(solution) or solution.method.is_scaled or solution.problem.sample.categories
        else browne_test(solution)
    )


@remembered
def browne_test(solution: Solution) -> ChiSquare:
    """Browne's (1984) test of the residuals, weighted by the sampling variance that the standard errors assume."""
    robust = solution.method.se == "robust.sem"
    weights = (invert(g.robust_variance)[0] if robust else g.normal_information for g in solution.group_moments)
    return _residual_test(solution, list(map(_weighted_residuals, solution.group_moments, weights)))


@remembered
def model_based_browne_test(solution: Solution) -> ChiSquare:
    """Browne's test with normal-theory weights from the implied moments: the reweighted least-squares statistic."""
    if solution.problem.discrepancy == "ML" and not solution.problem.sample.is_fiml:
        return _residual_test(solution, list(map(_normal_residuals, solution.likelihood.blocks)))
    return _residual_test(solution, [_weighted_residuals(g, g.implied_information) for g in solution.group_moments])


def _residual_test(solution: Solution, parts: list[tuple[float, Floats, Floats]]) -> ChiSquare:
    """What is left of rᵀWr when the parameters have removed all they can. Each group gives rᵀWr, ΔᵀWr and ΔᵀWΔ."""
    _, pull, information = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    step = inverse_information(information, solution.basis) @ pull
    return _test(solution, [square - 2 * own_pull @ step + step @ own @ step for square, own_pull, own in parts])


def _weighted_residuals(group: GroupMoments, weights: Floats) -> tuple[float, Floats, Floats]:
    weighted = group.residual @ weights
    return float(weighted @ group.residual), weighted @ group.jacobian, group.jacobian.T @ weights @ group.jacobian


def _normal_residuals(block: BlockEvaluation) -> tuple[float, Floats, Floats]:
    """The same under ML with complete data, without forming W."""
    p, precision, n, slots = block.block.template.n_observed, block.precision[0, 0], block.counts.item(), block.slots
    residual = precision @ (block.block.moments.covs[0, 0] - block.implied.cov[0, :p, :p])
    square = np.vdot(residual, residual.T) / 2
    if block.mean_gap is not None:
        square += (block.mean_gap[0, 0].T @ precision @ block.mean_gap[0, 0]).item()
    # The score also holds the squared residuals of the means.
    gap = (block.mean_x - block.m)[0, 0, :, 0]
    return (
        n * square,
        slots.parameters.widened(block.score()[0] - n * slots.to_parameters(gap[slots.u] * gap[slots.v])),
        sum_matrices([(slots.parameters, block.expected_information()[0])]),
    )

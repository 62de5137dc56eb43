"""The Bollen-Stine test: the model's statistic against its bootstrap distribution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lavpy.arrays import Floats
from lavpy.data.sample import Group
from lavpy.estimators.estimate import Problem
from lavpy.estimators.refits import ml_refits
from lavpy.inference.chi_square import standard_test
from lavpy.inference.residuals import implied_moments
from lavpy.inference.solution import Solution, remembered
from lavpy.numerics.linalg import invert


class BollenStine(NamedTuple):
    pvalue: float
    n_successful: int
    n_requested: int


@remembered
def bollen_stine(solution: Solution) -> BollenStine:
    """The share of test statistics at least as large as the sample's, among resamples of data that fit exactly."""
    problem, plan, test = solution.problem, solution.method.plan("bootstrap"), standard_test(solution)
    if not solution.estimate.converged:
        return BollenStine(np.nan, 0, plan.count)
    groups = tuple(_made_to_fit(solution, number) for number in range(len(problem.sample.groups)))
    statistics = []
    for batch, likelihood, thetas in ml_refits(
        Problem(problem.model, replace(problem.sample, groups=groups)), solution.theta, plan
    ):
        deviances = [m.counts * (invert(m.covs)[1] + m.covs.shape[-1] * (1 + np.log(2 * np.pi))) for m in batch.moments]
        statistics.append(-np.sum(deviances, axis=(0, 2)) - 2 * likelihood.at(thetas).log_likelihood)
    found = np.concatenate(statistics)
    found = found[np.isfinite(found)]
    return BollenStine(
        float(np.mean(found >= test.stat)) if len(found) and test.df > 0 else np.nan, len(found), plan.count
    )


def _made_to_fit(solution: Solution, number: int) -> Group:
    """The group with its cases transformed to have the implied moments (Bollen and Stine 1992)."""
    group, (mean, cov, *_) = solution.problem.sample.groups[number], implied_moments(solution, number)
    assert group.cases is not None
    mean, scale = group.mean if mean is None else mean, np.sqrt(group.cov.diagonal())

    def power(matrix: Floats, exponent: float) -> Floats:
        # Symmetric roots of the standardized matrices, so that units and order of the variables do not matter.
        values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
        return vectors * values**exponent @ vectors.T

    values = (group.cases.values - group.mean) / scale @ power(group.cov, -0.5) @ power(cov, 0.5) * scale + mean
    moments = replace(group.moments, means=mean[None, None], covs=cov[None, None])
    return replace(group, mean=mean, cov=cov, moments=moments, cases=replace(group.cases, values=values))

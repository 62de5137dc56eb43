"""The Bollen-Stine test: the model's statistic against its bootstrap distribution."""

from dataclasses import replace

import numpy as np

from lavpy.estimators.problem import Problem
from lavpy.estimators.resampling.refits import ml_refits
from lavpy.inference.group_fits import GroupFit
from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.results import BollenStine
from lavpy.inference.solution import Solution, remembered
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.continuous.group import mean_and_cov_in
from lavpy.numerics.normal import normal_terms
from lavpy.support.arrays import Floats


@remembered
def bollen_stine(solution: Solution) -> BollenStine:
    """The share of test statistics at least as large as the sample's, among resamples of data that fit exactly."""
    problem, plan, test = solution.problem, solution.method.tuning.plan("bootstrap"), standard_test(solution)
    if not solution.estimate.converged:
        return BollenStine(np.nan, 0, plan.count)
    groups = tuple(map(_made_to_fit, solution.group_fits))
    statistics = []
    for batch, likelihood, thetas in ml_refits(
        Problem(problem.model, replace(problem.sample, groups=groups)), solution.theta, plan
    ):
        unrestricted = sum(normal_terms(moments, None, moments.covs[:, 0]).log_likelihood for moments in batch.moments)
        statistics.append(2 * (unrestricted - likelihood.at(thetas).log_likelihood))
    found = np.concatenate(statistics)
    found = found[np.isfinite(found)]
    return BollenStine(
        float(np.mean(found >= test.stat)) if len(found) and test.df > 0 else np.nan, len(found), plan.count
    )


def _made_to_fit(fit: GroupFit) -> CompleteGroup:
    """The group with its cases transformed to have the implied moments (Bollen and Stine 1992)."""
    group, (mean, cov) = fit.group, mean_and_cov_in(fit.tables)
    assert isinstance(group, CompleteGroup)
    assert group.cases is not None
    mean, scale = group.mean if mean is None else mean, np.sqrt(group.cov.diagonal())

    def power(matrix: Floats, exponent: float) -> Floats:
        # Symmetric roots of the standardized matrices, so that units and order of the variables do not matter.
        values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
        return vectors * values**exponent @ vectors.T

    values = (group.cases.values - group.mean) / scale @ power(group.cov, -0.5) @ power(cov, 0.5) * scale + mean
    moments = replace(group.moments, means=mean[None, None], covs=cov[None, None])
    return replace(group, mean=mean, cov=cov, moments=moments, cases=replace(group.cases, values=values))

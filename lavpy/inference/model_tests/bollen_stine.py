"""The Bollen-Stine test: the model's statistic against its bootstrap distribution."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.pools import uncorrected_refits
from lavpy.inference.group_fits import GroupFit
from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.results import BollenStine
from lavpy.inference.solution import Solution, remembered
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.continuous.tables import mean_and_cov_in
from lavpy.support.arrays import Floats


@remembered
def bollen_stine(solution: Solution) -> BollenStine:
    """The share of test statistics at least as large as the sample's, among resamples of data that fit exactly."""
    problem, plan, test = solution.problem, solution.method.tuning.plan("bootstrap"), standard_test(solution)
    if not solution.estimate.converged:
        return BollenStine(np.nan, 0, plan.count)
    groups = tuple(map(_made_to_fit, solution.group_fits))
    fitting = Problems.of_one(Problem(problem.model, replace(problem.sample, groups=groups)))
    statistics = []
    with closing(uncorrected_refits(fitting, solution.theta[None], [plan])) as batches:
        for _, (resamples, *_), thetas in batches:
            fitted = resamples.likelihood.at(thetas).log_likelihood
            statistics.append(2 * (resamples.unrestricted_log_likelihoods.sum(axis=0) - fitted))
    draws = np.concatenate(statistics)
    draws = draws[np.isfinite(draws)]
    pvalue = float(np.mean(draws >= test.stat)) if len(draws) and test.df > 0 else np.nan
    return BollenStine(pvalue, len(draws), plan.count)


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

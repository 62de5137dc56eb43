"""All fit measures of a solution, under lavaan's names."""

import math
from dataclasses import replace

import numpy as np

from lavpy.inference import indices
from lavpy.inference.baseline import fit_baseline
from lavpy.inference.bollen_stine import bollen_stine
from lavpy.inference.chi_square import (
    ChiSquare,
    has_chi_square_distribution,
    model_based_browne_test,
    normal_log_likelihood,
    reference_test,
    standard_test,
)
from lavpy.inference.indices import Measures, Misfit, suffixed
from lavpy.inference.residuals import implied_moments, root_mean_square
from lavpy.inference.robust_misfit import has_robust_indices, robust_misfit
from lavpy.inference.scaled_tests import scaled_test
from lavpy.inference.solution import Solution, remembered


@remembered
@np.errstate(all="ignore")
def fit_measures(solution: Solution) -> Measures:
    """If the fit failed, the measures that depend on the estimates are NaN."""
    baseline = fit_baseline(solution)
    test, base_test, n = reference_test(solution), reference_test(baseline), _size(solution)
    misfit, base_misfit = Misfit(test.stat, test.df), Misfit(base_test.stat, base_test.df)
    measures = {
        "npar": solution.n_parameters,
        "fmin": standard_test(solution).stat
        / (2 * n if solution.problem.discrepancy == "ML" else 2 * solution.problem.sample.n),
        **_of_test(test),
        **{f"baseline_{name}": value for name, value in _of_test(base_test).items()},
        **indices.comparative(misfit, base_misfit),
        **indices.normed(misfit, base_misfit),
        **(_information_criteria(solution) if solution.problem.discrepancy == "ML" else {}),
        "ntotal": solution.problem.sample.n,
        **indices.rmsea(misfit, n, len(solution.problem.layouts)),
        **_of_residuals(solution),
        **_goodness_of_fit(solution, misfit, n),
        "cn_05": indices.critical_n(misfit, n, 0.05),
        "cn_01": indices.critical_n(misfit, n, 0.01),
        "mfi": np.exp(-0.5 * misfit.excess / n),
        "ecvi": (test.stat + 2 * solution.n_parameters) / n,
    }
    if test is standard_test(solution) and not has_chi_square_distribution(solution):
        measures |= {"pvalue": math.nan, "baseline_pvalue": math.nan}
    if solution.method.test == "bollen.stine":
        measures["pvalue_bollen_stine"] = bollen_stine(solution).pvalue
    if solution.method.is_scaled:
        measures |= _scaled(solution, baseline)
    if has_robust_indices(solution):
        measures |= _robust(solution, baseline)
    sound, always = (
        solution.estimate.converged and solution.has_likelihood,
        ("npar", "df", "baseline", "unrestricted", "ntotal"),
    )
    return {
        name: float(v) if (sound or name.startswith(always)) and np.isfinite(v) else math.nan
        for name, v in measures.items()
    }


def _size(solution: Solution) -> float:
    return sum(group.count for group in solution.problem.sample.groups)


def _of_test(test: ChiSquare) -> Measures:
    return {"chisq": test.stat, "df": test.df, "pvalue": test.pvalue}


def _of_residuals(solution: Solution) -> Measures:
    measures: Measures = {}
    for name, kind in (("rmr", "raw"), ("srmr_bentler", "cor.bentler"), ("crmr", "cor.bollen")):
        measures |= {name: root_mean_square(solution, kind), f"{name}_nomean": root_mean_square(solution, kind, False)}
    # For ordinal data lavaan's plain SRMR leaves out the thresholds and slopes.
    return {
        "srmr": measures["srmr_bentler_nomean" if solution.problem.sample.categories else "srmr_bentler"],
        **measures,
    }


def _goodness_of_fit(solution: Solution, misfit: Misfit, n: float) -> Measures:
    """With complete continuous data the GFI puts Browne's normal-theory statistic in the place of `misfit`'s."""
    sample = solution.problem.sample
    if not sample.is_fiml and not sample.categories:
        misfit = misfit._replace(stat=model_based_browne_test(solution).stat)
    conditioned = solution.problem.layouts[0].is_fixed.sum() if sample.categories else 0
    return indices.goodness_of_fit(misfit, n * (len(sample.groups[0].names) - conditioned))


def _scaled(solution: Solution, baseline: Solution) -> Measures:
    """The usual formulas, applied to the scaled statistics."""
    test, base_test = scaled_test(solution), scaled_test(baseline)
    misfit, base_misfit = Misfit(test.stat, test.df), Misfit(base_test.stat, base_test.df)
    # lavaan's scaled RMSEA refers the standard statistic to tr(UΓ) degrees of freedom, unless the test is shifted.
    shifted = solution.method.test == "scaled.shifted" or not test.df
    for_rmsea = misfit if shifted else Misfit(standard_test(solution).stat, test.trace)
    measures = {
        **suffixed(_of_test(test), "scaled"),
        "chisq_scaling_factor": test.scaling,
        **{f"baseline_{name}_scaled": value for name, value in _of_test(base_test).items()},
        "baseline_chisq_scaling_factor": base_test.scaling,
        **suffixed(indices.comparative(misfit, base_misfit) | indices.normed(misfit, base_misfit), "scaled"),
        **suffixed(indices.rmsea(for_rmsea, _size(solution), len(solution.problem.layouts)), "scaled"),
    }
    if solution.method.test == "yuan.bentler.mplus":
        n_moments = sum(layout.size for layout in solution.problem.layouts)
        measures["scaling_factor_h1"] = (test.trace + test.model_trace) / n_moments
        measures["scaling_factor_h0"] = np.float64(test.model_trace) / solution.n_parameters
    return measures


def _robust(solution: Solution, baseline: Solution) -> Measures:
    n = solution.problem.sample.n if solution.problem.sample.categories else _size(solution)
    misfit, base_misfit = (robust_misfit(fitted, solution.group_moments) for fitted in (solution, baseline))
    measures = indices.comparative(misfit, base_misfit) | indices.rmsea(misfit, n, len(solution.problem.layouts))
    return suffixed(measures | _goodness_of_fit(solution, misfit, n), "robust")


def _information_criteria(solution: Solution) -> Measures:
    """With fixed covariates, the likelihoods are conditional on them."""
    sample, logl, unrestricted = solution.problem.sample, 0.0, 0.0
    for number, (group, layout) in enumerate(zip(sample.groups, solution.problem.layouts, strict=True)):
        moments = replace(group.moments, counts=group.moments.counts + group.lost_degrees)
        of_covariates = normal_log_likelihood(moments, group.mean, group.cov, layout.is_fixed)
        logl += normal_log_likelihood(moments, *implied_moments(solution, number)[:2]) - of_covariates
        unrestricted += normal_log_likelihood(moments, group.mean, group.cov) - of_covariates
    return {
        "logl": logl,
        "unrestricted_logl": unrestricted,
        "aic": -2 * logl + 2 * solution.n_parameters,
        "bic": -2 * logl + solution.n_parameters * math.log(sample.n),
        "bic2": -2 * logl + solution.n_parameters * math.log((sample.n + 2) / 24),
    }

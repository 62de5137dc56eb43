"""Fit measures, under lavaan's names and with its conventions for the edge cases."""

import math

import numpy as np
from scipy import special

from lavpy.inference.baseline import fit_baseline
from lavpy.inference.bootstrap import bollen_stine
from lavpy.inference.chi_square import (
    ChiSquare,
    browne_test,
    likelihood_ratio_test,
    normal_log_likelihood,
)
from lavpy.inference.residuals import implied_moments, root_mean_square
from lavpy.inference.solution import Solution, remembered

Measures = dict[str, float]


@remembered
@np.errstate(all="ignore")
def fit_measures(solution: Solution) -> Measures:
    """All measures. If the fit failed, those that depend on the estimates are NaN."""
    sample, npar = solution.problem.sample, len(solution.theta)
    test, baseline = likelihood_ratio_test(solution), likelihood_ratio_test(fit_baseline(solution))
    n = float(sum(group.moments.counts.sum() for group in sample.groups))
    measures = {
        "npar": npar,
        "fmin": test.stat / (2 * n),
        "chisq": test.stat,
        "df": test.df,
        "pvalue": test.pvalue,
        **({"pvalue_bollen_stine": bollen_stine(solution).pvalue} if solution.method.test == "bollen.stine" else {}),
        "baseline_chisq": baseline.stat,
        "baseline_df": baseline.df,
        "baseline_pvalue": baseline.pvalue,
        **_incremental(test, baseline),
        **_information_criteria(solution),
        **_rmsea(test, n, len(sample.groups)),
        "rmr": root_mean_square(solution, "raw"),
        "rmr_nomean": root_mean_square(solution, "raw", with_means=False),
        "srmr": root_mean_square(solution, "cor.bentler"),
        "srmr_bentler": root_mean_square(solution, "cor.bentler"),
        "srmr_bentler_nomean": root_mean_square(solution, "cor.bentler", with_means=False),
        "crmr": root_mean_square(solution, "cor.bollen"),
        "crmr_nomean": root_mean_square(solution, "cor.bollen", with_means=False),
        **_goodness_of_fit(browne_test(solution), n * len(sample.groups[0].names)),
        "cn_05": _critical_n(test, n, 0.05),
        "cn_01": _critical_n(test, n, 0.01),
        "mfi": np.exp(-0.5 * (test.stat - test.df) / n),
        "ecvi": (test.stat + 2 * npar) / n,
    }
    sound = solution.estimate.converged and solution.has_likelihood
    always = ("npar", "df", "baseline", "unrestricted", "ntotal")
    return {
        name: float(value) if (sound or name.startswith(always)) and np.isfinite(value) else math.nan
        for name, value in measures.items()
    }


def _incremental(test: ChiSquare, baseline: ChiSquare) -> Measures:
    stat, df, base_stat, base_df = np.array([*test[:2], *baseline[:2]], dtype=float)
    excess, base_excess = stat - df, base_stat - base_df
    worst = np.max([excess, base_excess, 0.0])
    tli = 1.0 if df == 0 else 1 - excess * base_df / (base_excess * df)
    nfi = 1.0 if df == 0 else 1 - stat / base_stat
    return {
        "cfi": 1.0 if worst < 1e-8 else 1 - np.maximum(excess, 0.0) / worst,
        "tli": tli,
        "nnfi": tli,
        "rfi": 1.0 if df == 0 else 1 - stat * base_df / (base_stat * df),
        "nfi": nfi,
        "pnfi": nfi * df / base_df,
        "ifi": (base_stat - stat) / (base_stat - df),
        "rni": 1 - excess / base_excess,
    }


def _information_criteria(solution: Solution) -> Measures:
    """With fixed covariates, the likelihoods are conditional on them."""
    table, sample = solution.model.table, solution.problem.sample
    logl = unrestricted = 0.0
    for number, group in enumerate(sample.groups):
        mean, cov = implied_moments(solution, number)
        gap = np.zeros(len(cov)) if mean is None else group.mean - mean
        fixed = np.isin(group.names, [row.lhs for row in table.rows if row.exo and row.group == number + 1])
        of_covariates = normal_log_likelihood(group.n, *[group.cov[np.ix_(fixed, fixed)]] * 2)
        of_model = (
            normal_log_likelihood(group.n, cov, group.cov + np.outer(gap, gap)) if solution.has_likelihood else math.nan
        )
        logl += of_model - of_covariates
        unrestricted += normal_log_likelihood(group.n, group.cov, group.cov) - of_covariates
    npar = len(solution.theta)
    return {
        "logl": logl,
        "unrestricted_logl": unrestricted,
        "aic": -2 * logl + 2 * npar,
        "bic": -2 * logl + npar * math.log(sample.n),
        "ntotal": sample.n,
        "bic2": -2 * logl + npar * math.log((sample.n + 2) / 24),
    }


def _noncentrality(test: ChiSquare) -> tuple[float, float, float]:
    """The estimate of the noncentrality parameter, and its 90% confidence limits."""
    if not test.df > 0 or math.isnan(test.stat):
        return (0.0, 0.0, 0.0) if test.df == 0 else (math.nan, math.nan, math.nan)
    central = special.chdtr(test.df, test.stat)
    lower, upper = (special.chndtrinc(test.stat, test.df, p) if central > p else 0.0 for p in (0.95, 0.05))
    return max(test.stat - test.df, 0.0), lower, upper


def _rmsea(test: ChiSquare, n: float, n_groups: int) -> Measures:
    per_unit = n * test.df / n_groups  # the noncentrality at an RMSEA of 1
    estimate, lower, upper = (np.sqrt(value / per_unit) if value else 0.0 for value in _noncentrality(test))
    close, not_close = (
        special.chndtr(test.stat, test.df, per_unit * limit**2) if test.df > 0 else math.nan for limit in (0.05, 0.08)
    )
    return {
        "rmsea": estimate,
        "rmsea_ci_lower": lower,
        "rmsea_ci_upper": upper,
        "rmsea_pvalue": 1 - close,
        "rmsea_notclose_pvalue": not_close,
    }


def _goodness_of_fit(test: ChiSquare, n_values: float) -> Measures:
    """The GFI of Maydeu-Olivares, Ximénez and Revuelta (2024), which lavaan reports from version 0.7."""
    estimate, upper, lower = (n_values / (n_values + 2 * value) for value in _noncentrality(test))
    return {"gfi": estimate, "gfi_ci_lower": lower, "gfi_ci_upper": upper}


def _critical_n(test: ChiSquare, n: float, alpha: float) -> float:
    """Hoelter's sample size at which the misfit would be just significant."""
    return special.chdtri(test.df, alpha) * n / np.float64(test.stat) + 1 if test.df > 0 else math.nan

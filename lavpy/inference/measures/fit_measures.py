"""All fit measures of a solution, under lavaan's names."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from lavpy.errors import LavpyError
from lavpy.inference.measures import indices
from lavpy.inference.measures.baseline import closed_form_test, fit_baseline
from lavpy.inference.measures.by_level import srmr_by_level
from lavpy.inference.measures.indices import Misfit, suffixed
from lavpy.inference.measures.information_criteria import information_criteria
from lavpy.inference.measures.older_indices import NO_LISREL_INDICES, lisrel_indices, wrmr
from lavpy.inference.measures.robust_misfit import has_robust_indices, robust_misfit
from lavpy.inference.model_tests.bollen_stine import bollen_stine
from lavpy.inference.model_tests.chi_square import model_based_browne_test, reference_test, standard_test
from lavpy.inference.model_tests.choice import further_tests
from lavpy.inference.model_tests.names import SMALL_SAMPLE
from lavpy.inference.model_tests.scaled import scaled_test
from lavpy.inference.model_tests.small_sample import small_sample_test, swain_test
from lavpy.inference.mplus import mplus_srmr
from lavpy.inference.residuals import residuals, root_mean_square
from lavpy.inference.results import ChiSquare, Measures, ScaledTest
from lavpy.inference.solution import Solution, remembered
from lavpy.kinds.tables import MomentTables

_NO_TEST, _NO_SCALED_TEST = ChiSquare(math.nan, math.nan), ScaledTest(math.nan, math.nan)
_NO_MISFIT = Misfit(math.nan, math.nan)
Result = TypeVar("Result")


def _attempt(compute: Callable[[Solution], Result], solution: Solution | None, otherwise: Result) -> Result:
    """The result of `compute`, or `otherwise` if that fails, so that only the indices that need it are undefined."""
    try:
        return otherwise if solution is None else compute(solution)
    except (ArithmeticError, np.linalg.LinAlgError, LavpyError):
        return otherwise


@remembered
def fit_measures(solution: Solution) -> Measures:
    base_test = closed_form_test(solution)
    return measures_against(solution, None if base_test else _attempt(fit_baseline, solution, None), base_test)


@np.errstate(all="ignore")
def measures_against(solution: Solution, baseline: Solution | None, base_test: ChiSquare | None = None) -> Measures:
    """If the fit failed, the measures that depend on the estimates are NaN. `base_test` can stand for `baseline`."""
    sample, is_likelihood = solution.problem.sample, solution.problem.discrepancy.is_likelihood
    solution, baseline = solution.minimum, baseline and baseline.minimum
    n = sample.count
    test, base_test = reference_test(solution), base_test or _attempt(reference_test, baseline, _NO_TEST)
    misfit, base_misfit = Misfit(test.stat, test.df), Misfit(base_test.stat, base_test.df)
    measures = {
        "npar": solution.n_parameters,
        "fmin": standard_test(solution).stat / (2 * (n if is_likelihood else sample.n)),
        **of_test(test),
        **{f"baseline_{name}": value for name, value in of_test(base_test).items()},
        **indices.comparative(misfit, base_misfit),
        **indices.normed(misfit, base_misfit),
        **(information_criteria(solution) if is_likelihood else {}),
        "ntotal": sample.n,
        **indices.rmsea(misfit, n, len(sample.groups)),
        **of_residuals(solution, partial(residuals, solution)),
        **_goodness_of_fit(solution, misfit, n),
        "cn_05": indices.critical_n(misfit, n, 0.05),
        "cn_01": indices.critical_n(misfit, n, 0.01),
        "mfi": np.exp(-0.5 * misfit.excess / n),
        "ecvi": (test.stat + 2 * solution.n_parameters) / n,
        **({} if sample.groups[0].tables.has_indices_by_level else _older_indices(solution)),
    }
    if test is standard_test(solution) and not solution.problem.discrepancy.is_chi_square:
        measures |= {"pvalue": math.nan, "baseline_pvalue": math.nan}
    if solution.method.test == "bollen.stine":
        measures["pvalue_bollen_stine"] = bollen_stine(solution).pvalue
    if solution.method.is_scaled:
        measures |= _scaled(solution, baseline)
    if has_robust_indices(solution):
        measures |= _robust(solution, baseline)
    for name, further in _attempt(further_tests, solution, dict[str, ChiSquare]()).items():
        measures |= suffixed(of_test(further), name.replace(".", "_"))
        if name == SMALL_SAMPLE:
            measures |= suffixed(_small_sample(solution, baseline), "small_sample")
    is_valid = solution.estimate.converged and solution.evaluated.has_value
    always = ("npar", "df", "baseline", "unrestricted", "ntotal")
    return {
        name: float(v) if (is_valid or name.startswith(always)) and math.isfinite(v) else math.nan
        for name, v in measures.items()
    }


def _older_indices(solution: Solution) -> Measures:
    return {
        **_attempt(lisrel_indices, solution, NO_LISREL_INDICES),
        "srmr_mplus": mplus_srmr(solution.group_fits) if solution.problem.sample.kind.has_normal_theory else math.nan,
        "wrmr": wrmr(solution),
    }


def of_test(test: ChiSquare) -> Measures:
    return {"chisq": test.stat, "df": test.df, "pvalue": test.pvalue}


def of_residuals(solution: Solution, of_group: Callable[[int, str], MomentTables]) -> Measures:
    """`of_group` gives a group's residuals of a kind."""
    measures, sample = Measures(), solution.problem.sample
    if sample.groups[0].tables.has_indices_by_level:
        return srmr_by_level(sample, [of_group(number, "cor.bollen") for number in range(len(sample.groups))])
    for name, scaling in (("rmr", "raw"), ("srmr_bentler", "cor.bentler"), ("crmr", "cor.bollen")):
        by_group = [of_group(number, scaling) for number in range(len(sample.groups))]
        for suffix in ("", "_nomean"):
            measures[name + suffix] = root_mean_square(sample, by_group, variances=name != "crmr", means=not suffix)
    srmr = measures["srmr_bentler" if sample.groups[0].tables.srmr_counts_means else "srmr_bentler_nomean"]
    if solution.method.mimic == "Mplus" and solution.method.information != "expected":
        srmr = mplus_srmr(solution.group_fits)
    is_blind = srmr < 1e-6 and any(fit.group.tables.hides_misfit(fit.tables) for fit in solution.group_fits)
    return {"srmr": math.nan if is_blind else srmr, **measures}


def _goodness_of_fit(solution: Solution, misfit: Misfit, n: float) -> Measures:
    """With complete continuous data the GFI puts Browne's normal-theory statistic in the place of `misfit`'s."""
    if solution.problem.sample.kind.has_residual_test:
        misfit = misfit._replace(stat=_attempt(model_based_browne_test, solution, _NO_TEST).stat)
    return indices.goodness_of_fit(misfit, n * solution.problem.sample.groups[0].n_variables)


def _scaled(solution: Solution, baseline: Solution | None) -> Measures:
    """The usual formulas, applied to the scaled statistics."""
    test, base_test = (_attempt(scaled_test, fitted, _NO_SCALED_TEST) for fitted in (solution, baseline))
    misfit, base_misfit = Misfit(test.stat, test.df), Misfit(base_test.stat, base_test.df)
    # lavaan's scaled RMSEA refers the standard statistic to tr(UΓ) degrees of freedom, unless the test is shifted.
    shifted = solution.method.test == "scaled.shifted" or solution.method.mimic == "Mplus" or not test.df
    for_rmsea = misfit if shifted else Misfit(standard_test(solution).stat, test.trace)
    measures = {
        **suffixed(of_test(test), "scaled"),
        "chisq_scaling_factor": test.scaling,
        **{f"baseline_{name}_scaled": value for name, value in of_test(base_test).items()},
        "baseline_chisq_scaling_factor": base_test.scaling,
        **suffixed(indices.comparative(misfit, base_misfit) | indices.normed(misfit, base_misfit), "scaled"),
        **suffixed(
            indices.rmsea(for_rmsea, solution.problem.sample.count, len(solution.problem.sample.groups)), "scaled"
        ),
    }
    if solution.method.test == "yuan.bentler.mplus":
        n_moments = sum(group.statistics.size for group in solution.problem.sample.groups)
        measures["scaling_factor_h1"] = (test.trace + test.model_trace) / n_moments
        measures["scaling_factor_h0"] = np.float64(test.model_trace) / solution.n_parameters
    return measures


def _small_sample(solution: Solution, baseline: Solution | None) -> Measures:
    """The small-sample CFI, RMSEA and their kin.

    The baseline is far from true, and there only the likelihood ratio measures misfit as the usual indices do. So its
    statistic gets Swain's correction for the sample's size, and the model's correction for the data's kurtosis. With
    ordinal data, the baseline gets the same kind of test as the model, as in the scaled indices.
    """
    sample, test = solution.problem.sample, small_sample_test(solution)
    if sample.kind.has_normal_theory:
        base = _attempt(lambda fitted: swain_test(fitted.uncorrected), baseline, _NO_TEST)
        stat = base.df + (base.stat - test.trace / test.df * base.df) / test.scaling if test.df else base.stat
    else:
        base = _attempt(small_sample_test, baseline, _NO_TEST)
        stat = base.stat
    misfit = Misfit(test.stat, test.df)
    comparative = indices.comparative(misfit, Misfit(stat, base.df))
    return {"baseline_chisq": stat} | comparative | indices.rmsea(misfit, sample.count, len(sample.groups))


def _robust(solution: Solution, baseline: Solution | None) -> Measures:
    sample = solution.problem.sample
    n = sample.count if sample.kind.has_normal_theory else sample.n
    misfit, base_misfit = (_attempt(robust_misfit, fitted, _NO_MISFIT) for fitted in (solution, baseline))
    measures = indices.comparative(misfit, base_misfit) | indices.rmsea(misfit, n, len(solution.problem.sample.groups))
    return suffixed(measures | _goodness_of_fit(solution, misfit, n), "robust")

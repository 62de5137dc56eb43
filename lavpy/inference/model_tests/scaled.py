"""Test statistics corrected for non-normality, clusters, weights, or a least-squares function's own weights.

In large samples the standard statistic is a sum of χ²₁ variables whose weights are the eigenvalues of UΓ. The
corrections match its mean tr(UΓ), and some its variance 2 tr((UΓ)²) (Satorra and Bentler 1994; Yuan and Bentler
2000; Asparouhov and Muthén 2010).
"""

import math
from dataclasses import replace

import numpy as np

from lavpy.inference.group_fits import GroupFit, bread_of
from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.model_tests.eigenvalues import eigenvalues
from lavpy.inference.mplus import with_sample_weights
from lavpy.inference.results import ChiSquare, ScaledTest
from lavpy.inference.solution import Solution, remembered
from lavpy.numerics.subsets import sum_matrices
from lavpy.support.arrays import Floats


def corrected(
    test: ChiSquare, kind: str, trace: float, square_trace: float, shares: Floats, whole_df: bool = False
) -> ScaledTest:
    """`shares` are the groups' shares of the sample. `whole_df` rounds Satterthwaite's degrees of freedom."""
    if not test.df > 0:
        return ScaledTest(test.stat, test.df, test.by_group)
    df, scaling, shift = test.df, trace / test.df if trace > 0 else math.nan, 0.0
    square_trace = square_trace if trace > 0 and square_trace > 0 else math.nan
    if kind == "mean.var.adjusted":
        df = float(np.floor(trace**2 / square_trace + 0.5)) if whole_df else trace**2 / square_trace
        scaling = trace / df if df else math.nan
    elif kind == "scaled.shifted":
        scaling = float(np.sqrt(square_trace / df))
        shift = df - trace / scaling
    by_group = (stat / scaling + shift * share for stat, share in zip(test.by_group, shares.tolist(), strict=False))
    return ScaledTest(test.stat / scaling + shift, df, tuple(by_group), scaling, shift, trace)


@remembered
@np.errstate(all="ignore")
def scaled_test(solution: Solution) -> ScaledTest:
    sample, kind = solution.problem.sample, solution.method.test
    shares = np.array([group.n / sample.n for group in sample.groups])
    if solution.known_trace is not None:
        return corrected(standard_test(solution), kind, solution.known_trace, math.nan, shares)
    if kind != "yuan.bentler.mplus":
        traces = _satorra_bentler_traces(solution)
        return corrected(standard_test(solution), kind, *traces, shares, whole_df=solution.method.mimic == "Mplus")
    source = solution
    while source.stand_in is not None:
        source = source.stand_in
    of_model = float(np.vdot(source.bread, source.evaluated.score_products))
    if all(group.statistics.is_regular for group in sample.groups):
        trace = sum(group.statistics.unrestricted_trace for group in sample.groups) - of_model
    else:  # the unrestricted model's sandwich means nothing there, so the trace is taken at the model's moments
        trace = float(eigenvalues(solution).sum()) if standard_test(solution).df > 0 else 0.0
    return replace(corrected(standard_test(solution), kind, trace, math.nan, shares), trace=trace, model_trace=of_model)


def _weights_and_bread(solution: Solution) -> tuple[list[GroupFit], Floats]:
    """Yuan and Bentler's weights are the unrestricted model's information at the implied moments."""
    method, fits = solution.method, solution.group_fits
    if method.test == "yuan.bentler":
        observed = method.information == "observed"
        fits = [replace(fit, given_weights=fit.statistics.information_at(fit.implied, observed)) for fit in fits]
    elif method.mimic == "Mplus":
        fits = with_sample_weights(fits)
    else:
        return fits, solution.bread
    return fits, bread_of(fits, solution.basis)


def _satorra_bentler_traces(solution: Solution) -> tuple[float, float]:
    """tr(UΓ) and tr((UΓ)²) for U = W − WΔ V ΔᵀW, expanded so that no matrix spans the groups."""
    fits, whole_bread = _weights_and_bread(solution)
    if solution.method.mimic == "Mplus" and not solution.problem.sample.kind.has_normal_theory:
        shares = [(fit.group.n - 1) / fit.group.n for fit in fits]  # of Γ
    else:
        shares = [1.0] * len(fits)
    pairs = list(zip(fits, shares, strict=True))
    spread = whole_bread @ sum_matrices((fit.parameters, share * fit.score_variance) for fit, share in pairs)
    trace, square_trace = -np.trace(spread), np.vdot(spread, spread.T)
    for fit, share in pairs:
        variance, bread = fit.statistics.robust_variance, fit.parameters.of_matrix(whole_bread)
        product = variance.times_similar(fit.weights)
        trace += share * np.trace(product)
        square_trace += share**2 * np.einsum("ij,ji->", product, product)
        square_trace -= 2 * share**2 * np.vdot(bread, fit.weights.between(fit.varied_jacobian))
    return float(trace), float(square_trace)

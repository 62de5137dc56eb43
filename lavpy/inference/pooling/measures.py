"""The fit measures that follow from pooled tests and residuals."""

import math

import numpy as np

from lavpy.inference.measures import indices
from lavpy.inference.measures.fit_measures import of_residuals, of_test
from lavpy.inference.measures.indices import Misfit, suffixed
from lavpy.inference.measures.information_criteria import information_criteria
from lavpy.inference.pooling.model_tests import Imputed, pooled_scaled_test, pooled_standard_test
from lavpy.inference.residuals import residuals
from lavpy.inference.results import Measures, PooledTest
from lavpy.kinds.tables import MomentTables


def mean_residuals(imputed: Imputed, group: int, kind: str) -> MomentTables:
    """The residuals averaged over imputations. Averaging before squaring keeps their noise out of the SRMR."""
    each = [residuals(solution, group, kind) for solution in imputed.solutions]
    return {
        name: first._replace(values=np.mean([tables[name].values for tables in each], axis=0))
        for name, first in each[0].items()
    }


@np.errstate(all="ignore")
def pooled_measures(imputed: Imputed, pool_method: str, baseline: Imputed | None = None) -> Measures:
    first, baseline = imputed.solutions[0], baseline or imputed.baseline
    sample, method = first.problem.sample, first.method
    test, base_test = (pooled_standard_test(model, pool_method) for model in (imputed, baseline))
    measures = {"npar": first.n_parameters, **_of_tests(imputed, test, base_test), "ntotal": sample.n}
    if method.discrepancy.is_likelihood:
        measures |= information_criteria(imputed.stack, len(imputed.solutions))
    measures |= of_residuals(first, lambda group, kind: mean_residuals(imputed, group, kind))
    measures |= indices.goodness_of_fit(Misfit(test.stat, test.df), sample.count * sample.groups[0].n_variables)
    if method.is_scaled:
        scaled, base_scaled = (pooled_scaled_test(model, pool_method) for model in (imputed, baseline))
        measures |= suffixed(_of_tests(imputed, scaled, base_scaled), "scaled")
        measures |= {"chisq_scaling_factor": scaled.scaling, "baseline_chisq_scaling_factor": base_scaled.scaling}
        if not method.discrepancy.is_chi_square:
            measures |= {"pvalue": math.nan, "baseline_pvalue": math.nan}
        elif not sample.design.is_fiml:
            misfit, base_misfit = _robust_misfit(test, scaled), _robust_misfit(base_test, base_scaled)
            rmsea = indices.rmsea(misfit, sample.count, len(sample.groups))
            measures |= suffixed(indices.comparative(misfit, base_misfit) | rmsea, "robust")
    return {name: float(v) if np.isfinite(v) or name.startswith("df2") else math.nan for name, v in measures.items()}


def _of_tests(imputed: Imputed, test: PooledTest, base_test: PooledTest) -> Measures:
    sample = imputed.solutions[0].problem.sample
    misfit, base_misfit = Misfit(test.stat, test.df), Misfit(base_test.stat, base_test.df)
    return {
        **of_test(test),
        "df2": test.df2,
        "ariv": test.ariv,
        "fmi": test.fmi,
        **{f"baseline_{name}": value for name, value in of_test(base_test).items()},
        **indices.comparative(misfit, base_misfit),
        **indices.normed(misfit, base_misfit),
        **indices.rmsea(misfit, sample.count, len(sample.groups)),
    }


def _robust_misfit(test: PooledTest, scaled: PooledTest) -> Misfit:
    return Misfit(test.stat, test.df, scaled.trace / test.df if test.df else 1.0)

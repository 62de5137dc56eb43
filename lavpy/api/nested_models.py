"""`anova` and `compare_fit`: models compared by their test statistics and fit indices."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from lavpy.errors import OptionError, listing, warn
from lavpy.inference.availability import check_available
from lavpy.inference.model_tests.chi_square import reference_test, standard_difference
from lavpy.inference.model_tests.choice import main_test
from lavpy.inference.model_tests.comparable import check_comparable
from lavpy.inference.model_tests.differences import METHODS, SATORRA, difference_method, difference_test
from lavpy.inference.model_tests.names import SMALL_SAMPLE
from lavpy.inference.model_tests.small_sample import best_fitting, small_sample_test
from lavpy.inference.pooling.model_tests import pooled_difference_test, pooled_standard_test, pooled_test
from lavpy.inference.results import ChiSquare, PooledTest
from lavpy.inference.solution import Solution
from lavpy.options.values import choice, flag, one_or_more
from lavpy.refusals import WORDS, refuse_clashes
from lavpy.results.fit import Fit
from lavpy.results.pooled_fit import (
    AnyFit,
    PooledFit,
    check_same_imputations,
    checked_pool_method,
    imputed_of,
    solutions_of,
)
from lavpy.support.keywords import checks_keywords

_COLUMNS = ["df", "aic", "bic", "chisq"]


@checks_keywords
def anova(
    *fits: AnyFit,
    names: Sequence[str] | None = None,
    method: str | None = None,
    scaled_shifted: bool = True,
    pool_method: str | None = None,
) -> pd.DataFrame:
    """Compare nested fits to the same data by chi-square difference tests, scaled if their own tests are.

    Parameters
    ----------
    *fits : Fit or PooledFit
        That the models are nested is for you to ensure. A single one is compared with the saturated model.
    names : list, optional
        For the index; by default the fits are numbered as they were passed.
    method : str, optional
        "standard", "satorra.bentler.2001", "satorra.bentler.2010", "satorra.2000" or "small.sample". By default the
        one that goes with the fits' own test.
    scaled_shifted : bool
        If False, the test of "satorra.2000" is not shifted, but scaled or adjusted as the fits' own is.
    pool_method : {"D4", "D2"}, optional
        For imputed data, as in `PooledFit.fit_measures`.

    Returns
    -------
    DataFrame
        A row for each model, with the fewest degrees of freedom first, and the columns df, aic, bic, chisq,
        chisq_diff, df_diff and pvalue. Pooled fits add df2, the denominator degrees of freedom of the F test.

    Examples
    --------
    >>> import lavpy
    >>> free = lavpy.cfa("f =~ x1 + x2 + x3; g =~ x4 + x5 + x6", lavpy.datasets.holzinger_swineford())
    >>> print(lavpy.anova(free, free.update(orthogonal=True))[["df", "chisq", "chisq_diff"]].round(1))
              df  chisq  chisq_diff
    Model 1  8.0   24.4         NaN
    Model 2  9.0   59.9        35.6
    """
    named, pool_method = _comparable("anova", fits, names), checked_pool_method(pool_method)
    is_chosen = method is not None and str(method).lower() != "default"
    method = _method(named, method, flag("scaled_shifted", scaled_shifted))
    if not is_chosen and method != SMALL_SAMPLE and any(solutions_of(fit)[0].method.small_sample for fit in fits):
        if len(fits) == 1:
            method = SMALL_SAMPLE
        else:
            warn(_uncalibrated(solutions_of(fits[0])[0]))
    table = _by_freedom({label: _measures(fit, pool_method) for label, fit in named.items()})
    if len(fits) == 1:
        saturated = pd.DataFrame({"df": 0.0, "chisq": 0.0}, ["Saturated"], _COLUMNS, dtype=float)
        return _with_tests(pd.concat([saturated, table]), {table.index[0]: _own_test(fits[0], method, pool_method)})
    tests, test_of = {}, partial(difference_test, method=method, scaled_shifted=scaled_shifted)
    for full, restricted in pairwise(table.index):
        pair = named[full], named[restricted]
        if unidentified := [label for label in (full, restricted) if _is_unidentified(named[label])]:
            warn(f"{listing(unidentified)} is not identified, so {full} and {restricted} are not compared.")
            continue
        if isinstance(pair[0], PooledFit) and isinstance(pair[1], PooledFit):
            wide, narrow = imputed_of(pair[0]), imputed_of(pair[1])
            test: ChiSquare = pooled_difference_test(wide, narrow, wide.pool_method(pool_method), test_of)
        else:
            test = test_of(_compared(pair[0])[0], _compared(pair[1])[0])
        tests[restricted] = test
        if not test.df:
            indices = "AIC or BIC" if table.aic.notna().all() else "fit indices, as compare_fit(nested=False) does"
            warn(
                f"{full} and {restricted} have the same degrees of freedom, so there is no test. "
                f"Compare their {indices}."
            )
        elif _fits_better(pair[1], pair[0]):
            warn(f"{restricted} has more restrictions than {full}, yet fits better. They may not be nested.")
        elif test.stat < -1e-6 and _compared(pair[0])[0].method.correction is not None:
            warn(
                f"The difference between {restricted} and {full} is negative, since corrected estimates do not "
                "maximize the likelihood. Test the restrictions with the uncorrected fits."
            )
    return _with_tests(table, tests)


@checks_keywords
def compare_fit(
    *fits: AnyFit,
    names: Sequence[str] | None = None,
    nested: bool = True,
    measures: str | Sequence[str] | None = None,
    baseline_model: AnyFit | None = None,
    method: str | None = None,
    scaled_shifted: bool = True,
    pool_method: str | None = None,
) -> pd.DataFrame:
    """Tests and fit indices of several fits to the same data, side by side.

    Parameters
    ----------
    *fits, names
        As for `anova`.
    nested : bool
        If False there are no difference tests and no changes, and the fits keep their order.
    measures : str or list, optional
        Names from `fit_measures`. By default CFI, TLI, RMSEA and SRMR, robust or scaled ones if the fits have them.
    baseline_model : Fit, optional
        As for `Fit.fit_measures`.
    method, scaled_shifted, pool_method
        As for `anova`.

    Returns
    -------
    DataFrame
        The table of `anova`, then the measures, then their changes from the row above, such as cfi_diff.

    Examples
    --------
    >>> import lavpy
    >>> free = lavpy.cfa("f =~ x1 + x2 + x3; g =~ x4 + x5 + x6", lavpy.datasets.holzinger_swineford())
    >>> print(lavpy.compare_fit(free, free.update(orthogonal=True))[["df", "cfi", "cfi_diff"]].round(3))
              df    cfi  cfi_diff
    Model 1  8.0  0.975       NaN
    Model 2  9.0  0.922    -0.053
    """
    named, has_tests = _comparable("compare_fit", fits, names), flag("nested", nested) and len(fits) > 1
    if not has_tests and (method is not None or not scaled_shifted):
        raise OptionError("method and scaled_shifted choose a difference test, which needs two or more nested fits.")
    every = {label: _measures(fit, pool_method, baseline_model) for label, fit in named.items()}
    if measures is None:
        indices = main_indices(every, fits[0])
    else:
        wanted = list(map(str, one_or_more("measures", measures)))
        indices = pd.DataFrame({k: _measures(fit, pool_method, baseline_model, wanted) for k, fit in named.items()}).T
    if has_tests:
        table = anova(*fits, names=list(named), method=method, scaled_shifted=scaled_shifted, pool_method=pool_method)
    else:
        table = _by_freedom(every).loc[list(named)]
    # In the table of tests, pvalue is that of the difference.
    indices = indices.drop(columns=_COLUMNS, errors="ignore").loc[table.index]
    indices = indices.rename(columns={name: f"model_{name}" for name in table})
    return table.join(indices).join(indices.diff().add_suffix("_diff")) if has_tests else table.join(indices)


def main_indices(measures: Mapping[str, "pd.Series[float]"], fit: AnyFit) -> pd.DataFrame:
    """A row for each model, with the version of each index that suits fits of this kind."""
    table = pd.DataFrame(dict(measures)).T.dropna(axis="columns", how="all")
    # The robust indices of ordinal data look at the correlations alone, and would miss unequal thresholds.
    is_ordinal = solutions_of(fit)[0].problem.sample.design.categories
    kinds = ("_scaled", "") if is_ordinal else ("_small_sample", "_robust", "_scaled", "")
    versions = ([name + kind for kind in kinds if name + kind in table] for name in ("cfi", "tli", "rmsea", "srmr"))
    return table[[names[0] for names in versions if names]]


def _compared(fit: AnyFit) -> list[Solution]:
    """Least-squares fits are compared at their minima, whatever corrects them."""
    return [solution.minimum for solution in solutions_of(fit)]


def _comparable(function: str, fits: Sequence[AnyFit], names: object) -> dict[str, AnyFit]:
    if not fits or not all(isinstance(fit, Fit | PooledFit) for fit in fits):
        raise OptionError(f"{function}() takes one or more fits, as in {function}(fit1, fit0).")
    labels = [f"Model {i + 1}" for i in range(len(fits))] if names is None else one_or_more("names", names)
    if len(set(map(str, labels))) != len(fits) or len(labels) != len(fits):
        raise OptionError(f"names must give each of the {len(fits)} fits a name of its own.")
    named = dict(zip(map(str, labels), fits, strict=True))
    for fit in fits:
        check_available(_compared(fit)[0], "comparison of fits", f"{function}()")
    if any(isinstance(fit, PooledFit) for fit in fits):
        check_same_imputations(named)
    else:
        check_comparable({label: _compared(fit)[0] for label, fit in named.items()})
    return named


def _method(named: Mapping[str, AnyFit], wanted: object, scaled_shifted: bool) -> str:
    name = None if wanted is None else choice("method", str(wanted).replace("_", "."), (*METHODS, "default"))
    if name == SMALL_SAMPLE and any(isinstance(fit, PooledFit) for fit in named.values()):
        refuse_clashes({"small-sample test": f"method='{name}'", "imputed data": WORDS["imputed data"]})
    name = difference_method(None if name == "default" else name, {k: _compared(f)[0] for k, f in named.items()})
    if name == SMALL_SAMPLE and any(_compared(fit)[0].model.table.has_composites for fit in named.values()):
        refuse_clashes({"small-sample test": f"method='{name}'", "composites": WORDS["composites"]})
    if not scaled_shifted and (name != SATORRA or len(named) == 1):
        raise OptionError(f"scaled_shifted=False is for two or more fits and method='{SATORRA}'.")
    return name


def _measures(
    fit: AnyFit, pool_method: str | None, baseline: AnyFit | None = None, names: Sequence[str] | None = None
) -> "pd.Series[float]":
    if isinstance(fit, PooledFit):
        return fit.fit_measures(names, baseline_model=baseline, pool_method=pool_method)
    if pool_method is not None:
        raise OptionError("pool_method is for fits to a list of imputed data sets.")
    return fit.fit_measures(names, baseline_model=baseline)


def _by_freedom(measures: Mapping[str, "pd.Series[float]"]) -> pd.DataFrame:
    table = pd.DataFrame({label: of_fit.reindex(_COLUMNS) for label, of_fit in measures.items()}).T
    return table.sort_values("df", kind="stable")


def _own_test(fit: AnyFit, method: str, pool_method: str | None) -> ChiSquare:
    """Against the saturated model, each scaled difference test is the fit's own."""
    if isinstance(fit, PooledFit):
        imputed = imputed_of(fit)
        return (pooled_standard_test if method == "standard" else pooled_test)(
            imputed, imputed.pool_method(pool_method)
        )
    return {"standard": reference_test, SMALL_SAMPLE: small_sample_test}.get(method, main_test)(_compared(fit)[0])


def _uncalibrated(solution: Solution) -> str:
    if solution.method.discrepancy.is_likelihood:
        reason = "Only some of the fits have small_sample=True: give it to all."
    else:
        reason = "small_sample=True has no such test for ordinal data, but it calibrates wald_test()."
    return f"The difference tests are not calibrated for few cases. {reason}"


def _is_unidentified(fit: AnyFit) -> bool:
    return any(solution.unidentified.any() for solution in _compared(fit))


def _fits_better(restricted: AnyFit, full: AnyFit) -> bool:
    """Pooled statistics can rightly be in either order, so those of each imputation decide."""
    pairs = zip(map(best_fitting, _compared(restricted)), map(best_fitting, _compared(full)), strict=True)
    return any(standard_difference(wide, narrow).stat < -1e-6 for narrow, wide in pairs)


def _with_tests(table: pd.DataFrame, tests: Mapping[str, ChiSquare]) -> pd.DataFrame:
    table = table.assign(chisq_diff=np.nan, df_diff=np.nan, pvalue=np.nan)
    for label, test in tests.items():
        table.loc[label, ["chisq_diff", "df_diff", "pvalue"]] = [test.stat, test.df, test.pvalue]
        if isinstance(test, PooledTest):
            table.loc[label, "df2"] = test.df2
    return table

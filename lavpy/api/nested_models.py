"""`anova` and `invariance`: nested models compared by their test statistics."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Unpack

import numpy as np
import pandas as pd

from lavpy.errors import DataError, OptionError, listing, warn
from lavpy.inference.model_tests.names import SMALL_SAMPLE
from lavpy.inference.model_tests.nested import difference_test, small_sample_difference_test
from lavpy.inference.solution import Solution
from lavpy.options.declared import InvarianceOptions
from lavpy.options.documentation import shows_options
from lavpy.options.resolve import defaults_of
from lavpy.options.values import one_or_more
from lavpy.results.fit import Fit, fit_model, solution_of

_STEPS = {
    "configural": "",
    "thresholds": "thresholds",
    "metric": "loadings",
    "scalar": "intercepts",
    "strict": "residuals",
}


def anova(*fits: Fit, names: Sequence[str] | None = None, method: str | None = None) -> pd.DataFrame:
    """Compare nested fits to the same data by chi-square difference tests, scaled if their own tests are.

    Parameters
    ----------
    *fits : Fit
        Two or more. That the models are nested is for you to ensure.
    names : list, optional
        For the index; by default the fits are numbered as they were passed.
    method : str, optional
        "small.sample" for the difference test that holds in small samples, which is the default if the fits have
        `small_sample=True` or that test.

    Returns
    -------
    DataFrame
        A row for each model, with the fewest degrees of freedom first, and the columns df, aic, bic, chisq,
        chisq_diff, df_diff and pvalue.

    Examples
    --------
    >>> import lavpy
    >>> free = lavpy.cfa("f =~ x1 + x2 + x3; g =~ x4 + x5 + x6", lavpy.datasets.holzinger_swineford())
    >>> print(lavpy.anova(free, free.update(orthogonal=True))[["df", "chisq", "chisq_diff"]].round(1))
              df  chisq  chisq_diff
    Model 1  8.0   24.4         NaN
    Model 2  9.0   59.9        35.6
    """
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise OptionError("anova() takes two or more fits, as in anova(fit1, fit0).")
    labels = (
        [f"Model {i + 1}" for i in range(len(fits))] if names is None else list(map(str, one_or_more("names", names)))
    )
    if len(set(labels)) != len(fits):
        raise OptionError(f"names must give each of the {len(fits)} fits a name of its own.")
    named = dict(zip(labels, fits, strict=True))
    solutions = {label: solution_of(fit) for label, fit in named.items()}
    is_small = _wants_small_sample(method, solutions)
    _check_comparable(solutions, is_small)
    compare = small_sample_difference_test if is_small else difference_test
    columns = ["df", "aic", "bic", "chisq"]
    table = pd.DataFrame({label: fit.fit_measures().reindex(columns) for label, fit in named.items()}).T
    table = table.sort_values("df", kind="stable").assign(chisq_diff=np.nan, df_diff=np.nan, pvalue=np.nan)
    for full, restricted in pairwise(table.index):
        if unidentified := [label for label in (full, restricted) if solution_of(named[label]).unidentified.any()]:
            warn(f"{listing(unidentified)} is not identified, so {full} and {restricted} are not compared.")
            continue
        test = compare(solutions[full], solutions[restricted])
        table.loc[restricted, ["chisq_diff", "df_diff", "pvalue"]] = [test.stat, test.df, test.pvalue]
        if not test.df:
            warn(
                f"{full} and {restricted} have the same degrees of freedom, so there is no test. "
                "Compare their AIC or BIC."
            )
        elif table.chisq[restricted] < table.chisq[full] - 1e-6:
            warn(f"{restricted} has more restrictions than {full}, yet fits better. They may not be nested.")
    return table


def _wants_small_sample(method: str | None, solutions: dict[str, Solution]) -> bool:
    if method is None:
        return all(each.method.small_sample or SMALL_SAMPLE in each.method.further_tests for each in solutions.values())
    if method != SMALL_SAMPLE:
        raise OptionError(f"method must be '{SMALL_SAMPLE}' or None, not {method!r}.")
    for label, each in solutions.items():
        if not (each.method.discrepancy.is_likelihood and each.problem.sample.kind.has_normal_theory):
            raise OptionError(
                f"method='{SMALL_SAMPLE}' needs ML with continuous data, but {label} has {each.method.estimator}."
            )
    return True


def _check_comparable(solutions: dict[str, Solution], is_small: bool) -> None:
    (first_label, first), *others = solutions.items()
    if failed := [label for label, solution in solutions.items() if not solution.estimate.converged]:
        raise OptionError(f"{listing(failed)} did not converge, so there is no test statistic to compare.")
    for label, other in others:
        if difference := _difference_in_data(first, other):
            raise DataError(f"{first_label} and {label} were fitted to different data: {difference}.")
        ours, theirs = (
            (method.estimator, method.test if method.is_scaled else "standard", method.wishart)
            for method in (first.method, other.method)
        )
        if ours != theirs:
            raise OptionError(
                f"{first_label} and {label} differ in estimator, test or likelihood: {ours[:2]} and {theirs[:2]}."
            )
        sizes = [[group.size for group in solution.problem.sample.groups] for solution in (first, other)]
        if (is_small or first.method.test in ("scaled.shifted", "mean.var.adjusted")) and sizes[0] != sizes[1]:
            raise OptionError(
                f"{first_label} and {label} must agree in meanstructure and fixed_x for this scaled test."
            )


def _difference_in_data(first: Solution, second: Solution) -> str:
    ours, theirs = first.problem.sample, second.problem.sample
    if len(ours.groups) != len(theirs.groups):
        return f"they have {len(ours.groups)} and {len(theirs.groups)} groups"
    if (ours.design.cluster, ours.design.sampling_weights) != (theirs.design.cluster, theirs.design.sampling_weights):
        return "their clusters or sampling weights differ"
    labels, other_labels = ([group.label for group in sample.groups] for sample in (ours, theirs))
    if labels != other_labels and set(labels) == set(other_labels):
        return f"the groups come in another order. Give both fits group_label={labels}"
    for a, b in zip(ours.groups, theirs.groups, strict=True):
        if set(a.names) != set(b.names):
            return f"only one has {listing(sorted(set(a.names) ^ set(b.names)))}"
        if a.n != b.n:
            return f"they use {a.n} and {b.n} cases" + (f" in group '{a.label}'" if a.label else "")
        own, other = a.descriptives[0], b.descriptives[0]
        order, scale = [b.names.index(name) for name in a.names], np.sqrt(own.cov.diagonal())
        # Under the Wishart likelihood the divisor differs, which the check of the methods reports.
        cov = other.cov[np.ix_(order, order)] * (b.count / a.count)
        differs = (np.abs(own.cov - cov) > 1e-6 * np.outer(scale, scale)).any(axis=1) | (
            np.abs(own.mean - other.mean[order]) > 1e-6 * scale
        )
        if differs.any():
            return f"the moments of {listing(name for name, flag in zip(a.names, differs, strict=True) if flag)} differ"
    return ""


@shows_options(InvarianceOptions, defaults_of("cfa"))
def invariance(model: str, data: object, *, group: str, **options: Unpack[InvarianceOptions]) -> pd.DataFrame:
    """Test measurement invariance across groups.

    Fits the configural model, then with equal loadings (metric), equal intercepts too (scalar) and equal residual
    variances too (strict). Ordinal data first get equal thresholds (Wu and Estabrook 2016). Returns their `anova`
    table with CFI, TLI, RMSEA and SRMR, robust or scaled ones if the estimator has them. A step that adds
    no restriction is left out.

    Parameters
    ----------
    model, data
        As for `cfa`.
    group : str
        The column that splits the cases into groups.

    Notes
    -----
    The other keyword arguments are options of `cfa`; `group_partial` exempts parameters at every step.
    """
    if "group_equal" in options:
        raise OptionError("invariance() sets group_equal itself. To exempt parameters, use group_partial.")
    configural = fit_model(
        "cfa", model, data, {**options, "group": group, "group_equal": "none", "group_partial": None}
    )
    if len(solution_of(configural).problem.sample.groups) < 2:
        raise DataError(f"invariance() needs two or more groups, but the column '{group}' gives only one.")
    is_ordinal = bool(solution_of(configural).problem.sample.design.categories)
    if is_ordinal and "parameterization" not in options:  # only there are residual variances parameters
        configural = configural.update(parameterization="theta")
    skipped = (
        ("thresholds",)
        if not is_ordinal
        else ("strict",)
        if str(options.get("parameterization")).lower() == "delta"
        else ()
    )
    fits, equal = {"configural": configural}, []
    for step, kind in _STEPS.items():
        if kind and step not in skipped:
            equal += [kind, "composite.weights"] if kind == "loadings" else [kind]
            fit = configural.update(group_equal=equal, group_partial=options.get("group_partial", ()))
            # A step may restrict nothing, as equal thresholds do with three categories or fewer.
            if solution_of(fit).n_parameters < solution_of([*fits.values()][-1]).n_parameters:
                fits[step] = fit
    table = anova(*fits.values(), names=list(fits))
    measures = pd.DataFrame({step: fit.fit_measures() for step, fit in fits.items()}).T.dropna(
        axis="columns", how="all"
    )
    # The robust indices of ordinal data look at the correlations alone, and would miss unequal thresholds.
    kinds = ("_scaled", "") if is_ordinal else ("_small_sample", "_robust", "_scaled", "")
    wanted = (
        next((name + kind for kind in kinds if name + kind in measures), None)
        for name in ("cfi", "tli", "rmsea", "srmr")
    )
    return table.join(measures[list(filter(None, wanted))])

"""`invariance`: the usual sequence of measurement models, across groups or over time."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Unpack

import pandas as pd

from lavpy.api.invariance_models import across_groups, over_time
from lavpy.api.invariance_steps import StepWarnings, compare_steps
from lavpy.errors import OptionError, warn
from lavpy.options.declared import InvarianceOptions
from lavpy.options.documentation import shows_options
from lavpy.options.resolve import defaults_of, resolve_options
from lavpy.options.sam import uses_sam
from lavpy.options.values import one_or_more
from lavpy.partable.table import ParameterTable
from lavpy.refusals import named, refuse_clashes
from lavpy.results.pooled_fit import solutions_of

_STEPS = {
    "thresholds": ("thresholds",),
    "metric": ("loadings", "composite.weights"),
    "scalar": ("intercepts",),
    "strict": ("residuals",),
}
_BINARY_ITEMS = (
    "Binary items carry a factor's scale over only as far as they differ in difficulty, so this model can lack a "
    "solution when their proportions are alike, as after median splits. Then judge by the strict step."
)
Occasions = Sequence[str] | Sequence[Sequence[str]] | Mapping[str, Sequence[str]]


@shows_options(InvarianceOptions, defaults_of("cfa"))
def invariance(
    model: str,
    data: object = None,
    *,
    group: str | None = None,
    time: Occasions | None = None,
    time_partial: str | Sequence[str] = (),
    method: str | None = None,
    **options: Unpack[InvarianceOptions],
) -> pd.DataFrame:
    """Test measurement invariance across groups or over time.

    Fits the configural model, then with equal loadings (metric), equal intercepts too (scalar) and equal residual
    variances too (strict). Ordinal data first get equal thresholds (Wu and Estabrook 2016). Returns their `anova`
    table with CFI, TLI, RMSEA and SRMR, robust or scaled ones if the estimator has them. A step that adds
    no restriction is left out, as the metric one is with binary items. A step that fails keeps a row of NaN, and the
    further column `compared_with` then names the model that each of the others is tested against.

    Parameters
    ----------
    model, data
        As for `cfa`.
    group : str, optional
        The column that splits the cases into groups. Lists in `sample_cov`, `sample_mean` and `sample_nobs` take
        the place of both `data` and `group`.
    time : list or dict, optional
        In place of `group`, the factors that are one construct at each occasion, such as ["f1", "f2", "f3"], or a list
        or dict of such lists. Their indicators are matched by order, and each one's residuals covary over time.
    time_partial : str or list
        Parameters that may differ from those of the other occasions, such as "y6 ~ 1".
    method : str, optional
        As for `anova`.

    Notes
    -----
    The other keyword arguments are options of `cfa`; `group_partial` exempts parameters at every step.
    """
    if "group_equal" in options:
        raise OptionError("invariance() sets group_equal itself. To exempt parameters, use group_partial.")
    if options.get("std_ov"):
        refuse_clashes(named("std_ov", "invariance()"))
    if uses_sam(resolve_options("cfa", {name: options.get(name) for name in ("estimator", "sam_method")})):
        refuse_clashes(named("invariance()", "SAM"))
    if group is None and time is None and options.get("sample_cov") is None:
        raise OptionError("invariance() needs group, the column of the groups, or time, the factors of each occasion.")
    if group is not None and time is not None:
        refuse_clashes(named("group", "time"))
    exempt = list(map(str, one_or_more("time_partial", time_partial)))
    if exempt if time is None else options.get("group_partial") or options.get("group_label"):
        raise OptionError("group_partial and group_label belong with group, and time_partial with time.")
    with StepWarnings() as heard:
        configural, restrict = (
            across_groups(model, data, {**options, "group": group}, heard)
            if time is None
            else over_time(model, data, _constructs(time), exempt, options, heard)
        )
        solution = solutions_of(configural)[0]
        steps, equal = {}, list[str]()
        for step in _steps_of(solution.model.table, options):
            equal = [*equal, *_STEPS[step]]
            steps[step] = partial(restrict, equal)
        table = compare_steps(configural, steps, method, heard)
        has_binary = any(len(categories) == 2 for categories in solution.problem.sample.design.categories.values())
        if has_binary and configural.converged and "scalar" in table.index[table.chisq.isna() & table.df.notna()]:
            heard.add("scalar", [_BINARY_ITEMS])
        return table


def _steps_of(table: ParameterTable, options: InvarianceOptions) -> list[str]:
    """The steps whose parameters the model has."""
    if not table.has_means:
        cause = "With meanstructure=False" if options.get("meanstructure") is False else "Without sample_mean"
        warn(f"{cause} the intercepts are unknown, so the steps end with metric invariance.")
        return ["metric"]
    ordinal = {row.lhs for row in table.rows if row.op == "|"}
    if not ordinal:
        return ["metric", "scalar", "strict"]
    is_delta = any(row.derived and row.is_variance and row.lhs in ordinal for row in table.rows)
    return ["thresholds", "metric", "scalar"] if is_delta else list(_STEPS)


def _constructs(time: object) -> list[list[str]]:
    given = list(one_or_more("time", list(time.values()) if isinstance(time, Mapping) else time))
    lists = [given] if all(isinstance(name, str) for name in given) else given
    constructs = [list(map(str, one_or_more("time", factors))) for factors in lists]
    names = [name for factors in constructs for name in factors]
    if min(map(len, constructs)) < 2 or len(set(names)) < len(names):
        raise OptionError(f"time needs two or more factors for each construct, each named once, not {time!r}.")
    return constructs

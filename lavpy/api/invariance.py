"""`invariance`: the usual sequence of measurement models, across groups or over time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from lavpy.api.nested_models import anova, main_indices
from lavpy.errors import DataError, NotSupportedError, OptionError, quietly, warn
from lavpy.options.declared import InvarianceOptions
from lavpy.options.documentation import shows_options
from lavpy.options.resolve import defaults_of
from lavpy.options.values import one_or_more
from lavpy.partable.build import assemble
from lavpy.partable.frames import to_frame
from lavpy.partable.over_time import equal_over_time, repeated_measures
from lavpy.results.pooled_fit import AnyFit, fit_or_pool, solutions_of

_STEPS = {"thresholds": "thresholds", "metric": "loadings", "scalar": "intercepts", "strict": "residuals"}
Restrict = Callable[[list[str]], AnyFit]  # the fit in which these kinds of parameter are equal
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
    no restriction is left out.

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
        raise OptionError(
            "std_ov cannot be combined with invariance(): standardizing removes the differences in means and "
            "variances that it tests."
        )
    has_moments = options.get("sample_cov") is not None
    if group is None and time is None and not has_moments:
        raise OptionError("invariance() needs group, the column of the groups, or time, the factors of each occasion.")
    if group is not None and time is not None:
        raise NotSupportedError("group cannot be combined with time in invariance(). Test one and then the other.")
    partial = list(map(str, one_or_more("time_partial", time_partial)))
    if partial if time is None else options.get("group_partial"):
        raise OptionError("group_partial belongs with group, and time_partial with time.")
    configural, restrict = (
        _across_groups(model, data, {**options, "group": group})
        if time is None
        else _over_time(model, data, _constructs(time), partial, options)
    )
    is_delta = str(options.get("parameterization")).lower() == "delta"
    skipped = "thresholds" if not _is_ordinal(configural) else "strict" if is_delta else ""
    fits, equal, steps = {"configural": configural}, [], list(_STEPS.items())
    if has_moments and options.get("sample_mean") is None:
        warn("Without sample_mean the intercepts are unknown, so the steps end with metric invariance.")
        steps = steps[: list(_STEPS).index("scalar")]
    for step, kind in steps:
        if step != skipped:
            equal += [kind, "composite.weights"] if kind == "loadings" else [kind]
            fit = restrict(equal)
            # A step may restrict nothing, as equal thresholds do with three categories or fewer.
            if solutions_of(fit)[0].n_parameters < solutions_of([*fits.values()][-1])[0].n_parameters:
                fits[step] = fit
    if len(fits) == 1:
        warn("No step restricts this model, as when factors have one indicator each, so invariance is not tested.")
    measures = {step: fit.fit_measures() for step, fit in fits.items()}
    return anova(*fits.values(), names=list(fits), method=method).join(main_indices(measures, configural))


def _is_ordinal(fit: AnyFit) -> bool:
    return bool(solutions_of(fit)[0].problem.sample.design.categories)


def _first_fit(model: str, data: object, options: Mapping[str, Any]) -> AnyFit:
    fit = fit_or_pool("cfa", model, data, options)
    if _is_ordinal(fit) and "parameterization" not in options:  # only there are residual variances parameters
        return fit.update(parameterization="theta")
    return fit


def _across_groups(model: str, data: object, options: Mapping[str, Any]) -> tuple[AnyFit, Restrict]:
    configural = _first_fit(model, data, {**options, "group_equal": "none", "group_partial": None})
    if len(solutions_of(configural)[0].problem.sample.groups) < 2:
        source = f"the column '{options['group']}' gives only one" if options["group"] else "sample_cov is one matrix"
        raise DataError(f"invariance() needs two or more groups, but {source}.")
    partial = options.get("group_partial", ())
    return configural, lambda equal: configural.update(group_equal=equal, group_partial=partial)


def _over_time(
    model: str, data: object, factors: list[list[str]], partial: Sequence[str], options: Mapping[str, Any]
) -> tuple[AnyFit, Restrict]:
    if options.get("meanstructure") is False or options.get("effect_coding"):
        raise OptionError("time cannot be combined with meanstructure=False or effect_coding.")
    with quietly():  # this model lacks the residual covariances, and only gives the table
        written = _first_fit(model, data, {**options, "meanstructure": True})
    table = solutions_of(written)[0].model.table
    if table.has_levels:
        raise NotSupportedError("time cannot be combined with a two-level model. Share labels across the occasions.")
    constructs = [repeated_measures(table, own) for own in factors]

    def restrict(equal: list[str]) -> AnyFit:
        rows = tuple(row for row in equal_over_time(table, constructs, equal, partial) if not row.auxiliary)
        return written.update(
            to_frame(assemble(rows, table.roles, [*table.definitions, *table.constraints])),
            std_lv=False,
            constraints="",
        )

    return restrict([]), restrict


def _constructs(time: object) -> list[list[str]]:
    given = list(one_or_more("time", list(time.values()) if isinstance(time, Mapping) else time))
    lists = [given] if all(isinstance(name, str) for name in given) else given
    found = [list(map(str, one_or_more("time", own))) for own in lists]
    names = [name for own in found for name in own]
    if min(map(len, found)) < 2 or len(set(names)) < len(names):
        raise OptionError(f"time needs two or more factors for each construct, each named once, not {time!r}.")
    return found

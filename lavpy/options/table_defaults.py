"""The options → the defaults that shape the parameter table, as lavaan chooses them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from lavpy.estimators.method import Method
from lavpy.options.declared import FitOptions
from lavpy.options.rotation import rotation_settings
from lavpy.partable.defaults import Defaults
from lavpy.partable.groups import GROUP_EQUAL
from lavpy.refusals import named, refuse_clashes


def table_defaults(options: FitOptions, method: Method, n_groups: int, thresholds: Mapping[str, int]) -> Defaults:
    """The table's defaults. `thresholds` gives the number of thresholds of each ordinal variable."""
    would_fix_x = bool(thresholds or _conditions_on_covariates(options, method)) and not options["aux"]
    corrects_x = method.corrects_unconditionally
    chosen: dict[str, Any] = {
        "needs_means": options["small_sample"] and options["meanstructure"] is None,
        "fixed_x": would_fix_x and not corrects_x,
        "frees_x_means": options["fixed_x"] is None,
        "estimates_exo": would_fix_x and options["fixed_x"] is None,
        "thresholds": thresholds,
        "orthogonal_efa": bool(options["rotation"] or options["rotation_args"])
        and rotation_settings(options).orthogonal,
    }
    chosen |= {field.name: value for field in fields(Defaults) if (value := options.get(field.name)) is not None}
    # Thresholds are the means of ordinal data, whatever `meanstructure` says.
    chosen["meanstructure"] = bool(thresholds) or _has_meanstructure(options, n_groups)
    return Defaults(**chosen)


def _has_meanstructure(options: FitOptions, n_groups: int) -> bool:
    needing_means = {}
    if options["missing"].startswith("fiml"):
        needing_means["FIML"] = f"missing='{options['missing']}'"
    if {"intercepts", "means"} & set(equal_kinds(options)):
        needing_means |= named("equal intercepts")
    if options["meanstructure"] is False:
        refuse_clashes(named("meanstructure=False") | needing_means)
        return False
    if options["meanstructure"] or needing_means:
        return True
    if options["sample_cov"] is not None:
        return options["sample_mean"] is not None
    return n_groups > 1 or options["cluster"] is not None


def _conditions_on_covariates(options: FitOptions, method: Method) -> bool:
    """Whether an uncorrected fit to continuous data fixes the covariates' moments by default, as in lavaan."""
    has_simple_start = isinstance(options["start"], str) and options["start"] == "simple"
    return method.discrepancy.is_likelihood and not has_simple_start


def equal_kinds(options: FitOptions) -> tuple[str, ...]:
    """`group_equal`, where 'all' stands for every kind that the model can have."""
    if "all" not in options["group_equal"]:
        return tuple(options["group_equal"])
    lacks_means = options["sample_cov"] is not None and options["sample_mean"] is None
    absent = ("intercepts", "means") if lacks_means or options["meanstructure"] is False else ()
    return tuple(kind for kind in GROUP_EQUAL if kind not in absent)

"""The defaults that `mimic=` changes. They depend on the data, and give way to whatever the user passed."""

from collections.abc import Mapping
from typing import Any, cast

from lavpy.errors import OptionError
from lavpy.kinds.group import Group
from lavpy.options.declared import FitOptions
from lavpy.options.methods import choose_method
from lavpy.refusals import refuse_clashes


def mimicking(options: FitOptions, given: Mapping[str, Any], kind: type[Group], n_groups: int) -> FitOptions:
    if options["mimic"] == "lavaan":
        return options
    stated = {name for name, value in given.items() if not (value is None or _says_default(value))}
    if options["mimic"] == "Mplus":
        defaults = _mplus_defaults(options, stated, kind, n_groups)
    else:
        method = choose_method(options, kind)
        defaults = {"likelihood": "wishart"} if method.discrepancy.is_likelihood and not method.correction else {}
        if kind.has_normal_theory:
            defaults["fixed_x"] = False
    return cast(FitOptions, {**options, **{name: value for name, value in defaults.items() if name not in stated}})


def _says_default(value: object) -> bool:
    return isinstance(value, str) and value.lower() in ("", "default")


def _mplus_defaults(options: FitOptions, stated: set[str], kind: type[Group], n_groups: int) -> dict[str, Any]:
    method, has_cases = choose_method(options, kind), options["sample_cov"] is None
    if not kind.has_normal_theory:
        return {"group_equal": ("loadings", "thresholds")} if n_groups > 1 else {}
    if not method.discrepancy.is_likelihood:
        refuse_clashes({"mimic of Mplus": "mimic='Mplus'", "least squares": f"estimator='{options['estimator']}'"})
    has_means = options["meanstructure"] is not False and (has_cases or options["sample_mean"] is not None)
    defaults: dict[str, Any] = {"meanstructure": has_means or None}
    if n_groups > 1:
        defaults["group_equal"] = ("loadings", "intercepts") if has_means else ("loadings",)
    needs_complete = method.weighs_moments or method.wishart or method.test == "bollen.stine"
    if has_cases and options["estimator"] in (None, "ML", "MLR") and not needs_complete and "missing" not in stated:
        if not has_means:
            raise OptionError("mimic='Mplus' uses FIML, so meanstructure=False needs missing='listwise' too.")
        defaults["missing"] = "fiml"
    return defaults

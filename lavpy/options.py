"""The options of `sem`, `cfa`, `growth` and `lavaan`: their names, defaults and legal values."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, TypedDict

import numpy as np

from lavpy.errors import NotSupportedError, OptionError, did_you_mean, listing, sentences
from lavpy.estimators.method import Method
from lavpy.estimators.penalties import PENALTIES, PenaltyChoice
from lavpy.estimators.registry import ESTIMATORS
from lavpy.model.bounds import BOUNDS
from lavpy.partable.defaults import Defaults


class TableOptions(TypedDict, total=False):
    """The options that shape the parameter table."""

    meanstructure: bool | None
    int_ov_free: bool
    int_lv_free: bool
    fixed_x: bool | None
    std_lv: bool
    orthogonal: bool
    orthogonal_x: bool
    orthogonal_y: bool
    auto_fix_first: bool
    auto_fix_single: bool
    auto_var: bool
    auto_cov_lv_x: bool
    auto_cov_x: bool
    auto_cov_y: bool


class FitOptions(TableOptions, total=False):
    sample_cov: Any
    sample_mean: Any
    sample_nobs: int | None
    sample_cov_rescale: bool | None
    std_ov: bool
    missing: str
    estimator: str
    likelihood: str
    bounds: str | bool
    se: str | None
    information: str | None
    test: str
    penalty: PenaltyChoice | None
    bootstrap: int
    seed: int | None


@dataclass(frozen=True)
class Options:
    """Checked options, with the defaults of `lavaan()`. None means that other options decide."""

    sample_cov: Any = None
    sample_mean: Any = None
    sample_nobs: Any = None
    sample_cov_rescale: bool | None = None
    std_ov: bool = False
    missing: str = "listwise"
    estimator: str = "ML"
    likelihood: str = "normal"
    bounds: str = "none"
    se: str | None = None
    information: str | None = None
    test: str = "standard"
    penalty: PenaltyChoice | None = None
    bootstrap: int = 1000
    seed: int | None = None
    meanstructure: bool | None = None
    int_ov_free: bool = False
    int_lv_free: bool = False
    fixed_x: bool | None = None
    std_lv: bool = False
    orthogonal: bool = False
    orthogonal_x: bool = False
    orthogonal_y: bool = False
    auto_fix_first: bool = False
    auto_fix_single: bool = False
    auto_var: bool = False
    auto_cov_lv_x: bool = False
    auto_cov_x: bool = False
    auto_cov_y: bool = False

    def table_defaults(self) -> Defaults:
        settings = {field.name: getattr(self, field.name) for field in fields(Defaults)}
        # lavaan estimates the covariates' moments under RBM, unless told otherwise.
        fixed_x = not self.method().is_rbm if self.fixed_x is None else self.fixed_x
        return Defaults(**settings | {"meanstructure": bool(self.meanstructure), "fixed_x": fixed_x})

    def method(self) -> Method:
        se = self.se or _DEFAULT_SE.get(self.estimator, "robust.huber.white")
        observed = se == "robust.huber.white" or self.estimator != "ML"
        information = self.information or ("observed" if observed else "expected")
        wishart = self.likelihood == "wishart"
        return Method(self.estimator, se, information, self.test, wishart, self.penalty, self.bootstrap, self.seed or 0)


_AUTOMATIC = dict.fromkeys(("auto_fix_first", "auto_fix_single", "auto_var", "auto_cov_lv_x", "auto_cov_y"), True)
PRESETS: dict[str, dict[str, bool]] = {
    "lavaan": {},
    "sem": _AUTOMATIC | {"int_ov_free": True},
    "cfa": _AUTOMATIC | {"int_ov_free": True},
    "growth": _AUTOMATIC | {"int_lv_free": True, "meanstructure": True},
}

_CHOICES = {
    "missing": ("listwise",),
    "estimator": ESTIMATORS,
    "likelihood": ("normal", "wishart"),
    "bounds": BOUNDS,
    "se": ("standard", "robust.huber.white", "bootstrap", "jackknife", "none"),
    "test": ("standard", "bollen.stine"),
    "penalty": tuple(PENALTIES),
    "information": ("expected", "observed", "first.order"),
}
_ALIASES: dict[str, dict[str, str]] = {
    "estimator": {"rbm": "iRBM"},
    "se": {"sandwich": "robust.huber.white", "boot": "bootstrap"},
    "test": {"bootstrap": "bollen.stine", "boot": "bollen.stine"},
}
_DEFAULT_SE = {"ML": "standard", "REML": "standard", "bootstrap": "bootstrap", "jackknife": "jackknife"}
_LEAST = {"bootstrap": 2, "seed": 0}
_DATA_ARGUMENTS = ("sample_cov", "sample_mean", "sample_nobs")

# lavaan has these, so they are not spelling mistakes.
_LATER_CHOICES = {
    "missing": "ml fiml direct ml.x fiml.x pairwise two.stage robust.two.stage available.cases",
    "estimator": "MLR MLM MLMV MLMVS MLF GLS WLS ULS DWLS DLS WLSM WLSMV WLSMVS ULSM ULSMV ULSMVS PML MML",
    "se": "robust robust.sem robust.cluster",
    "test": "none satorra.bentler yuan.bentler yuan.bentler.mplus mean.var.adjusted scaled.shifted",
}
_LATER_OPTIONS = (
    "group group_equal group_partial group_label cluster sampling_weights ordered parameterization "
    "constraints conditional_x effect_coding start mimic rotation control optim_method optim_bounds "
    "auto_th auto_delta auto_efa h1_information observed_information marker_int_zero ridge do_fit verbose"
)


def resolve_options(function: str, given: Mapping[str, Any]) -> Options:
    """Check what the user passed, and fill in the defaults of `function`."""
    defaults = vars(Options()) | PRESETS[function]
    check_option_names(function, given, defaults)
    settings: dict[str, Any] = defaults | {name: _checked(name, value, defaults[name]) for name, value in given.items()}
    if function == "growth" and not settings["meanstructure"]:
        raise OptionError("growth() models the means, so meanstructure cannot be False. Use sem() instead.")
    wants_means = given.get("sample_mean") is not None or (
        function == "lavaan" and (settings["int_ov_free"] or settings["int_lv_free"])
    )
    if settings["meanstructure"] is None and wants_means:
        settings["meanstructure"] = True
    options = Options(**settings)
    _check_combination(options)
    return options


def options_by_estimator(estimators: object, shared: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The options of each fit in a comparison. A shared penalty goes to the iRBM fits alone."""
    if "estimator" in shared:
        raise OptionError("Name the estimators with estimators=[...], not with estimator=.")
    if isinstance(estimators, Mapping) and all(isinstance(own, Mapping) for own in estimators.values()):
        named = {str(name): dict(own) for name, own in estimators.items()}
        for name, own in named.items():
            own.setdefault("estimator", name)
    elif isinstance(estimators, Iterable) and not isinstance(estimators, Mapping):
        names = [estimators] if isinstance(estimators, str) else estimators
        named = {name: {"estimator": name} for name in (_checked("estimator", name, "ML") for name in names)}
    else:
        named = {}
    if not named:
        raise OptionError('estimators must be a list such as ["ML", "iRBM"], or a dict from names to options.')
    penalized = [name for name, own in named.items() if _checked("estimator", own["estimator"], "ML") == "iRBM"]
    unpenalized = {option: value for option, value in shared.items() if option != "penalty" or not penalized}
    return {name: dict(shared if name in penalized else unpenalized) | own for name, own in named.items()}


def check_option_names(function: str, given: Collection[str], known: Collection[str]) -> None:
    for name in given:
        if name in known:
            continue
        if name in _LATER_OPTIONS.split():
            raise NotSupportedError(f"lavaan's option '{name}' is not supported by {function}() yet.")
        advice = did_you_mean(name.replace(".", "_"), known) or f"Its options are {', '.join(known)}."
        raise OptionError(f"{function}() has no option '{name}'. {advice}")


def _checked(name: str, value: Any, default: Any) -> Any:
    if name in _DATA_ARGUMENTS:
        return value
    if value is None or (isinstance(value, str) and value.lower() == "default"):
        return default
    if name == "bounds" and isinstance(value, bool | np.bool_):
        return "wide" if value else "none"
    if name == "penalty" and callable(value):
        return value
    if name in _LEAST:
        return whole_number(name, value, _LEAST[name])
    if name not in _CHOICES:
        return flag(name, value)
    if isinstance(value, str) and value.lower() in _LATER_CHOICES.get(name, "").lower().split():
        raise NotSupportedError(
            f"{name}='{value}' is not supported yet. The choices are {listing(_CHOICES[name], 20)}."
        )
    return choice(name, value, _CHOICES[name], _ALIASES.get(name, {}))


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def probability(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise OptionError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(value)


def choice(name: str, value: object, choices: Collection[str], aliases: Mapping[str, str] | None = None) -> str:
    """The choice that `value` spells in any letter case."""
    spellings = {choice.lower(): choice for choice in choices} | dict(aliases or {})
    if isinstance(value, str) and value.lower() in spellings:
        return spellings[value.lower()]
    raise OptionError(
        sentences(
            f"{name} cannot be {value!r}.",
            did_you_mean(str(value), choices),
            f"The choices are {listing(choices, 30)}.",
        )
    )


def _check_combination(options: Options) -> None:
    method = options.method()
    corrected = method.estimator != "ML"
    clashes = {
        "likelihood='wishart'": corrected and method.wishart,
        "test='bollen.stine'": corrected and method.test == "bollen.stine",
        "a penalty, which is for iRBM": method.penalty is not None and method.estimator != "iRBM",
        f"se='{method.se}'": method.is_resampling and method.se in {"bootstrap", "jackknife"} - {method.estimator},
        f"information='{method.information}'": method.estimator == "REML" and method.information != "observed",
    }
    for option, clashing in clashes.items():
        if clashing:
            raise OptionError(f"estimator='{method.estimator}' cannot be combined with {option}.")
    if options.sample_cov is None:
        if given := [name for name in (*_DATA_ARGUMENTS, "sample_cov_rescale") if getattr(options, name) is not None]:
            raise OptionError(f"{given[0]} belongs with sample_cov, which was not given.")
        return
    needs_cases = {
        f"estimator='{method.estimator}'": method.estimator != "ML",
        f"se='{method.se}'": method.se not in ("standard", "none"),
        "test='bollen.stine'": method.test == "bollen.stine",
        "information='first.order'": method.information == "first.order",
        "std_ov=True": options.std_ov,
    }
    for option, needs in needs_cases.items():
        if needs:
            raise OptionError(
                f"{option} needs the individual cases, so it cannot work from sample_cov. Pass data instead."
            )

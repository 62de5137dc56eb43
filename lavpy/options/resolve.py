"""From what the user passed to checked options."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from lavpy.data.design import label_text
from lavpy.errors import NotSupportedError, OptionError, did_you_mean, listing
from lavpy.estimators.penalties import PENALTIES
from lavpy.estimators.registry import ESTIMATORS
from lavpy.model.bounds import BOUNDS
from lavpy.options.declared import FILE_OPTIONS, PRESETS, Options
from lavpy.options.methods import SHORTHANDS
from lavpy.options.values import choice, column_name, flag, one_or_more, text, whole_number
from lavpy.partable.groups import GROUP_EQUAL

_CHOICES = {
    "missing": ("listwise", "fiml", "fiml.x", "pairwise"),
    "parameterization": ("delta", "theta"),
    "estimator": (*ESTIMATORS, *SHORTHANDS),
    "likelihood": ("normal", "wishart"),
    "bounds": BOUNDS,
    "se": (
        "standard", "robust", "robust.huber.white", "robust.sem", "robust.sem.nt", "robust.cluster",
        "robust.cluster.sem", "bootstrap", "jackknife", "none",
    ),
    "test": (
        "standard", "satorra.bentler", "scaled.shifted", "mean.var.adjusted", "yuan.bentler.mplus", "bollen.stine",
    ),
    "penalty": tuple(PENALTIES),
    "information": ("expected", "observed", "first.order"),
}  # fmt: skip
_ALIASES: dict[str, dict[str, str]] = {
    "missing": {"ml": "fiml", "direct": "fiml", "ml.x": "fiml.x", "direct.x": "fiml.x"},
    "estimator": {"rbm": "iRBM", "adf": "WLS"},
    "se": {"sandwich": "robust.huber.white", "boot": "bootstrap"},
    "test": {
        "bootstrap": "bollen.stine",
        "boot": "bollen.stine",
        "sb": "satorra.bentler",
        "satterthwaite": "mean.var.adjusted",
    },
}

# lavaan has these, so they are not spelling mistakes.
_LATER_CHOICES = {
    "missing": "two.stage robust.two.stage available.cases",
    "estimator": "DLS PML MML",
    "test": "none yuan.bentler browne.residual.nt browne.residual.adf",
}
_LATER_OPTIONS = (
    "conditional_x start mimic rotation control optim_method optim_bounds auto_th auto_delta "
    "auto_efa h1_information observed_information marker_int_zero ridge do_fit verbose"
)


def resolve_options(function: str, given: Mapping[str, Any]) -> Options:
    """Check what the user passed, and fill in the defaults of `function`."""
    defaults = vars(Options()) | PRESETS[function]
    check_option_names(function, given, defaults)
    settings: dict[str, Any] = defaults | {name: _checked(name, value, defaults[name]) for name, value in given.items()}
    if function == "growth" and not settings["meanstructure"]:
        raise OptionError("growth() models the means, so meanstructure cannot be False. Use sem() instead.")
    if (
        function == "lavaan"
        and settings["meanstructure"] is None
        and (settings["int_ov_free"] or settings["int_lv_free"])
    ):
        settings["meanstructure"] = True
    for name in ("sample_mean", "sample_nobs", "sample_cov_rescale"):
        if settings[name] is not None and settings["sample_cov"] is None:
            raise OptionError(f"{name} belongs with sample_cov, which was not given.")
    return Options(**settings)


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
        if name in FILE_OPTIONS:
            raise OptionError(f"{name} is an option of read_data. Pass lavpy.read_data(path, {name}=...) as the data.")
        if name in _LATER_OPTIONS.split():
            raise NotSupportedError(f"lavaan's option '{name}' is not supported by {function}() yet.")
        advice = did_you_mean(name.replace(".", "_"), known) or f"Its options are {', '.join(known)}."
        raise OptionError(f"{function}() has no option '{name}'. {advice}")


def _checked(name: str, value: Any, default: Any) -> Any:
    if value is None or (isinstance(value, str) and value.lower() == "default" and name in _CHOICES):
        return default
    return _CHECKS.get(name, _one_of if name in _CHOICES else flag)(name, value)


def _one_of(name: str, value: object) -> str:
    if isinstance(value, str) and value.lower() in _LATER_CHOICES.get(name, "").lower().split():
        choices = listing(_CHOICES[name], 30)
        raise NotSupportedError(f"{name}='{value}' is not supported yet. The choices are {choices}.")
    return choice(name, value, _CHOICES[name], _ALIASES.get(name, {}))


def _effect_coding(name: str, value: object) -> tuple[str, ...]:
    kinds = ("loadings", "intercepts")
    if isinstance(value, bool | np.bool_):
        return kinds if value else ()
    return tuple(choice(name, kind, kinds) for kind in one_or_more(name, value))


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("na_values", "sample_cov", "sample_mean", "sample_nobs"), lambda name, value: value),
    **dict.fromkeys(("group", "cluster", "sampling_weights"), column_name),
    "bounds": lambda name, value: (
        ("wide" if value else "none") if isinstance(value, bool | np.bool_) else _one_of(name, value)
    ),
    "penalty": lambda name, value: value if callable(value) else _one_of(name, value),
    "bootstrap": partial(whole_number, least=2),
    "seed": partial(whole_number, least=0),
    "constraints": text,
    "ordered": lambda name, value: (
        bool(value)
        if isinstance(value, bool | np.bool_)
        else tuple(column_name(name, item) for item in one_or_more(name, value))
    ),
    "effect_coding": _effect_coding,
    "group_equal": lambda name, value: tuple(
        choice(name, kind, GROUP_EQUAL) for kind in one_or_more(name, value) if kind != ""
    ),
    "group_partial": lambda name, value: tuple(text(name, item) for item in one_or_more(name, value)),
    "group_label": lambda name, value: tuple(dict.fromkeys(map(label_text, one_or_more(name, value)))),
}

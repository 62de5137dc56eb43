"""From what the user passed to checked options."""

from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import Any, cast

from lavpy.errors import NotSupportedError, OptionError, did_you_mean
from lavpy.estimators.corrections.registry import CORRECTIONS
from lavpy.options.declared import FILE_OPTIONS, OPTIONS, FitOptions
from lavpy.options.sam import SAM_ARGUMENTS, uses_sam
from lavpy.options.spellings import with_plain_information
from lavpy.options.unused import WITHOUT_EFFECT, without_unused
from lavpy.refusals import can_combine

# lavaan has these, so they are not spelling mistakes.
_LATER_OPTIONS = (
    "conditional_x rotation_se optim_bounds auto_efa h1_information zero_add zero_keep_margins representation"
)


@cache
def defaults_of(function: str) -> Mapping[str, Any]:
    return {name: option.default_of(function) for name, option in OPTIONS.items()}


def resolve_options(function: str, given: Mapping[str, Any]) -> FitOptions:
    """Check what the user passed, and fill in the defaults of `function`."""
    given = with_plain_information(without_unused(given))
    check_option_names(function, given, OPTIONS)
    settings = dict(defaults_of(function))
    settings |= {name: checked for name, value in given.items() if (checked := _checked(name, value)) is not None}
    if function == "growth" and not settings["meanstructure"]:
        raise OptionError("growth() models the means, so meanstructure cannot be False. Use sem() instead.")
    frees_intercepts = settings["int_ov_free"] or settings["int_lv_free"]
    if function == "lavaan" and settings["meanstructure"] is None and frees_intercepts:
        settings["meanstructure"] = True
    if settings["bounds"] and uses_sam(settings):
        settings["mm_args"] = {"bounds": settings["bounds"]} | (settings["mm_args"] or {})
    settings["bounds"] = settings["bounds"] or ("adaptive" if settings["small_sample"] else "none")
    for name in ("sample_mean", "sample_nobs", "sample_cov_rescale"):
        if settings[name] is not None and settings["sample_cov"] is None:
            raise OptionError(f"{name} belongs with sample_cov, which was not given.")
    return cast(FitOptions, settings)


def _checked(name: str, value: Any) -> Any:
    """The value as it is used, or None if it asks for the default."""
    values = OPTIONS[name].values
    if value is None or (values.choices and isinstance(value, str) and value.lower() == "default"):
        return None
    return values.check(name, value)


def check_option_names(function: str, given: Collection[str], known: Collection[str]) -> None:
    for name in given:
        if name in known:
            continue
        if name in FILE_OPTIONS:
            raise OptionError(f"{name} is an option of read_data. Pass lavpy.read_data(path, {name}=...) as the data.")
        if name in _LATER_OPTIONS.split():
            raise NotSupportedError(f"lavaan's option '{name}' is not supported by {function}() yet.")
        advice = (
            did_you_mean(name.replace(".", "_"), [*known, *WITHOUT_EFFECT]) or f"Its options are {', '.join(known)}."
        )
        raise OptionError(f"{function}() has no option '{name}'. {advice}")


def options_by_estimator(estimators: object, shared: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The options of each fit in a comparison. A shared penalty or option of SAM goes to the fits that take it."""
    if "estimator" in shared:
        raise OptionError("Name the estimators with estimators=[...], not with estimator=.")
    if isinstance(estimators, Mapping) and all(isinstance(options, Mapping) for options in estimators.values()):
        named = {
            str(name): _named_estimator(str(name), options) | dict(options) for name, options in estimators.items()
        }
    elif isinstance(estimators, Iterable) and not isinstance(estimators, Mapping):
        names = [estimators] if isinstance(estimators, str) else estimators
        named = {name: {"estimator": name} for name in (_checked("estimator", name) or "ML" for name in names)}
    else:
        named = {}
    if not named:
        raise OptionError('estimators must be a list such as ["ML", "iRBM"], or a dict from names to options.')
    inherited = {name: dict(shared) for name in named}
    for special_options, takes in ((("penalty",), _takes_penalty), (SAM_ARGUMENTS, _takes_sam_arguments)):
        not_taking = [name for name, options in named.items() if not takes(dict(shared) | options)]
        if len(not_taking) == len(named):
            continue  # each fit will refuse them
        for name in not_taking:
            for option in special_options:
                inherited[name].pop(option, None)
    return {name: inherited[name] | options for name, options in named.items()}


def _named_estimator(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """A fit's name is taken as its estimator, unless no estimator has that name and its options choose a method."""
    is_estimator = name.lower() in map(str.lower, OPTIONS["estimator"].values.choices)
    chooses_method = options.keys() & {"correction", "small_sample", "intervals", "test", "sam_method"}
    return {"estimator": name} if is_estimator or not chooses_method else {}


def _takes_sam_arguments(options: Mapping[str, Any]) -> bool:
    return uses_sam({name: _checked(name, options.get(name)) for name in ("estimator", "sam_method")})


def _takes_penalty(options: Mapping[str, Any]) -> bool:
    names = (_checked(option, options.get(option)) for option in ("estimator", "correction"))
    chosen = [name for name in names if name]
    if not chosen and options.get("small_sample"):
        chosen = ["iRBM"]
    return any(name in CORRECTIONS and can_combine("penalty", "corrections", name) for name in chosen)

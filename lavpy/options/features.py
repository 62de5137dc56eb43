"""The features of `refusals.CLASHES` that a call has, each with the words in which the user asked for it."""

from collections.abc import Iterator

from lavpy.estimators.corrections.registry import CORRECTIONS
from lavpy.estimators.method import Method
from lavpy.kinds.group import Group
from lavpy.model.constraints import Constraints
from lavpy.options.declared import OPTIONS, FitOptions
from lavpy.options.shorthands import SHORTHANDS
from lavpy.refusals import WORDS

_DECLARED = [(name, feature) for name, option in OPTIONS.items() for feature in option.features]
_SET_BY_MIMIC = (("Mplus", "missing", "fiml"), ("EQS", "likelihood", "wishart"), ("LISREL", "likelihood", "wishart"))


def estimator_features(options: FitOptions, method: Method, kind: type[Group]) -> dict[str, str]:
    """The discrepancy and the correction, each under its own name and that of its family."""
    discrepancy, estimator = method.discrepancy, options["estimator"]
    if kind.features and not discrepancy.is_likelihood and estimator in (None, *CORRECTIONS):
        words = f"{WORDS[kind.features[0]]} (fitted by {discrepancy.name})"
    else:
        words = f"estimator='{estimator}'" if estimator else f"the default estimator ({discrepancy.name})"
    features = {discrepancy.name: words}
    if not discrepancy.is_likelihood:
        features["least squares"] = words
    if method.correction is not None:
        name = method.correction.name
        features[name] = features["corrections"] = _correction_words(options, name)
    return features


def _correction_words(options: FitOptions, name: str) -> str:
    if options["estimator"] == name:
        return f"estimator='{name}'"
    if options["correction"]:
        return f"correction='{name}'"
    return f"small_sample=True, which corrects by {name} unless you pass correction='none',"


def option_features(options: FitOptions, method: Method) -> dict[str, str]:
    """The features that the options declare, and those of SAM."""
    features = {
        feature.name: name if feature.values is None else words
        for name, feature in _DECLARED
        for value, words in _asked_values(options, method, name)
        if feature.is_given_by(value)
    }
    if method.sam is not None:
        features["SAM"] = f"SAM (sam_method='{method.sam.method}')"
        features[f"SAM's {method.se} errors"] = f"se='{options['se'] or method.se}' under SAM"
    return features


def _asked_values(options: FitOptions, method: Method, name: str) -> Iterator[tuple[object, str]]:
    """The values of an option that the user chose, directly or by a shorthand such as MLR, and the words for each."""
    given = options.get(name)
    # The method holds what a value such as se="robust" has come to mean.
    meaning = getattr(method, name, given)
    if isinstance(given, tuple):
        yield from ((value, f"{name}={value!r}") for value in given)
    elif isinstance(given, str) and (options["mimic"], name, given) in _SET_BY_MIMIC:
        yield meaning, f"{name}={given!r} (the default of mimic='{options['mimic']}')"
    elif given is not None:
        yield meaning, f"{name}={given!r}" if isinstance(given, str | bool) else name
    elif name in SHORTHANDS.get(options["estimator"] or "", {}):
        yield meaning, f"estimator='{options['estimator']}'"


def constraint_features(constraints: Constraints | None) -> dict[str, str]:
    if constraints is None:
        return {}
    features = {}
    is_linear_equality = constraints.is_linear & ~constraints.is_inequality
    if is_linear_equality.any():
        features["linear equalities"] = f"the constraint {constraints.names(is_linear_equality)}"
    if not is_linear_equality.all():
        features["other constraints"] = (
            f"the nonlinear or inequality constraint {constraints.names(~is_linear_equality)}"
        )
    return features

"""Which options cannot be combined, going by what the options and the corrections declare."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from lavpy.errors import NotSupportedError, OptionError, listing
from lavpy.estimators.corrections.registry import CORRECTIONS
from lavpy.estimators.discrepancies import DISCREPANCIES, ML
from lavpy.estimators.method import Method
from lavpy.model.constraints import Constraints
from lavpy.options.declared import OPTIONS, FitOptions
from lavpy.options.resolve import resolve_options
from lavpy.options.shorthands import SHORTHANDS
from lavpy.options.tests import MAIN_TESTS

_FEATURES = [(name, feature) for name, option in OPTIONS.items() for feature in option.features]
CLASHES = {feature.name: feature.clashes for _, feature in _FEATURES if feature.clashes} | {
    name: (
        *(other for other, of in DISCREPANCIES.items() if not correction.version_for(of).suits(of)),
        *correction.clashes,
    )
    for name, correction in CORRECTIONS.items()
}
# Ordinal data are always fitted by least squares, with statistics that allow for these features. For each, the
# clashes that are left.
_WITH_ORDINAL_DATA = {
    "cluster": ("WLS", "standard errors"),
    "sampling_weights": (),
    "pairwise deletion": (),
} | dict.fromkeys(("small_sample", "profile intervals", "calibrated intervals", "small-sample test"), ("WLS",))
# Under least squares the corrections keep the estimator's own errors and tests.
_WITH_LEAST_SQUARES = {
    name: tuple(rival for rival in CLASHES[name] if rival not in CORRECTIONS)
    for name in ("robust.sem", "robust.sem.nt", "Satorra-Bentler tests")
}
_MIMICKED = (("Mplus", "missing", "fiml"), ("EQS", "likelihood", "wishart"), ("LISREL", "likelihood", "wishart"))


def check_compatibility(
    options: FitOptions,
    method: Method,
    is_ordinal: bool = False,
    constraints: Constraints | None = None,
    has_composites: bool = False,
    has_levels: bool = False,
) -> None:
    """Raise an error that names two options that clash, if any do."""
    if has_levels:
        _check_levels(options, is_ordinal)
    _check_kind_of_data(options, method, is_ordinal)
    if (
        method.correction
        and options["small_sample"]
        and not (options["correction"] or options["estimator"] in CORRECTIONS)
    ):
        # What would clash even without the switch's correction comes first, so that advice to drop that one holds.
        plain = replace(method, correction=None)
        check_compatibility(options, plain, is_ordinal, constraints, has_composites, has_levels)
    chosen = (
        dict(_of_method(options, method, is_ordinal))
        | dict(_of_options(options, method))
        | dict(_of_model(constraints))
    )
    chosen |= {"SAM": f"SAM (sam_method='{method.sam.method}')"} if method.sam else {}
    chosen |= {"ordinal data": "ordered variables"} if is_ordinal else {}
    chosen |= {"composites": "composites ('<~')"} if has_composites else {}
    if has_levels:  # which model the clusters, where other fits only allow for them
        chosen["two levels"] = f"a two-level model ({chosen.pop('cluster')}='{options['cluster']}')"
    for first, rivals in _clashes(method, is_ordinal).items():
        for second in rivals if first in chosen else ():
            if second in chosen:
                reason = " It needs the individual cases: pass data instead." if first == "sample_cov" else ""
                words = (chosen[first], chosen[second]) if first in CORRECTIONS else (chosen[second], chosen[first])
                raise OptionError(f"{words[0]} cannot be combined with {words[1]}.{reason}")
    if options["aux"] and not options["missing"].startswith("fiml"):
        default = " (the default)" if options["missing"] == "listwise" else ""
        raise OptionError(f"aux needs missing='fiml' instead of missing='{options['missing']}'{default}.")


def check_poolable(function: str, given: Mapping[str, Any]) -> None:
    options = resolve_options(function, {name: given.get(name) for name in ("small_sample", "intervals", "test")})
    tests = [name for name in options["test"] or () if name not in MAIN_TESTS or name == "bollen.stine"]
    fiml = "It works with missing='fiml' on the incomplete data, if they are continuous."
    for is_asked, words, advice in (
        (options["small_sample"], "small_sample=True", f"{fiml} estimator='eRBM' corrects each imputation."),
        (options["intervals"] not in (None, "wald"), f"intervals='{options['intervals']}'", fiml),
        (tests, f"test={listing(tests)}", "Only the standard and the scaled tests can be pooled."),
    ):
        if is_asked:
            raise NotSupportedError(f"{words} cannot be combined with multiple imputation. {advice}")


def _clashes(method: Method, is_ordinal: bool) -> dict[str, tuple[str, ...]]:
    if method.discrepancy.is_likelihood:
        return CLASHES
    clashes = CLASHES | _WITH_LEAST_SQUARES | (_WITH_ORDINAL_DATA if is_ordinal else {})
    is_staged = method.correction is not None and method.correction.needs == "diagonal weights"
    return clashes | {"sandwich": ()} if is_staged else clashes


def _check_levels(options: FitOptions, is_ordinal: bool) -> None:
    if is_ordinal:
        raise NotSupportedError(
            "Two-level models with ordered variables are not supported. Pass ordered=False to treat them as numbers, "
            "or fit one level with cluster= for cluster-robust errors."
        )
    if options["sample_cov"] is not None:
        raise OptionError(
            "A two-level model cannot be combined with sample_cov. It needs the cases: pass data instead."
        )
    if options["cluster"] is None:
        raise OptionError("A model with 'level:' blocks needs cluster=, the column that names each case's cluster.")


def _check_kind_of_data(options: FitOptions, method: Method, is_ordinal: bool) -> None:
    if is_ordinal:
        if method.sam is not None:
            raise NotSupportedError(
                f"Ordered variables cannot be combined with SAM (sam_method='{method.sam.method}') yet. Use sem(), "
                "or treat them as numbers with ordered=False."
            )
        if method.discrepancy.is_likelihood:
            raise NotSupportedError(
                f"estimator='{options['estimator']}' is not supported yet for ordered variables. Leave it out for "
                "WLSMV, to which small_sample=True adds eRBM, or treat them as numbers with ordered=False."
            )
        if "residuals" in options["group_equal"] and options["parameterization"] == "delta":
            raise OptionError("With ordered variables, group_equal for residuals needs parameterization='theta'.")
        return
    if options["small_sample"] and not method.discrepancy.is_likelihood:
        raise OptionError(
            f"{_estimator(options, method)} cannot be combined with small_sample=True on continuous data. Leave out "
            "the estimator, or name the ordinal variables with ordered=."
        )
    if method.discrepancy.name == "DWLS" and options["ordered"] is not False:
        raise OptionError(
            f"estimator='{options['estimator']}' is meant for ordinal data, but no variable is ordered. Name the items "
            "with ordered=[...] or ordered=True, or confirm that the data are continuous with ordered=False."
        )
    if options["parameterization"] == "theta" or "thresholds" in options["group_equal"]:
        raise OptionError(
            "parameterization='theta' and equal thresholds need ordered variables. Name them with ordered=."
        )


# Each of these gives the features that the user asked for, with the words in which they did.


def _estimator(options: FitOptions, method: Method) -> str:
    name = options["estimator"]
    return f"estimator='{name}'" if name else f"the default estimator ({method.discrepancy.name})"


def _of_method(options: FitOptions, method: Method, is_ordinal: bool) -> Iterator[tuple[str, str]]:
    if is_ordinal and options["estimator"] in (None, *CORRECTIONS):
        yield method.discrepancy.name, f"ordered variables (fitted by {method.discrepancy.name})"
    elif method.correction is None or method.discrepancy != ML:
        yield method.discrepancy.name, _estimator(options, method)
    if method.correction is not None:
        name = method.correction.name
        if options["estimator"] == name:
            yield name, _estimator(options, method)
        elif options["correction"]:
            yield name, f"correction='{name}'"
        else:
            yield name, f"small_sample=True, which corrects by {name} unless you pass correction='none'"


def _of_options(options: FitOptions, method: Method) -> Iterator[tuple[str, str]]:
    implied = SHORTHANDS.get(options["estimator"] or "", {})
    for name, feature in _FEATURES:
        given = options.get(name)
        if feature.when is None:
            if given is not None and given is not False and not (isinstance(given, tuple) and not given):
                yield feature.name, name
        elif given is not None or name in implied:
            # The method holds what a value such as se="robust" has come to mean.
            for value in given if isinstance(given, tuple) else [getattr(method, name, given)]:
                if value in feature.when:
                    spelling = value if isinstance(given, tuple) else given
                    words = _estimator(options, method) if given is None else f"{name}='{spelling}'"
                    is_mimicked = (options["mimic"], name, given) in _MIMICKED
                    yield feature.name, f"{words} (the default of mimic='{options['mimic']}')" if is_mimicked else words


def _of_model(constraints: Constraints | None) -> Iterator[tuple[str, str]]:
    if constraints is not None:
        plain = constraints.is_linear & ~constraints.is_inequality
        if plain.any():
            yield "linear equalities", f"the constraint {constraints.names(plain)}"
        if not plain.all():
            yield "other constraints", f"the nonlinear or inequality constraint {constraints.names(~plain)}"

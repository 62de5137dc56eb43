"""The defaults that depend on other options, as lavaan chooses them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from lavpy.errors import OptionError
from lavpy.estimators.corrections.correction import Correction, Tuning
from lavpy.estimators.corrections.registry import CORRECTIONS
from lavpy.estimators.discrepancies import DISCREPANCIES, ML, NORMAL_DWLS, Discrepancy
from lavpy.estimators.method import Method
from lavpy.inference.model_tests.names import SMALL_SAMPLE
from lavpy.options.declared import FitOptions
from lavpy.options.rotation import rotation_settings
from lavpy.options.sam import sam_errors, sam_settings
from lavpy.options.shorthands import CORRECTED_TESTS, SHORTHANDS
from lavpy.options.tests import MAIN_TESTS
from lavpy.partable.defaults import Defaults
from lavpy.partable.groups import GROUP_EQUAL

_SANDWICH = "robust.huber.white"


def choose_method(options: FitOptions, is_ordinal: bool = False, seed: int = 0, has_levels: bool = False) -> Method:
    """`seed` is used if the options give none."""
    name = estimator_name(options, is_ordinal)
    implied = SHORTHANDS.get(name, {})
    discrepancy = DISCREPANCIES.get(implied.get("estimator", name), ML)
    correction = _correction(options, discrepancy)
    is_ml = discrepancy.is_likelihood
    complex_sample = (
        is_ml and not has_levels and (options["cluster"] is not None or options["sampling_weights"] is not None)
    )
    sam = sam_settings(options)
    sandwich_only = is_ml and (
        complex_sample or has_levels or options["missing"].startswith("fiml") or (correction is not None and not sam)
    )
    plain_se = options["se"] or implied.get("se") or _own_errors(discrepancy, None, complex_sample, is_ordinal)
    keeps_errors = correction is None or options["se"] or (is_ml and "se" in implied)
    se = plain_se if keeps_errors else _own_errors(discrepancy, correction, complex_sample, is_ordinal)
    if se.startswith("robust.cluster") and options["cluster"] is None:
        raise OptionError(f"se='{se}' needs cluster=, the column that names each case's cluster.")
    robust = _SANDWICH if sandwich_only or (correction and correction.se == _SANDWICH) else "robust.sem"
    se = {"robust": robust, "robust.cluster": _SANDWICH, "robust.cluster.sem": "robust.sem"}.get(se, se)
    small, named = options["small_sample"], options["test"] or [SMALL_SAMPLE] * options["small_sample"]
    test = max((name for name in named if name in MAIN_TESTS), key=MAIN_TESTS.index, default=implied.get("test"))
    if options["estimator"] == "MLR" and options["mimic"] == "EQS" and not named:
        test = "yuan.bentler"
    if is_ordinal and options["cluster"] is not None:
        test = test or "satorra.bentler"
    test = test or ("yuan.bentler.mplus" if complex_sample and not small else "standard")
    # Away from the ML estimate the observed information depends on the variables' origins, and the expected does not.
    needs_expected = (
        (small and not (correction and "expected information" in correction.clashes))
        or not is_ml
        or se.startswith("robust.sem")
        or test in CORRECTED_TESTS.values()
    )
    observed = not needs_expected and (se == _SANDWICH or sandwich_only)
    information = options["information"] or implied.get("information") or ("observed" if observed else "expected")
    discrepancy = NORMAL_DWLS if (discrepancy.name, plain_se) == ("DWLS", "robust.sem.nt") else discrepancy
    wishart = options["likelihood"] == "wishart" or not is_ml  # least squares use the divisor n - 1 too
    seed = seed if options["seed"] is None else options["seed"]
    tuning = Tuning(options["penalty"], options["bootstrap"], seed, small)
    further = tuple(name for name in named if name not in MAIN_TESTS)
    intervals = options["intervals"] or ("calibrated" if small else "wald")
    if sam is not None:
        se, test = sam_errors(options, se), test if named else "twostep"
    return Method(
        discrepancy,
        correction,
        se,
        information,
        test,
        wishart,
        tuning,
        further,
        intervals,
        small,
        options["mimic"],
        sam,
    )


def estimator_name(options: FitOptions, is_ordinal: bool) -> str:
    """A correction's name stands for the data's default estimator with it, if it can correct that."""
    name, weighted = options["estimator"], DISCREPANCIES["DWLS"]
    is_default = name is None or (name in CORRECTIONS and CORRECTIONS[name].version_for(weighted).suits(weighted))
    return "WLSMV" if is_ordinal and is_default else name or "ML"


def _correction(options: FitOptions, discrepancy: Discrepancy) -> Correction | None:
    estimator, correction = options["estimator"], options["correction"]
    if estimator in CORRECTIONS and correction not in (None, estimator):
        raise OptionError(f"estimator='{estimator}' brings that correction, so correction cannot be '{correction}'.")
    if discrepancy.is_likelihood:
        return CORRECTIONS.get(correction or estimator or "iRBM" * options["small_sample"])
    own = estimator if estimator in CORRECTIONS else "eRBM" * options["small_sample"]
    found = CORRECTIONS.get(correction or own)
    return found and found.version_for(discrepancy)


def _own_errors(discrepancy: Discrepancy, correction: Correction | None, complex_sample: bool, is_ordinal: bool) -> str:
    se = correction.se if correction else discrepancy.se
    if se == "standard" and complex_sample:
        return _SANDWICH
    return "robust.sem" if se == "robust.sem.nt" and is_ordinal else se


def table_defaults(options: FitOptions, method: Method, n_groups: int, thresholds: Mapping[str, int]) -> Defaults:
    needs_means = {
        f"missing='{options['missing']}'": options["missing"] in ("fiml", "fiml.x"),
        "group_equal for intercepts or means": not thresholds
        and bool({"intercepts", "means"} & set(equal_kinds(options))),
    }
    for option, needs in needs_means.items():
        if needs and options["meanstructure"] is False:
            raise OptionError(f"meanstructure=False cannot be combined with {option}.")
    if options["sample_cov"] is None:
        usually_means = n_groups > 1 or options["cluster"] is not None
    else:
        usually_means = options["sample_mean"] is not None
    would_fix_x = bool(thresholds or _conditions_on_covariates(options, method)) and not options["aux"]
    corrects_x = method.correction is not None and method.correction.is_unconditional
    settings: dict[str, Any] = {
        "meanstructure": any(needs_means.values()) or usually_means,
        "needs_means": options["small_sample"] and options["meanstructure"] is None,
        "fixed_x": would_fix_x and not corrects_x,
        "frees_x_means": options["fixed_x"] is None,
        "estimates_exo": would_fix_x and options["fixed_x"] is None,
        "thresholds": thresholds,
        "orthogonal_efa": bool(options["rotation"] or options["rotation_args"])
        and rotation_settings(options).orthogonal,
    }
    given: dict[str, Any] = {
        field.name: value for field in fields(Defaults) if (value := options.get(field.name)) is not None
    }
    # Thresholds are the means of ordinal data, whatever `meanstructure` says.
    given |= {"meanstructure": True} if thresholds else {}
    return Defaults(**settings | given)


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

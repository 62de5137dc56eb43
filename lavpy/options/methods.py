"""The defaults that depend on other options, as lavaan chooses them."""

from collections.abc import Mapping
from dataclasses import fields, replace

from lavpy.errors import OptionError
from lavpy.estimators.least_squares import LEAST_SQUARES
from lavpy.estimators.method import Method
from lavpy.options.declared import Options
from lavpy.partable.defaults import Defaults

_CORRECTED_TESTS = {"M": "satorra.bentler", "MV": "scaled.shifted", "MVS": "mean.var.adjusted"}
# Names that stand for an estimator together with other options.
SHORTHANDS: dict[str, dict[str, str]] = {
    "MLR": {"estimator": "ML", "se": "robust.huber.white", "test": "yuan.bentler.mplus"},
    "MLF": {"estimator": "ML", "information": "first.order"},
    **{
        prefix + suffix: {"estimator": estimator, "se": "robust.sem", "test": test}
        for prefix, estimator in (("ML", "ML"), ("WLS", "DWLS"), ("ULS", "ULS"))
        for suffix, test in _CORRECTED_TESTS.items()
    },
}
_OWN_SE = {
    "eRBM": "robust.huber.white",
    "iRBM": "robust.huber.white",
    "Ozenne": "robust.huber.white",
    "bootstrap": "bootstrap",
    "jackknife": "jackknife",
    "ULS": "robust.sem.nt",
    "DWLS": "robust.sem.nt",
}


def estimator_name(options: Options, is_ordinal: bool) -> str:
    return options.estimator or ("WLSMV" if is_ordinal else "ML")


def choose_method(options: Options, is_ordinal: bool = False, seed: int = 0) -> Method:
    """`seed` is used if the options give none."""
    name = estimator_name(options, is_ordinal)
    implied = SHORTHANDS.get(name, {})
    estimator = implied.get("estimator", name)
    is_ml = estimator not in LEAST_SQUARES
    complex_sample = is_ml and (options.cluster is not None or options.sampling_weights is not None)
    se = (
        options.se
        or implied.get("se")
        or _OWN_SE.get(estimator, "robust.huber.white" if complex_sample else "standard")
    )
    if is_ordinal and se == "robust.sem.nt" and not options.se:
        se = "robust.sem"
    if se.startswith("robust.cluster") and options.cluster is None:
        raise OptionError(f"se='{se}' needs cluster=, the column that names each case's cluster.")
    sandwich_only = is_ml and (complex_sample or options.missing != "listwise" or estimator != "ML")
    se = {
        "robust": "robust.huber.white" if sandwich_only else "robust.sem",
        "robust.cluster": "robust.huber.white",
        "robust.cluster.sem": "robust.sem",
    }.get(se, se)
    test = options.test or implied.get("test") or ("yuan.bentler.mplus" if complex_sample else "standard")
    needs_expected = not is_ml or se.startswith("robust.sem") or test in _CORRECTED_TESTS.values()
    observed = not needs_expected and (se == "robust.huber.white" or sandwich_only)
    information = options.information or implied.get("information") or ("observed" if observed else "expected")
    wishart = options.likelihood == "wishart" or not is_ml  # least squares use the divisor n - 1 too
    seed = seed if options.seed is None else options.seed
    return Method(estimator, se, information, test, wishart, options.penalty, options.bootstrap, seed)


def table_defaults(options: Options, n_groups: int, thresholds: Mapping[str, int]) -> Defaults:
    method = choose_method(options, bool(thresholds))
    needs_means = {
        "ordinal variables": bool(thresholds),
        f"missing='{options.missing}'": options.missing in ("fiml", "fiml.x"),
        "group_equal for intercepts or means": bool({"intercepts", "means"} & set(options.group_equal)),
    }
    for option, needs in needs_means.items():
        if needs and options.meanstructure is False:
            raise OptionError(f"meanstructure=False cannot be combined with {option}.")
    usually_means = (
        options.sample_mean is not None
        if options.sample_cov is not None
        else n_groups > 1 or options.cluster is not None
    )
    meanstructure = (
        any(needs_means.values()) or usually_means if options.meanstructure is None else options.meanstructure
    )
    # lavaan estimates the covariates' moments under RBM and continuous least squares, unless told otherwise.
    fixed_x = (
        bool(thresholds) or not (method.is_rbm or method.discrepancy != "ML")
        if options.fixed_x is None
        else options.fixed_x
    )
    settings = {field.name: getattr(options, field.name) for field in fields(Defaults) if field.name != "thresholds"}
    return replace(Defaults(**settings), meanstructure=meanstructure, fixed_x=fixed_x, thresholds=thresholds)

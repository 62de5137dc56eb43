"""Which options cannot be combined. docs/options.md shows this table, and a test keeps the two alike."""

from collections.abc import Iterator

from lavpy.errors import NotSupportedError, OptionError
from lavpy.estimators.least_squares import LEAST_SQUARES
from lavpy.estimators.method import Method
from lavpy.estimators.registry import BIAS_REDUCING, ESTIMATORS
from lavpy.model.constraints import Constraints
from lavpy.options.declared import Options
from lavpy.options.methods import SHORTHANDS

_RBM = ("eRBM", "iRBM")
_FOR_MEANS = ("Ozenne", "REML")  # they correct for the estimated means alone
_FROM_MOMENTS = ("robust.sem", "robust.sem.nt", "Satorra-Bentler tests")
_FROM_SCORES = ("sandwich", "Yuan-Bentler test")

CLASHES: dict[str, tuple[str, ...]] = {
    "ordinal data": (
        "ML", *BIAS_REDUCING, "GLS", "sample_cov", "FIML", "cluster", "sampling_weights", "std_ov", "robust.sem.nt",
        "bootstrap errors", "jackknife errors", "effect_coding", "bounds from the data",
    ),
    "sample_cov": (
        *BIAS_REDUCING, "WLS", "DWLS", *_FROM_SCORES, "robust.sem", "Satorra-Bentler tests", "bootstrap errors",
        "jackknife errors", "first-order information", "Bollen-Stine test", "std_ov", "FIML", "groups", "cluster",
        "sampling_weights",
    ),
    "FIML": (*LEAST_SQUARES, *_FROM_MOMENTS, "Bollen-Stine test", "Wishart likelihood"),
    "cluster": (
        *LEAST_SQUARES, *_FOR_MEANS, "standard errors", "robust.sem.nt", "first-order information",
        "Bollen-Stine test",
    ),
    "sampling_weights": (
        *LEAST_SQUARES, *_FOR_MEANS, *_FROM_MOMENTS, "first-order information", "Bollen-Stine test",
        "Wishart likelihood",
    ),
    "Wishart likelihood": (*BIAS_REDUCING, *LEAST_SQUARES),
    "Bollen-Stine test": (*BIAS_REDUCING, *LEAST_SQUARES),
    "sandwich": (*LEAST_SQUARES, "first-order information"),
    "Yuan-Bentler test": (*LEAST_SQUARES, "first-order information"),
    "robust.sem": (*BIAS_REDUCING, "observed information", "first-order information"),
    "robust.sem.nt": (*BIAS_REDUCING, "observed information", "first-order information"),
    "Satorra-Bentler tests": (*BIAS_REDUCING, "GLS", "WLS", "observed information", "first-order information"),
    "standard errors": ("DWLS", "ULS"),
    "bootstrap errors": ("jackknife",),
    "jackknife errors": ("bootstrap",),
    "observed information": LEAST_SQUARES,
    "first-order information": (*LEAST_SQUARES, "REML"),
    "expected information": ("REML",),
    "penalty": tuple(name for name in ESTIMATORS if name != "iRBM"),
    "linear equalities": _FOR_MEANS,
    "other constraints": (*_RBM, *_FOR_MEANS),
    "effect_coding": (*_FOR_MEANS, "std_lv", "bounds from the data"),
}  # fmt: skip

_OF_VALUES = {
    ("se", "standard"): "standard errors",
    ("se", "robust.huber.white"): "sandwich",
    ("se", "robust.sem"): "robust.sem",
    ("se", "robust.sem.nt"): "robust.sem.nt",
    ("se", "bootstrap"): "bootstrap errors",
    ("se", "jackknife"): "jackknife errors",
    ("test", "satorra.bentler"): "Satorra-Bentler tests",
    ("test", "scaled.shifted"): "Satorra-Bentler tests",
    ("test", "mean.var.adjusted"): "Satorra-Bentler tests",
    ("test", "yuan.bentler.mplus"): "Yuan-Bentler test",
    ("test", "bollen.stine"): "Bollen-Stine test",
    ("information", "expected"): "expected information",
    ("information", "observed"): "observed information",
    ("information", "first.order"): "first-order information",
}


def check_compatibility(
    options: Options, method: Method, is_ordinal: bool = False, constraints: Constraints | None = None
) -> None:
    """Raise an error that names two options that clash, if any do."""
    _check_kind_of_data(options, method, is_ordinal)
    chosen = dict(_features(options, method, constraints)) | (
        {"ordinal data": "ordered variables"} if is_ordinal else {}
    )
    for first, rivals in CLASHES.items():
        for second in rivals if first in chosen else ():
            if second in chosen:
                reason = " It needs the individual cases: pass data instead." if first == "sample_cov" else ""
                raise OptionError(f"{chosen[second]} cannot be combined with {chosen[first]}.{reason}")


def _check_kind_of_data(options: Options, method: Method, is_ordinal: bool) -> None:
    if is_ordinal:
        if method.discrepancy == "ML":
            raise NotSupportedError(
                f"estimator='{options.estimator}' is not supported yet for ordered variables. Use the default, WLSMV, "
                "or treat them as continuous numbers."
            )
        if "residuals" in options.group_equal and options.parameterization == "delta":
            raise OptionError("With ordered variables, group_equal for residuals needs parameterization='theta'.")
        return
    if method.estimator == "DWLS" and options.ordered is not False:
        raise OptionError(
            f"estimator='{options.estimator}' is meant for ordinal data, but no variable is ordered. Name the items "
            "with ordered=[...] or ordered=True, or confirm that the data are continuous with ordered=False."
        )
    if options.missing == "pairwise":
        raise NotSupportedError("missing='pairwise' is supported only with ordered variables. Use missing='fiml'.")
    if options.parameterization == "theta" or "thresholds" in options.group_equal:
        raise OptionError(
            "parameterization='theta' and equal thresholds need ordered variables. Name them with ordered=."
        )


def _features(options: Options, method: Method, constraints: Constraints | None) -> Iterator[tuple[str, str]]:
    """Each feature that the user asked for, and the words in which they did."""
    estimator = f"estimator='{options.estimator or method.estimator}'"
    yield method.estimator, estimator
    for name in ("se", "test", "information"):
        feature = _OF_VALUES.get((name, getattr(method, name)), "")
        if getattr(options, name) is not None:
            yield feature, f"{name}='{getattr(options, name)}'"
        elif name in SHORTHANDS.get(options.estimator or "", {}):
            yield feature, estimator
    for name in ("sample_cov", "cluster", "sampling_weights", "penalty"):
        if getattr(options, name) is not None:
            yield name, name
    yield from ((name, name) for name in ("std_ov", "std_lv", "effect_coding") if getattr(options, name))
    if options.group is not None:
        yield "groups", "group"
    if options.missing in ("fiml", "fiml.x"):
        yield "FIML", f"missing='{options.missing}'"
    if options.likelihood == "wishart":
        yield "Wishart likelihood", "likelihood='wishart'"
    if options.bounds.startswith(("standard", "wide")):
        yield "bounds from the data", f"bounds='{options.bounds}'"
    if constraints is not None:
        plain = constraints.is_linear & ~constraints.is_inequality
        if plain.any():
            yield "linear equalities", f"the constraint {constraints.names(plain)}"
        if not plain.all():
            yield "other constraints", f"the nonlinear or inequality constraint {constraints.names(~plain)}"

"""lavaan's names that stand for a discrepancy together with other options."""

CORRECTED_TESTS = {"M": "satorra.bentler", "MV": "scaled.shifted", "MVS": "mean.var.adjusted"}
SHORTHANDS: dict[str, dict[str, str]] = {
    "MLR": {"estimator": "ML", "se": "robust.huber.white", "test": "yuan.bentler.mplus"},
    "MLF": {"estimator": "ML", "information": "first.order"},
    **{
        prefix + suffix: {"estimator": estimator, "se": "robust.sem", "test": test}
        for prefix, estimator in (("ML", "ML"), ("WLS", "DWLS"), ("ULS", "ULS"))
        for suffix, test in CORRECTED_TESTS.items()
    },
}

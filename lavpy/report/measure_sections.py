"""The summary's sections of fit measures."""

from collections.abc import Iterator, Sequence

from lavpy.inference.results import Measures
from lavpy.report.layout import Fact, Facts, Value, whole

_COMPARATIVE = (("Comparative Fit Index (CFI)", "cfi"), ("Tucker-Lewis Index (TLI)", "tli"))


def _with_interval(title: str, name: str) -> tuple[tuple[str, str], ...]:
    limits = ((f"90 Percent confidence interval - {side}", f"{name}_ci_{side}") for side in ("lower", "upper"))
    return (title, name), *limits


def _rmsea(title: str) -> tuple[tuple[str, str], ...]:
    tests = (
        (f"P-value H_0: {title} <= 0.050", "rmsea_pvalue"),
        (f"P-value H_0: {title} >= 0.080", "rmsea_notclose_pvalue"),
    )
    return *_with_interval(title, "rmsea"), *tests


def _shown(measures: Measures, name: str) -> Value:
    return whole(measures[name]) if "df" in name else measures[name]


def measure_sections(measures: Measures) -> Iterator[Facts]:
    """With a scaled test, a second column holds the scaled and robust versions."""
    has_second_column = "chisq_scaled" in measures

    def usual(*lines: tuple[str, str], repeat: bool = False) -> list[Fact]:
        """Each measure beside its scaled version, or with `repeat` beside itself, as lavaan prints it."""
        facts = []
        for text, name in lines:
            second = name if repeat else f"{name}_scaled"
            names = (name, second) if has_second_column and second in measures else (name,)
            facts.append(Fact(text, tuple(_shown(measures, column) for column in names)))
        return facts

    def extra(text: str, name: str) -> list[Fact]:
        """A measure that only some fits have, in the last column."""
        if name not in measures:
            return []
        return [Fact(text, ("", measures[name]) if has_second_column else (measures[name],))]

    def versions(*lines: tuple[str, str]) -> list[Fact]:
        """The same lines for each version of an index that the fit has, with that version's name for "{}"."""
        facts = []
        for version, suffix in (("Robust", "robust"), ("Small-sample", "small_sample")):
            present = [fact for text, name in lines for fact in extra(text.format(version), f"{name}_{suffix}")]
            if present:
                facts += [Fact(), *present]
        return facts

    def log_likelihood(text: str, name: str, scaling: str) -> list[Fact]:
        facts = usual((text, name), repeat=True)
        if correction := extra("Scaling correction factor", scaling):
            facts += [*correction, Fact("    for the MLR correction")]
        return facts

    baseline = (
        ("Test statistic", "baseline_chisq"),
        ("Degrees of freedom", "baseline_df"),
        ("P-value", "baseline_pvalue"),
    )
    yield Facts(
        "Model Test Baseline Model",
        usual(*baseline) + extra("Scaling correction factor", "baseline_chisq_scaling_factor"),
    )
    yield Facts(
        "User Model versus Baseline Model",
        usual(*_COMPARATIVE) + versions(*((f"{{}} {text}", name) for text, name in _COMPARATIVE)),
    )
    if "logl" in measures:
        criteria = (
            ("Akaike (AIC)", "aic"),
            ("Bayesian (BIC)", "bic"),
            ("Sample-size adjusted Bayesian (SABIC)", "bic2"),
        )
        yield Facts(
            "Loglikelihood and Information Criteria",
            [
                *log_likelihood("Loglikelihood user model (H0)", "logl", "scaling_factor_h0"),
                *log_likelihood("Loglikelihood unrestricted model (H1)", "unrestricted_logl", "scaling_factor_h1"),
                Fact(),
                *usual(*criteria, repeat=True),
            ],
        )
    yield Facts("Root Mean Square Error of Approximation", usual(*_rmsea("RMSEA")) + versions(*_rmsea("{} RMSEA")))
    if "srmr_within" in measures:
        lines = ((f"SRMR ({level} covariance matrix)", f"srmr_{level}") for level in ("within", "between"))
        yield Facts("Standardized Root Mean Square Residual (corr metric)", usual(*lines, repeat=True))
    else:
        yield Facts("Standardized Root Mean Square Residual", usual(("SRMR", "srmr"), repeat=True))
    gfi = usual(*_with_interval("Goodness of Fit Index (GFI)", "gfi"))
    yield Facts("Goodness of Fit Index", gfi + versions(*_with_interval("{} GFI", "gfi")))


def level_section(levels: Sequence[Measures]) -> Facts:
    """The fit of each level. With a scaled test, the scaled measures take the place of the standard ones."""
    lines = (("Test statistic", "chisq"), ("Degrees of freedom", "df"), ("P-value", "pvalue"), *_COMPARATIVE)
    facts = [Fact("", ("Within", "Between"))]
    for text, name in (*lines, ("RMSEA", "rmsea"), ("SRMR", "srmr")):
        is_scaled = f"{name}_scaled" in levels[0]
        values = tuple(_shown(measures, f"{name}_scaled" if is_scaled else name) for measures in levels)
        facts.append(Fact(f"{text} (scaled)" if is_scaled and name != "df" else text, values))
    return Facts("Level-specific Fit Measures (other level saturated)", facts)

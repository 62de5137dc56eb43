"""The summary's sections of fit measures."""

import math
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


def measure_sections(measures: Measures) -> Iterator[Facts]:
    """With a scaled test, a second column holds the scaled and robust versions."""
    two_columns = "chisq_scaled" in measures

    def value(name: str) -> Value:
        return whole(measures[name]) if "df" in name and not math.isnan(measures[name]) else measures[name]

    def usual(*lines: tuple[str, str], repeat: bool = False) -> list[Fact]:
        def second(name: str) -> tuple[Value, ...]:
            scaled = name if repeat else f"{name}_scaled"
            return (value(scaled),) if two_columns and scaled in measures else ()

        return [Fact(text, (value(name), *second(name))) for text, name in lines]

    def extra(text: str, name: str) -> list[Fact]:
        return [Fact(text, (*[""] * two_columns, measures[name]))] if name in measures else []

    def versions(*lines: tuple[str, str]) -> list[Fact]:
        """The same lines for each version of an index that the fit has, with that version's name for "{}"."""
        facts = []
        for version, suffix in (("Robust", "robust"), ("Small-sample", "small_sample")):
            found = [fact for text, name in lines for fact in extra(text.format(version), f"{name}_{suffix}")]
            facts += [Fact(), *found] if found else []
        return facts

    def log_likelihood(text: str, name: str, scaling: str) -> list[Fact]:
        correction = extra("Scaling correction factor", scaling)
        return usual((text, name), repeat=True) + correction + [Fact("    for the MLR correction")] * len(correction)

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
    """With a scaled test, its versions are shown."""
    lines = (("Test statistic", "chisq"), ("Degrees of freedom", "df"), ("P-value", "pvalue"), *_COMPARATIVE)
    facts = [Fact("", ("Within", "Between"))]
    for text, name in (*lines, ("RMSEA", "rmsea"), ("SRMR", "srmr")):
        is_scaled = f"{name}_scaled" in levels[0]
        values = [own[name + "_scaled" * is_scaled] for own in levels]
        shown = (whole(value) if name == "df" and not math.isnan(value) else value for value in values)
        facts.append(Fact(text + " (scaled)" * (is_scaled and name != "df"), tuple(shown)))
    return Facts("Level-specific Fit Measures (other level saturated)", facts)

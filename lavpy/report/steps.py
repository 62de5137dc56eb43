"""What a summary of SAM says about its two steps."""

from collections.abc import Iterator

from lavpy.inference.results import Results, Stepwise
from lavpy.report.layout import Entry, Fact, Facts, Section, Table

_STRUCTURAL = {
    "chisq": "Test statistic",
    "chisq_scaled": "Scaled test statistic",
    "df": "Degrees of freedom",
    "pvalue": "P-value (Chi-square)",
    "pvalue_scaled": "P-value (Scaled chi-square)",
    "cfi": "Comparative Fit Index (CFI)",
    "cfi_robust": "Robust Comparative Fit Index (CFI)",
    "rmsea": "RMSEA",
    "rmsea_robust": "Robust RMSEA",
    "srmr": "SRMR",
}


def step_sections(results: Results, has_test: bool) -> Iterator[Section]:
    assert isinstance(results, Stepwise)
    blocks = [
        Entry(f"{number} {','.join(block.factors)}", [block.n_indicators, block.test.stat, int(block.test.df)])
        for number, block in enumerate(results.measurement_blocks(), start=1)
    ]
    title = "Measurement + Structural" if results.is_local else "Measurement Part"
    yield Table(f"Summary Information {title}", ["Nind", "Chisq", "Df"], blocks)
    if not results.is_local:
        return
    for label, shares in zip(results.group_labels, results.reliabilities(), strict=True):
        title = "Model-based reliability latent variables" + f" [{label}]" * bool(label)
        yield Facts(title, [Fact(name, (share,)) for name, share in shares.items()])
    if has_test:
        yield Facts("Summary Information Structural part", list(_structural_fit(results.measures())))


def _structural_fit(measures: dict[str, float]) -> Iterator[Fact]:
    if not measures["df"]:
        names = ["chisq", "df"]
    elif "chisq_scaled" in measures:
        names = ["chisq_scaled", "df", "pvalue_scaled", "cfi_robust", "rmsea_robust", "srmr"]
    else:
        names = ["chisq", "df", "pvalue", "cfi", "rmsea", "srmr"]
    return (Fact(_STRUCTURAL[name], (int(measures[name]) if name == "df" else measures[name],)) for name in names)

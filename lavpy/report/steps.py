"""What a summary of SAM says about its two steps."""

from collections.abc import Iterator

from lavpy.inference.results import Measures, ReportsSam, Results
from lavpy.report.layout import Entry, Section, Table


def step_sections(results: Results, has_test: bool) -> Iterator[Section]:
    assert isinstance(results, ReportsSam)
    blocks = [
        Entry(f"{number} {','.join(block.factors)}", [block.n_indicators, block.test.stat, int(block.test.df)])
        for number, block in enumerate(results.measurement_blocks(), start=1)
    ]
    title = "Measurement + Structural" if results.is_local else "Measurement Part"
    yield Table(f"Summary Information {title}", ["Nind", "Chisq", "Df"], blocks)
    if not results.is_local:
        return
    by_group = results.reliabilities()
    names = list(dict.fromkeys(name for shares in by_group for name in shares))
    entries = [Entry(label, [*map(own.get, names)]) for label, own in zip(results.group_labels, by_group, strict=True)]
    yield Table("Model-based reliability latent variables", names, entries)
    if has_test:
        yield _structural_fit(results.measures())


def _structural_fit(measures: Measures) -> Table:
    names = ["chisq", "df", "pvalue", "cfi", "rmsea", "srmr"]
    if measures["df"] and "chisq_scaled" in measures:
        names = ["chisq_scaled", "df", "pvalue_scaled", "cfi_robust", "rmsea_robust", "srmr"]
    cells = [int(measures[name]) if name == "df" else measures[name] for name in names]
    return Table("Summary Information Structural part", [name.replace("_", ".") for name in names], [Entry("", cells)])

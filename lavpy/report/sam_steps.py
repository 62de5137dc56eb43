"""What a summary of SAM says about its two steps."""

from collections.abc import Iterator, Sequence

from lavpy.inference.results import MeasurementStep, Measures
from lavpy.report.layout import Entry, Section, Table


def measurement_tables(step: MeasurementStep, group_labels: Sequence[str]) -> Iterator[Section]:
    blocks = [
        Entry(f"{number} {','.join(block.factors)}", [block.n_indicators, block.test.stat, int(block.test.df)])
        for number, block in enumerate(step.blocks, start=1)
    ]
    title = "Measurement + Structural" if step.reliabilities else "Measurement Part"
    yield Table(f"Summary Information {title}", ["Nind", "Chisq", "Df"], blocks)
    if step.reliabilities:
        factors = list(dict.fromkeys(name for by_factor in step.reliabilities for name in by_factor))
        entries = [
            Entry(label, [by_factor.get(name) for name in factors])
            for label, by_factor in zip(group_labels, step.reliabilities, strict=True)
        ]
        yield Table("Model-based reliability latent variables", factors, entries)


def structural_fit(measures: Measures) -> Table:
    names = ["chisq", "df", "pvalue", "cfi", "rmsea", "srmr"]
    if measures["df"] and "chisq_scaled" in measures:
        names = ["chisq_scaled", "df", "pvalue_scaled", "cfi_robust", "rmsea_robust", "srmr"]
    cells = [int(measures[name]) if name == "df" else measures[name] for name in names]
    return Table("Summary Information Structural part", [name.replace("_", ".") for name in names], [Entry("", cells)])

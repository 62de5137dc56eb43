"""What a summary says, section by section."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from lavpy.errors import noting_warnings
from lavpy.inference.results import Measures, Results
from lavpy.report.estimate_tables import estimate_tables
from lavpy.report.layout import Entry, Facts, Prose, Section, Table, Value
from lavpy.report.markup import to_html, to_latex, to_markdown
from lavpy.report.measure_sections import level_section, measure_sections
from lavpy.report.overview import as_facts, overview
from lavpy.report.text import to_text
from lavpy.support.arrays import Floats
from lavpy.support.keywords import ChecksKeywords


@dataclass(frozen=True, repr=False)
class Summary(ChecksKeywords):
    """A fit's summary. It prints as text, shows as HTML in a notebook, and exports to three kinds of markup."""

    _sections: Sequence[Section]

    def __str__(self) -> str:
        return to_text(self._sections)

    def to_html(self) -> str:
        """A fragment for a web page."""
        return to_html(self._sections)

    def to_markdown(self) -> str:
        """Markdown with pipe tables."""
        return to_markdown(self._sections)

    def to_latex(self) -> str:
        """A fragment for a document that loads the packages booktabs and longtable."""
        return to_latex(self._sections)

    __repr__ = __str__
    _repr_html_ = to_html


def summarize(
    results: Results,
    *,
    measures: bool,
    standardized: bool,
    rsquare: bool,
    ci: bool,
    header: bool = True,
    estimates: bool = True,
    modifications: pd.DataFrame | None = None,
    decimals: int = 3,
    fmi: Floats | None = None,
    levels: Sequence[Measures] = (),
    remove_step1: bool = False,
    notes: Sequence[str] = (),
) -> Summary:
    description = results.describe()
    sections: list[Section] = []
    notes = [*description.notes, *notes]
    if header:
        sections += overview(results, description)
    elif results.findings:
        sections.append(Prose("Warnings", [finding.message for finding in results.findings]))
    if measures and results.converged:
        sections += measure_sections(results.measures())
        sections += [level_section(levels)] if levels else []
    if estimates:
        sections.append(Facts("Parameter Estimates", as_facts(description.uncertainty)))
        with noting_warnings() as cautions:  # which the search for intervals gives
            sections += estimate_tables(
                results,
                errors=description.has_errors,
                standardized=standardized,
                rsquare=rsquare,
                ci=ci,
                fmi=fmi,
                remove_step1=remove_step1,
            )
        notes += cautions
    if modifications is not None:
        sections += _modification_tables(modifications, results.group_labels)
    if notes:
        sections.append(Prose("Notes", notes))
    return Summary(sections if decimals == 3 else [rounded(section, decimals) for section in sections])


def _modification_tables(table: pd.DataFrame, group_labels: Sequence[str]) -> Iterator[Section]:
    if table.empty:
        yield Prose("Modification Indices", ["No fixed parameter can be freed."])
    columns = list(table.loc[:, "mi":].columns)
    for _, rows in table.groupby(["group", *["level"] * ("level" in table)]):
        records = rows.to_dict("records")
        entries = [
            Entry(row["rhs"] or "1", [row[name] for name in columns], f"{row['lhs']} {row['op'].removesuffix('1')}")
            for row in records
        ]
        places = [group_labels[records[0]["group"] - 1]] * (len(group_labels) > 1)
        places += [f"level {records[0]['level']}"] if "level" in table else []
        title = "Modification Indices" + (f" [{', '.join(places)}]" if places else "")
        yield Table(title, [name.replace("_", ".") for name in columns], entries)


def rounded(section: Section, decimals: int) -> Section:
    """With its numbers as text, which every markup shows as it is."""

    def texts(values: Sequence[Value | None]) -> Any:
        return tuple(f"{v:.{decimals}f}" if isinstance(v, float) and math.isfinite(v) else v for v in values)

    if isinstance(section, Table):
        return replace(section, entries=[entry._replace(cells=texts(entry.cells)) for entry in section.entries])
    if isinstance(section, Facts):
        return replace(section, lines=[line._replace(values=texts(line.values)) for line in section.lines])
    return section

"""What a summary says, section by section."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from lavpy.errors import noting_warnings
from lavpy.inference.results import Results
from lavpy.report.estimate_tables import estimate_tables
from lavpy.report.layout import Entry, Facts, Prose, Section, Table, Value
from lavpy.report.markup import to_html, to_latex, to_markdown
from lavpy.report.measure_sections import level_section, measure_sections
from lavpy.report.overview import overview, warning_section
from lavpy.report.places import places_of
from lavpy.report.text import to_text
from lavpy.report.wording import as_facts, method_notes, uncertainty_lines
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
    fmi: bool = False,
    remove_step1: bool = False,
    notes: Sequence[str] = (),
) -> Summary:
    description = results.describe()
    sections: list[Section] = []
    notes = [*method_notes(description), *notes]
    sections += overview(results, description) if header else warning_section(results)
    if measures and results.converged:
        sections += measure_sections(results.measures())
        if levels := results.measures_by_level():
            sections.append(level_section(levels))
    if estimates:
        sections.append(Facts("Parameter Estimates", as_facts(uncertainty_lines(description))))
        with noting_warnings() as cautions:  # the search for intervals may warn
            sections += estimate_tables(
                results,
                description,
                standardized=standardized,
                rsquare=rsquare,
                ci=ci,
                fmi=fmi,
                remove_step1=remove_step1,
            )
        notes += cautions
    if modifications is not None:
        sections += _modification_tables(modifications, results)
    if notes:
        sections.append(Prose("Notes", notes))
    return Summary(sections if decimals == 3 else [rounded(section, decimals) for section in sections])


def _modification_tables(table: pd.DataFrame, results: Results) -> Iterator[Section]:
    if table.empty:
        yield Prose("Modification Indices", ["No fixed parameter can be freed."])
    columns = list(table.loc[:, "mi":].columns)
    for block in results.table.blocks:
        keys, places = results.table.keys_of(block), places_of(results, block)
        rows = table[(table[list(keys)] == list(keys.values())).all(axis="columns")]
        entries = [
            Entry(row["rhs"] or "1", [row[name] for name in columns], f"{row['lhs']} {row['op'].removesuffix('1')}")
            for row in rows.to_dict("records")
        ]
        where = ", ".join(place.name if place.key == "group" else f"level {place.number}" for place in places)
        title = f"Modification Indices [{where}]" if places else "Modification Indices"
        if entries:
            yield Table(title, [name.replace("_", ".") for name in columns], entries)


def rounded(section: Section, decimals: int) -> Section:
    """The section with its numbers turned into text of so many decimals, which every markup shows as it is."""

    def texts(values: Sequence[Value | None]) -> Any:
        return tuple(f"{v:.{decimals}f}" if isinstance(v, float) and math.isfinite(v) else v for v in values)

    if isinstance(section, Table):
        return replace(section, entries=[entry._replace(cells=texts(entry.cells)) for entry in section.entries])
    if isinstance(section, Facts):
        return replace(section, lines=[line._replace(values=texts(line.values)) for line in section.lines])
    return section

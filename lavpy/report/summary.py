"""What a summary says, section by section."""

from collections.abc import Sequence
from dataclasses import dataclass

from lavpy.inference.results import Results
from lavpy.report.estimate_tables import estimate_tables
from lavpy.report.layout import Facts, Prose, Section
from lavpy.report.markup import to_html, to_latex, to_markdown
from lavpy.report.measure_sections import measure_sections
from lavpy.report.overview import as_facts, overview
from lavpy.report.text import to_text


@dataclass(frozen=True, repr=False)
class Summary:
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


def summarize(results: Results, *, measures: bool, standardized: bool, rsquare: bool, ci: bool) -> Summary:
    description = results.describe()
    sections = list(overview(results, description))
    if measures and results.converged:
        sections += measure_sections(results.measures())
    sections.append(Facts("Parameter Estimates", as_facts(description.uncertainty)))
    sections += estimate_tables(
        results, errors=description.has_errors, standardized=standardized, rsquare=rsquare, ci=ci
    )
    if description.notes:
        sections.append(Prose("Notes", description.notes))
    return Summary(sections)

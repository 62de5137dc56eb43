"""What a summary says, section by section."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lavpy.inference.diagnostics import Finding
from lavpy.inference.fit_measures import fit_measures
from lavpy.inference.solution import Solution
from lavpy.report.estimate_tables import estimate_tables
from lavpy.report.layout import Fact, Facts, Prose, Section
from lavpy.report.markup import to_html, to_latex, to_markdown
from lavpy.report.measure_sections import measure_sections
from lavpy.report.overview import overview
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
        return to_markdown(self._sections)

    def to_latex(self) -> str:
        """A fragment for a document that loads the packages booktabs and longtable."""
        return to_latex(self._sections)

    __repr__ = __str__
    _repr_html_ = to_html


def summarize(
    solution: Solution, findings: Sequence[Finding], *, measures: bool, standardized: bool, rsquare: bool, ci: bool
) -> Summary:
    sections = list(overview(solution, findings))
    if measures and solution.estimate.converged:
        sections += measure_sections(fit_measures(solution))
    sections.append(Facts("Parameter Estimates", list(_standard_error_facts(solution))))
    sections += estimate_tables(solution, standardized=standardized, rsquare=rsquare, ci=ci)
    if notes := list(_notes(solution)):
        sections.append(Prose("Notes", notes))
    return Summary(sections)


def _standard_error_facts(solution: Solution) -> Iterator[Fact]:
    method, refits = solution.method, solution.estimate.refits
    clustered = {"robust.huber.white": "Robust.cluster", "robust.sem": "Robust.cluster.sem"}
    names = clustered if solution.problem.sample.cluster is not None else {"robust.huber.white": "Sandwich"}
    name = names.get(method.se, method.se.capitalize())
    if responses := solution.model.templates[0].responses:
        yield Fact("Parameterization", ("Delta" if responses.is_delta else "Theta",))
    yield Fact("Standard errors", (name,))
    if method.estimator == "REML" and method.se == "standard":
        yield Fact("Information", ("Observed (restricted)",))
    elif method.se not in ("none", "bootstrap", "jackknife"):
        yield Fact("Information bread" if name == "Sandwich" else "Information", (method.information.capitalize(),))
        if method.information == "observed":
            yield Fact("Observed information based on", ("Hessian",))
        else:
            structured = method.discrepancy in ("ML", "GLS")
            yield Fact("Information saturated (h1) model", ("Structured" if structured else "Unstructured",))
    if refits is not None:
        yield Fact(f"Number of requested {refits.plan.kind} draws", (len(refits.thetas),))
        yield Fact(f"Number of successful {refits.plan.kind} draws", (len(refits.successes),))


def _notes(solution: Solution) -> Iterator[str]:
    for name, (first, second) in solution.problem.sample.codings.items():
        yield f"'{name}' is coded 1 for '{first}' and 2 for '{second}'."
    if solution.method.is_rbm and not solution.model.table.has_means:
        yield "meanstructure=True also corrects the variances for the estimated means."

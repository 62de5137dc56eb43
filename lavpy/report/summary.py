"""What a summary says, section by section."""

from collections.abc import Iterator, Sequence

from lavpy.inference.bootstrap import bollen_stine
from lavpy.inference.chi_square import ChiSquare, browne_test, likelihood_ratio_test
from lavpy.inference.diagnostics import Finding
from lavpy.inference.fit_measures import Measures, fit_measures
from lavpy.inference.solution import Solution
from lavpy.report.estimate_tables import estimate_tables
from lavpy.report.layout import Fact, Facts, Prose, Section, Summary
from lavpy.version import __version__

_BLANK = ("", "")
_MEASURE_SECTIONS = {
    "Model Test Baseline Model": (
        ("Test statistic", "baseline_chisq"),
        ("Degrees of freedom", "baseline_df"),
        ("P-value", "baseline_pvalue"),
    ),
    "User Model versus Baseline Model": (
        ("Comparative Fit Index (CFI)", "cfi"),
        ("Tucker-Lewis Index (TLI)", "tli"),
    ),
    "Loglikelihood and Information Criteria": (
        ("Loglikelihood user model (H0)", "logl"),
        ("Loglikelihood unrestricted model (H1)", "unrestricted_logl"),
        _BLANK,
        ("Akaike (AIC)", "aic"),
        ("Bayesian (BIC)", "bic"),
        ("Sample-size adjusted Bayesian (SABIC)", "bic2"),
    ),
    "Root Mean Square Error of Approximation": (
        ("RMSEA", "rmsea"),
        ("90 Percent confidence interval - lower", "rmsea_ci_lower"),
        ("90 Percent confidence interval - upper", "rmsea_ci_upper"),
        ("P-value H_0: RMSEA <= 0.050", "rmsea_pvalue"),
        ("P-value H_0: RMSEA >= 0.080", "rmsea_notclose_pvalue"),
    ),
    "Standardized Root Mean Square Residual": (("SRMR", "srmr"),),
    "Goodness of Fit Index": (
        ("Goodness of Fit Index (GFI)", "gfi"),
        ("90 Percent confidence interval - lower", "gfi_ci_lower"),
        ("90 Percent confidence interval - upper", "gfi_ci_upper"),
    ),
}


def summarize(
    solution: Solution,
    findings: Sequence[Finding],
    *,
    measures: bool,
    standardized: bool,
    rsquare: bool,
    ci: bool,
) -> Summary:
    sections = list(overview(solution, findings))
    if measures and solution.estimate.converged:
        sections += _measure_sections(fit_measures(solution))
    sections.append(Facts("Parameter Estimates", _standard_error_facts(solution)))
    sections += estimate_tables(solution, standardized=standardized, rsquare=rsquare, ci=ci)
    if notes := list(_notes(solution)):
        sections.append(Prose("Notes", notes))
    return Summary(sections)


def overview(solution: Solution, findings: Sequence[Finding]) -> Iterator[Section]:
    """How the fit ended, what was fitted to what, and the model's test."""
    estimate, table = solution.estimate, solution.model.table
    ending = "ended normally" if estimate.converged else "did NOT end normally"
    yield Prose(f"lavpy {__version__} {ending} after {estimate.iterations} iteration{'s' * (estimate.iterations != 1)}")
    if findings:
        yield Prose("Warnings", [finding.message for finding in findings])
    penalty = solution.method.penalty
    n_rows = sum(row.free > 0 for row in table.rows)
    facts = [
        Fact("Estimator", (solution.method.estimator,)),
        *([Fact("Plug-in penalty", (penalty if isinstance(penalty, str) else "Custom",))] if penalty else []),
        Fact("Optimization method", (estimate.method,)),
        Fact("Number of model parameters", (n_rows,)),
    ]
    if n_rows > table.n_free:
        facts.append(Fact("Number of equality constraints", (n_rows - table.n_free,)))
    yield Facts("", facts)
    yield Facts("", _sample_facts(solution))
    if estimate.converged:
        yield Facts("Model Test User Model", _test_facts(solution))


def _sample_facts(solution: Solution) -> list[Fact]:
    (group,) = solution.problem.sample.groups
    if group.n == group.n_total:
        return [Fact("Number of observations", (group.n,))]
    return [Fact("", ("Used", "Total")), Fact("Number of observations", (group.n, group.n_total))]


def _test_facts(solution: Solution) -> list[Fact]:
    def facts_of(test: ChiSquare) -> list[Fact]:
        facts = [Fact("Test statistic", (test.stat,)), Fact("Degrees of freedom", (int(test.df),))]
        return [*facts, Fact("P-value (Chi-square)", (test.pvalue,))] if test.df else facts

    facts = facts_of(likelihood_ratio_test(solution))
    if solution.method.test == "bollen.stine":
        test = bollen_stine(solution)
        facts += [Fact(), *facts[:2], Fact("P-value (Bollen-Stine bootstrap)", (test.pvalue,))]
        facts += [Fact("Number of successful bootstrap draws", (test.n_successful,))] * (
            test.n_successful < test.n_requested
        )
    elif solution.method.estimator == "ML":
        facts += [Fact(), Fact("Browne's residual (NT model-based) test"), *facts_of(browne_test(solution))]
    return facts


def _measure_sections(measures: Measures) -> Iterator[Facts]:
    def fact(text: str, name: str) -> Fact:
        return Fact(text, (int(measures[name]) if name.endswith("df") else measures[name],)) if name else Fact()

    for title, lines in _MEASURE_SECTIONS.items():
        yield Facts(title, [fact(*line) for line in lines])


def _standard_error_facts(solution: Solution) -> list[Fact]:
    method = solution.method
    if method.se == "none":
        return [Fact("Standard errors", ("None",))]
    if method.se in ("bootstrap", "jackknife"):
        return [Fact("Standard errors", (method.se.capitalize(),)), *_refit_facts(solution)]
    if method.estimator == "REML" and method.se == "standard":
        return [Fact("Standard errors", ("Standard",)), Fact("Information", ("Observed (restricted)",))]
    sandwich = method.se == "robust.huber.white"
    return [
        Fact("Standard errors", ("Sandwich" if sandwich else "Standard",)),
        Fact("Information bread" if sandwich else "Information", (method.information.capitalize(),)),
        Fact("Observed information based on", ("Hessian",))
        if method.information == "observed"
        else Fact("Information saturated (h1) model", ("Structured",)),
    ]


def _refit_facts(solution: Solution) -> list[Fact]:
    refits = solution.estimate.refits
    if refits is None:
        return []
    return [
        Fact(f"Number of requested {refits.plan.kind} draws", (len(refits.thetas),)),
        Fact(f"Number of successful {refits.plan.kind} draws", (len(refits.successes),)),
    ]


def _notes(solution: Solution) -> Iterator[str]:
    for name, (first, second) in solution.problem.sample.codings.items():
        yield f"'{name}' is coded 1 for '{first}' and 2 for '{second}'."
    if solution.method.is_rbm and not solution.model.table.has_means:
        yield "meanstructure=True also corrects the variances for the estimated means."

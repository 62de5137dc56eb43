"""The opening of a summary: how the fit ended, what was fitted to what, and the model's test."""

from collections.abc import Callable, Iterator, Sequence

from lavpy.data.patterns import patterns_of
from lavpy.data.sample import Group, Sample
from lavpy.inference.bollen_stine import bollen_stine
from lavpy.inference.chi_square import (
    ChiSquare,
    browne_test,
    has_chi_square_distribution,
    model_based_browne_test,
    standard_test,
)
from lavpy.inference.diagnostics import Finding
from lavpy.inference.scaled_tests import scaled_test
from lavpy.inference.solution import Solution
from lavpy.report.layout import Fact, Facts, Prose, Section, Value
from lavpy.version import __version__

_CORRECTIONS = {
    "satorra.bentler": "Satorra-Bentler correction",
    "scaled.shifted": "simple second-order correction",
    "mean.var.adjusted": "mean and variance adjusted correction",
    "yuan.bentler.mplus": "Yuan-Bentler correction (Mplus variant)",
}


def overview(solution: Solution, findings: Sequence[Finding]) -> Iterator[Section]:
    estimate = solution.estimate
    ending = "ended normally" if estimate.converged else "did NOT end normally"
    yield Prose(f"lavpy {__version__} {ending} after {estimate.iterations} iteration{'s' * (estimate.iterations != 1)}")
    if findings:
        yield Prose("Warnings", [finding.message for finding in findings])
    yield Facts("", list(_model_facts(solution)))
    yield Facts("", list(_sample_facts(solution.problem.sample)))
    if estimate.converged:
        yield Facts(
            "Model Test User Model", list(_scaled_test(solution) if solution.method.is_scaled else _tests(solution))
        )


def _model_facts(solution: Solution) -> Iterator[Fact]:
    table, penalty = solution.model.table, solution.method.penalty
    yield Fact("Estimator", (solution.method.estimator,))
    if penalty:
        yield Fact("Plug-in penalty", (penalty if isinstance(penalty, str) else "Custom",))
    yield Fact("Optimization method", (solution.estimate.method,))
    n_rows = sum(row.free > 0 for row in table.rows)
    yield Fact("Number of model parameters", (n_rows,))
    if n_rows > solution.n_parameters:
        yield Fact("Number of equality constraints", (n_rows - solution.n_parameters,))
    if n_inequalities := sum(constraint.op != "==" for constraint in table.constraints):
        yield Fact("Number of inequality constraints", (n_inequalities,))


def _sample_facts(sample: Sample) -> Iterator[Fact]:
    def counts(
        title: str, of_group: Callable[[Group], tuple[Value, ...]], heads: tuple[str, ...] = ()
    ) -> Iterator[Fact]:
        if len(sample.groups) > 1:
            yield Fact(title + (":" if "[" in title else " per group:"), heads)
            yield from (Fact(f"  {group.label}", of_group(group)) for group in sample.groups)
        else:
            yield from [Fact("", heads)] * bool(heads)
            yield Fact(title, of_group(sample.groups[0]))

    if all(group.n == group.n_total for group in sample.groups):
        yield from counts("Number of observations", lambda group: (group.n,))
    else:
        yield from counts("Number of observations", lambda group: (group.n, group.n_total), ("Used", "Total"))
    if sample.cluster is not None:
        yield from counts(f"Number of clusters [{sample.cluster}]", lambda g: (g.cases.n_clusters if g.cases else 0,))
    if sample.missing != "listwise":
        yield from counts("Number of missing patterns", lambda group: (len(patterns_of(group).rows),))
    if sample.sampling_weights is not None:
        yield Fact("Sampling weights variable", (sample.sampling_weights,))


def whole(df: float) -> Value:
    return int(df) if float(df).is_integer() else df


def _test_facts(solution: Solution, test: ChiSquare, has_distribution: bool = True) -> Iterator[Fact]:
    yield Fact("Test statistic", (test.stat,))
    yield Fact("Degrees of freedom", (whole(test.df),))
    if test.df:
        yield Fact("P-value (Chi-square)", (test.pvalue,)) if has_distribution else Fact("P-value (Unknown)", ("NA",))
    yield from _by_group(solution, test)


def _by_group(solution: Solution, *tests: ChiSquare) -> Iterator[Fact]:
    groups = solution.problem.sample.groups
    if len(groups) > 1:
        yield Fact("Test statistic for each group:")
        yield from (Fact(f"  {g.label}", tuple(test.by_group[i] for test in tests)) for i, g in enumerate(groups))


def _tests(solution: Solution) -> Iterator[Fact]:
    method, has_distribution = solution.method, has_chi_square_distribution(solution)
    facts = list(_test_facts(solution, standard_test(solution), has_distribution))
    yield from facts
    if method.test == "bollen.stine":
        test = bollen_stine(solution)
        yield from (Fact(), *facts[:2], Fact("P-value (Bollen-Stine bootstrap)", (test.pvalue,)))
        if test.n_successful < test.n_requested:
            yield Fact("Number of successful bootstrap draws", (test.n_successful,))
    elif method.estimator == "ML":
        yield from (
            Fact(),
            Fact("Browne's residual (NT model-based) test"),
            *_test_facts(solution, model_based_browne_test(solution)),
        )
    elif not has_distribution and not solution.problem.sample.categories:
        title = f"Browne's residual-based ({'ADF' if method.se == 'robust.sem' else 'NT'}) test"
        yield from (Fact(), Fact(title), *_test_facts(solution, browne_test(solution)))


def _scaled_test(solution: Solution) -> Iterator[Fact]:
    test, scaled = standard_test(solution), scaled_test(solution)
    yield Fact("", ("Standard", "Scaled"))
    yield Fact("Test Statistic", (test.stat, scaled.stat))
    yield Fact("Degrees of freedom", (whole(test.df), whole(scaled.df)))
    if test.df:
        if has_chi_square_distribution(solution):
            yield Fact("P-value (Chi-square)", (test.pvalue, scaled.pvalue))
        else:
            yield Fact("P-value (Unknown)", ("NA", scaled.pvalue))
        yield Fact("Scaling correction factor", ("", scaled.scaling))
        if solution.method.test == "scaled.shifted":
            yield Fact("Shift parameter", ("", scaled.shift))
        yield Fact(f"  {_CORRECTIONS[solution.method.test]}")
    yield from _by_group(solution, test, scaled)

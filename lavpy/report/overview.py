"""The opening of a summary: how the fit ended, what was fitted to what, and the model's test."""

import math
from collections.abc import Callable, Iterator, Sequence

from lavpy.inference.results import (
    ChiSquare,
    Description,
    GroupCounts,
    Item,
    ModelTests,
    PooledTest,
    ReportsSam,
    Results,
    ScaledTest,
)
from lavpy.report.layout import Fact, Facts, Prose, Section, Value
from lavpy.report.steps import step_sections
from lavpy.version import __version__

_CORRECTIONS = {
    "satorra.bentler": "Satorra-Bentler correction",
    "scaled.shifted": "simple second-order correction",
    "mean.var.adjusted": "mean and variance adjusted correction",
    "yuan.bentler": "Yuan-Bentler correction",
    "yuan.bentler.mplus": "Yuan-Bentler correction (Mplus variant)",
    "yuan.chan": "Yuan-Chan (2002) correction",
}


def overview(results: Results, description: Description) -> Iterator[Section]:
    ending, iterations = "ended normally" if results.converged else "did NOT end normally", description.iterations
    yield Prose(f"lavpy {__version__} {ending} after {iterations} iteration{'s' * (iterations != 1)}")
    if results.findings:
        yield Prose("Warnings", [finding.message for finding in results.findings])
    yield Facts("", as_facts(description.estimation))
    yield Facts("", list(sample_facts(description)))
    if results.converged and isinstance(results, ReportsSam):
        yield from step_sections(results, description.has_test)
        if results.is_local:
            return
    if results.converged and description.has_test:
        yield Facts("Model Test User Model", list(_tests(results.tests(), results.group_labels)))


def as_facts(items: Sequence[Item]) -> list[Fact]:
    return [Fact(name, (value,)) for name, value in items]


def sample_facts(description: Description) -> Iterator[Fact]:
    groups = description.groups

    def counts(
        title: str, of_group: Callable[[GroupCounts], tuple[Value, ...]], heads: tuple[str, ...] = ()
    ) -> Iterator[Fact]:
        if len(groups) > 1:
            yield Fact(title + (":" if "[" in title else " per group:"), heads)
            yield from (Fact(f"  {group.label}", of_group(group)) for group in groups)
        else:
            yield from [Fact("", heads)] * bool(heads)
            yield Fact(title, of_group(groups[0]))

    if all(group.used == group.total for group in groups):
        yield from counts("Number of observations", lambda group: (group.used,))
    else:
        yield from counts("Number of observations", lambda group: (group.used, group.total), ("Used", "Total"))
    if description.cluster is not None:
        yield from counts(f"Number of clusters [{description.cluster}]", lambda group: (group.clusters or 0,))
    if groups[0].patterns is not None:
        yield from counts("Number of missing patterns", lambda group: (group.patterns or 0,))
    if description.sampling_weights is not None:
        yield Fact("Sampling weights variable", (description.sampling_weights,))


def whole(df: float) -> Value:
    return int(df) if float(df).is_integer() else df


def _tests(tests: ModelTests, labels: Sequence[str]) -> Iterator[Fact]:
    facts = list(_one_test(tests.standard, labels, tests.has_distribution))
    yield from facts if tests.scaled is None else _side_by_side(tests, *tests.scaled, labels)
    if (resampled := tests.bollen_stine) is not None:
        yield from (Fact(), *facts[:2], Fact("P-value (Bollen-Stine bootstrap)", (resampled.pvalue,)))
        if resampled.n_successful < resampled.n_requested:
            yield Fact("Number of successful bootstrap draws", (resampled.n_successful,))
    for title, test in tests.further:
        yield from (Fact(), Fact(title), *_one_test(test, labels))


def _one_test(test: ChiSquare, labels: Sequence[str], has_distribution: bool = True) -> Iterator[Fact]:
    yield Fact("Test statistic", (test.stat,))
    yield Fact("Degrees of freedom", (whole(test.df),))
    if test.df:
        yield Fact(_pvalue_title(test), (test.pvalue,)) if has_distribution else Fact("P-value (Unknown)", ("NA",))
    yield from _missing_information(test)
    yield from _by_group(labels, test)


def _pvalue_title(test: ChiSquare) -> str:
    return "P-value (F)" if isinstance(test, PooledTest) else "P-value (Chi-square)"


def _missing_information(*tests: ChiSquare) -> Iterator[Fact]:
    if pooled := [test for test in tests if isinstance(test, PooledTest) and test.df]:
        yield Fact("Denominator degrees of freedom", tuple(math.inf if t.df2 > 1e5 else t.df2 for t in pooled))
        yield Fact("Fraction of missing information", tuple(test.fmi for test in pooled))


def _by_group(labels: Sequence[str], *tests: ChiSquare) -> Iterator[Fact]:
    if len(labels) > 1 and all(test.by_group for test in tests):
        yield Fact("Test statistic for each group:")
        yield from (Fact(f"  {label}", tuple(test.by_group[i] for test in tests)) for i, label in enumerate(labels))


def _side_by_side(tests: ModelTests, kind: str, scaled: ScaledTest, labels: Sequence[str]) -> Iterator[Fact]:
    test = tests.standard
    yield Fact("", ("Standard", "Scaled"))
    yield Fact("Test Statistic", (test.stat, scaled.stat))
    yield Fact("Degrees of freedom", (whole(test.df), whole(scaled.df)))
    if test.df:
        if tests.has_distribution:
            yield Fact(_pvalue_title(test), (test.pvalue, scaled.pvalue))
        else:
            yield Fact("P-value (Unknown)", ("NA", scaled.pvalue))
        yield Fact("Scaling correction factor", ("", scaled.scaling))
        if kind == "scaled.shifted":
            yield Fact("Shift parameter", ("", scaled.shift))
        yield Fact(f"  {_CORRECTIONS[kind]}")
    yield from _missing_information(test, scaled)
    yield from _by_group(labels, test, scaled)

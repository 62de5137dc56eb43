"""The opening of a summary: how the fit ended, what was fitted to what, and the model's test."""

import math
from collections.abc import Iterator, Sequence

from lavpy.inference.description import Description
from lavpy.inference.results import ChiSquare, ModelTests, PooledTest, Results, ScaledTest
from lavpy.report.layout import Fact, Facts, Prose, Section, whole
from lavpy.report.sam_steps import measurement_tables, structural_fit
from lavpy.report.wording import as_facts, estimation_lines, sample_facts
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
    ending = "ended normally" if results.converged else "did NOT end normally"
    iterations = description.estimator.iterations
    yield Prose(f"lavpy {__version__} {ending} after {iterations} {'iteration' if iterations == 1 else 'iterations'}")
    yield from warning_section(results)
    yield Facts("", as_facts(estimation_lines(description)))
    yield Facts("", list(sample_facts(description.sample)))
    if not results.converged:
        return
    if step := results.measurement_step():
        yield from measurement_tables(step, results.group_labels)
    if not description.has_test:
        return
    if description.sam and description.sam.is_local:
        yield structural_fit(results.measures())
    else:
        yield Facts("Model Test User Model", list(_tests(results.tests(), results.group_labels)))


def warning_section(results: Results) -> Iterator[Section]:
    if results.findings:
        yield Prose("Warnings", [finding.message for finding in results.findings])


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

"""Pooled tests of a model, of nested models, and of equalities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.errors import OptionError, warn
from lavpy.inference.measures.baseline import fit_baseline
from lavpy.inference.model_tests.chi_square import reference_test, standard_test
from lavpy.inference.model_tests.scaled import scaled_test
from lavpy.inference.model_tests.small_sample import best_fitting
from lavpy.inference.model_tests.wald import departures, wald_test
from lavpy.inference.pooling.rules import d1, d2, d4
from lavpy.inference.results import ChiSquare, PooledTest, ScaledTest
from lavpy.inference.solution import Solution
from lavpy.syntax.statements import Relation


@dataclass(frozen=True)
class Imputed:
    """One model in each imputation."""

    solutions: Sequence[Solution]
    fit_stack: Callable[[], Solution]  # fits all imputations as one sample, without any correction

    @cached_property
    def best(self) -> list[Solution]:
        """The uncorrected solutions, for which the theory of the pooled tests holds."""
        return list(map(best_fitting, self.solutions))

    @cached_property
    def stack(self) -> Solution:
        stack = self.fit_stack()
        if not stack.estimate.converged:
            warn("The fit to all imputations at once did not converge, so there is no D4 test. Use pool_method='D2'.")
        return stack

    @cached_property
    def baseline(self) -> "Imputed":
        return Imputed(list(map(fit_baseline, self.best)), lambda: fit_baseline(self.stack))

    @property
    def share(self) -> float:
        """One imputation's share of the stacked sample."""
        return self.solutions[0].problem.sample.count / self.stack.problem.sample.count

    def pool_method(self, wanted: str | None = None) -> str:
        discrepancy = self.solutions[0].problem.discrepancy
        if wanted == "D4" and not discrepancy.is_likelihood:
            raise OptionError(f"pool_method='D4' needs a likelihood, which estimator='{discrepancy.name}' lacks.")
        return wanted or ("D4" if discrepancy.is_likelihood else "D2")


def pooled_standard_test(imputed: Imputed, pool_method: str) -> PooledTest:
    tests = list(map(reference_test, imputed.best))
    return d2(tests) if pool_method == "D2" else d4(tests, standard_test(imputed.stack).stat * imputed.share)


def pooled_scaled_test(imputed: Imputed, pool_method: str) -> PooledTest:
    tests = list(map(scaled_test, imputed.best))
    return _scaled(None if pool_method == "D2" else pooled_standard_test(imputed, pool_method), tests)


def pooled_test(imputed: Imputed, pool_method: str) -> PooledTest:
    """The pooled test, which is scaled if the imputations' tests are."""
    return (pooled_scaled_test if imputed.solutions[0].method.is_scaled else pooled_standard_test)(imputed, pool_method)


def pooled_difference_test(
    full: Imputed, restricted: Imputed, pool_method: str, difference: Callable[[Solution, Solution], ChiSquare]
) -> PooledTest:
    """`difference` is the test for one imputation."""
    pairs = list(zip(full.best, restricted.best, strict=True))
    tests = [difference(*pair) for pair in pairs]
    if pool_method == "D2":
        return d2(tests)
    ratios = [_ratio(*pair) for pair in pairs]
    standard = d4(ratios, _ratio(full.stack, restricted.stack).stat * full.share)
    scaled = [test for test in tests if isinstance(test, ScaledTest)]
    return _scaled(standard, scaled) if scaled else standard


def pooled_wald_test(solutions: Sequence[Solution], relations: Sequence[Relation], pool_method: str) -> PooledTest:
    tests = [wald_test(solution, relations) for solution in solutions]  # which also refuse what cannot be tested
    if pool_method == "D2":
        return d2(tests)
    values, gradients = zip(*(departures(solution, relations) for solution in solutions), strict=True)
    covariances = [g @ solution.vcov @ g.T for g, solution in zip(gradients, solutions, strict=True)]
    return d1(np.array(values), np.array(covariances))


def _ratio(full: Solution, restricted: Solution) -> ChiSquare:
    first, second = standard_test(full), standard_test(restricted)
    return ChiSquare(second.stat - first.stat, second.df - first.df)


def _scaled(ratio: PooledTest | None, tests: Sequence[ScaledTest]) -> PooledTest:
    """A pooled likelihood ratio gets the imputations' mean correction.

    D2 needs statistics that are χ² already, so without such a ratio the corrected ones are pooled.
    """
    df, scaling, shift, trace = np.mean([(t.df, t.scaling, t.shift, t.trace) for t in tests], axis=0).tolist()
    if ratio is None:
        pooled = d2(tests)
    else:
        pooled = replace(ratio, stat=ratio.stat / scaling + shift, df=df) if ratio.df > 0 else ratio
    return replace(pooled, scaling=scaling, shift=shift, trace=trace)

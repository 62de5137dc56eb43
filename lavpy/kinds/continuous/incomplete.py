"""Continuous data under full-information maximum likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.data.dependence import check_independence
from lavpy.data.outline import Design, Outline
from lavpy.data.patterns import available_moments, coverage, find_patterns, pairwise_moments, pattern_moments
from lavpy.data.sample import Cases, Descriptives, Moments, check_positive_definite
from lavpy.errors import listing, warn
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.continuous.group import ContinuousGroup
from lavpy.kinds.continuous.incomplete_statistics import IncompleteStatistics
from lavpy.numerics.em import expectation_maximization
from lavpy.support.arrays import Flags, Floats
from lavpy.support.limits import check_size


@dataclass(frozen=True, eq=False)
class IncompleteGroup(ContinuousGroup):
    """The cases are sorted by missing-data pattern. If none has a missing value, `moments.observed` is None."""

    @classmethod
    def of_cases(cls, outline: Outline, cases: Cases, design: Design) -> "IncompleteGroup":
        present = ~np.isnan(cases.values)
        if present.all():
            complete = CompleteGroup.of_cases(outline, cases, design)
            return cls(outline, complete.n, cases, complete.mean, complete.cov, complete.moments)
        patterns = find_patterns(present)
        for power, name in ((2, "variables²"), (3, "variables³")):
            check_size(f"missing-data patterns × {name}", len(patterns.rows) * len(outline.names) ** power)
        with_gaps, cases = cases.values, cases.select(patterns.order, patterns.rows)
        np.nan_to_num(cases.values, copy=False)
        moments = pattern_moments(cases.values, cases.weights, patterns)
        with np.errstate(all="ignore"):  # reported as an extreme variance below
            mean, cov, converged = expectation_maximization(moments)
        check_positive_definite(outline.names, cov, len(present), from_cases=True)
        check_independence(outline.names, with_gaps, cov, converged)
        _warn_of_gaps(outline, moments, converged)
        return cls(outline, len(present), cases, mean, cov, moments)

    def with_missing_values(self) -> Floats:
        assert self.cases is not None
        if self.moments.observed is None:
            return self.cases.values
        lengths = [rows.stop - rows.start for rows in self.cases.patterns]
        return np.where(np.repeat(self.moments.observed, lengths, axis=0), self.cases.values, np.nan)

    @cached_property
    def shown_together(self) -> Flags:
        """Which pairs of variables are observed together. The EM covariance of any other pair is arbitrary."""
        return coverage(self.moments) > 0

    @cached_property
    def statistics(self) -> IncompleteStatistics:
        return IncompleteStatistics(self.layout, self.mean, self.cov, self.moments, self.cases, self.shown_together)

    @property
    def baseline_descriptives(self) -> tuple[Descriptives, ...]:
        """The baseline model's start values: each variable's mean and variance in the cases that have it.

        Where fixed covariates have gaps, lavaan fixes them at their pairwise moments.
        """
        if self.moments.observed is None:
            return self.descriptives
        (mean, variances), fixed = available_moments(self.moments), self.outline.is_fixed
        scale = np.sqrt(variances / self.cov.diagonal())
        cov = self.cov * scale * scale[:, None]
        if not self.moments.observed[:, fixed].all():
            cov[np.ix_(fixed, fixed)] = pairwise_moments(self.moments.of_variables(fixed))[1]
        return (Descriptives(mean, cov, self.n),)


def _warn_of_gaps(outline: Outline, moments: Moments, converged: bool) -> None:
    names, where = outline.names, outline.where
    if pairs := [f"{names[i]} with {names[j]}" for i, j in np.argwhere(np.triu(coverage(moments) == 0))]:
        warn(
            f"These pairs of variables are never observed together{where}: {listing(pairs)}. Their covariances are "
            "left out of the degrees of freedom and the residuals, and "
            "a parameter that rests on them alone is not identified."
        )
    if not converged:
        warn(f"The EM algorithm for the unrestricted model did not converge{where}, so the model's test is unreliable.")

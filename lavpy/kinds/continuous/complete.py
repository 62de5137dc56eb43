"""Continuous data without missing values, or their covariance matrix alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from lavpy.data.outline import Design, Outline
from lavpy.data.sample import Cases, Moments, check_positive_definite, mean_and_cov
from lavpy.errors import DataError, listing
from lavpy.kinds.continuous.complete_statistics import CompleteStatistics
from lavpy.kinds.continuous.group import ContinuousGroup
from lavpy.numerics.operators import Symmetric
from lavpy.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class CompleteGroup(ContinuousGroup):
    known_variance: Symmetric | None = None  # the sampling variance of moments estimated earlier, as in SAM

    has_residual_test: ClassVar[bool] = True

    @classmethod
    def of_cases(cls, outline: Outline, cases: Cases, design: Design) -> "CompleteGroup":
        with np.errstate(over="ignore", invalid="ignore"):  # reported as an extreme variance below
            mean, cov = mean_and_cov(cases.values, cases.weights)
        n = len(cases.values)
        return cls.of_moments(outline, mean, cov * (n / (n - design.wishart)), n, design.wishart, cases)

    @classmethod
    def of_moments(
        cls, outline: Outline, mean: Floats, cov: Floats, n: int, wishart: bool = False, cases: Cases | None = None
    ) -> "CompleteGroup":
        """`cov` has divisor n, or n - 1 for the Wishart likelihood."""
        if outline.blocks:
            _check_blocks(outline, cov, n)
        else:
            check_positive_definite(outline.names, cov, n, from_cases=cases is not None)
        count = n if cases is None or cases.weights is None else cases.weights.sum()
        moments = Moments(np.full((1, 1), float(count - wishart)), mean[None, None], cov[None, None])
        return cls(outline, n, cases, mean, cov, moments, int(wishart))

    @cached_property
    def statistics(self) -> CompleteStatistics:
        parts = self.layout, self.mean, self.cov, self.moments, self.cases
        return CompleteStatistics(*parts, self.n, self.lost_degrees, self.known_variance)


def _check_blocks(outline: Outline, cov: Floats, n: int) -> None:
    for block in outline.blocks:
        columns = [column for column, name in enumerate(outline.names) if name in block]
        names = tuple(outline.names[column] for column in columns)
        if n <= len(names):
            raise DataError(
                f"There are {n} usable cases for {listing(names)}, which are fitted together; "
                f"at least {len(names) + 1} are needed. Use fewer variables or more cases."
            )
        if names:
            check_positive_definite(names, cov[np.ix_(columns, columns)], n, from_cases=True)

"""The tables and residuals of both levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from lavpy.kinds.tables import MomentTables, Tables, covariance_residuals
from lavpy.kinds.two_level.structure import LevelMoments, Pair, TwoLevelLayout, moments_in, tables_of_level
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class TwoLevelTables(Tables):
    layout: TwoLevelLayout
    moments: Pair
    shown_together: Sequence[Flags]  # for each level and each pair of its variables

    has_indices_by_level: ClassVar[bool] = True

    @cached_property
    def observed(self) -> MomentTables:
        return self.layout.tables(self.moments)

    def of_vector(self, vector: Floats) -> MomentTables:
        first, second = (LevelMoments(0 * mean, 0 * cov) for mean, cov in self.moments)
        return self.layout.tables(self.layout.unpack(vector, (first, second)))

    def of_level(self, tables: MomentTables, level: int) -> MomentTables:
        return tables_of_level(tables, level)

    @np.errstate(divide="ignore", invalid="ignore")
    def residuals(self, fitted: MomentTables, scaling: str) -> MomentTables:
        levels, implied = [], self.layout.with_means_between(moments_in(fitted))
        for of_sample, of_model, shown in zip(self.moments, implied, self.shown_together, strict=True):
            of_cov, scale = covariance_residuals(of_sample.cov, of_model.cov, scaling)
            levels.append(LevelMoments((of_sample.mean - of_model.mean) / scale, np.where(shown, of_cov, np.nan)))
        return self.layout.tables((levels[0], levels[1]))

    def counted_residuals(self, residuals: MomentTables, variances: bool, means: bool) -> list[Floats]:
        return [
            np.append(cov[np.triu(shown, k=int(not variances))], mean if means else [])
            for (mean, cov), shown in zip(moments_in(residuals), self.shown_together, strict=True)
        ]

"""The tables and residuals of continuous variables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.kinds.continuous.structure import ContinuousLayout
from lavpy.kinds.tables import MomentTables, Tables, covariance_residuals
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class ContinuousTables(Tables):
    layout: ContinuousLayout
    mean: Floats
    cov: Floats
    shown_together: Flags  # for each pair of variables, whether any case shows both
    n_variables: int  # without the auxiliary variables, which come last

    @property
    def observed(self) -> MomentTables:
        return self.layout.tables(self.mean, self.cov)

    def of_vector(self, vector: Floats) -> MomentTables:
        return self.layout.tables(*self.layout.unpack(vector, np.zeros_like(self.mean), np.zeros_like(self.cov)))

    def residuals(self, fitted: MomentTables, scaling: str) -> MomentTables:
        mean, cov = mean_and_cov_in(fitted)
        of_cov, scale = covariance_residuals(self.cov, cov, scaling)
        of_cov[~self.shown_together] = np.nan
        return self.layout.tables(self.mean if mean is None else (self.mean - mean) / scale, of_cov)

    def counted_residuals(self, residuals: MomentTables, variances: bool, means: bool) -> list[Floats]:
        mean, cov = mean_and_cov_in(residuals)
        entries = cov[self._counted_cells[variances]]
        return [np.append(entries, mean[: self.n_variables]) if means and mean is not None else entries]

    @cached_property
    def _counted_cells(self) -> tuple[Flags, Flags]:
        """The cells that residual indices count: first without the variances, then with them."""
        numbers = np.arange(len(self.mean))
        is_counted = self.shown_together & (numbers < self.n_variables)
        return is_counted & (numbers[:, None] < numbers), is_counted & (numbers[:, None] <= numbers)


def mean_and_cov_in(tables: MomentTables) -> tuple[Floats | None, Floats]:
    return tables["mean"].values if "mean" in tables else None, tables["cov"].values

"""The tables and residuals of ordinal data, all given the covariates."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from lavpy.kinds.ordinal.structure import OrdinalLayout
from lavpy.kinds.tables import MomentTables, Tables, covariance_residuals
from lavpy.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class OrdinalTables(Tables):
    layout: OrdinalLayout
    estimates: Floats
    covariate_variances: Floats

    srmr_counts_means: ClassVar[bool] = False  # lavaan's leaves out the thresholds and slopes

    @cached_property
    def observed(self) -> MomentTables:
        return self.layout.tables(self.estimates)

    def of_vector(self, vector: Floats) -> MomentTables:
        return self.layout.tables(vector, 0.0)

    def residuals(self, fitted: MomentTables, scaling: str) -> MomentTables:
        observed = self.observed
        cov, scale = covariance_residuals(observed["cov"].values, fitted["cov"].values, scaling)
        gaps = {name: table.values - fitted[name].values for name, table in observed.items()}
        gaps |= {"cov": cov, "mean": gaps["mean"] / scale}
        if "slopes" in gaps and scaling != "raw":
            gaps["slopes"] *= np.sqrt(self.covariate_variances) / scale[:, None]
        return {name: table._replace(values=gaps[name]) for name, table in observed.items()}

    def counted_residuals(self, residuals: MomentTables, variances: bool, means: bool) -> list[Floats]:
        cov, others = residuals["cov"].values, [residuals["mean"].values[self.layout.is_continuous]]
        others += [residuals[name].values.ravel() for name in ("th", "slopes") if name in residuals]
        entries = cov[np.triu_indices(len(cov), int(not variances))]
        return [np.concatenate([entries, *others]) if means else entries]

    def hides_misfit(self, fitted: MomentTables) -> bool:
        """Whether any threshold, mean or slope is misfitted. Those that the model leaves free fit exactly."""
        gaps = self.residuals(fitted, "cor.bentler")
        return any(np.abs(table.values).max(initial=0.0) > 1e-5 for name, table in gaps.items() if name != "cov")

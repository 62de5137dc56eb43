"""The results of one solution, as reports take them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lavpy.inference.describing import describe
from lavpy.inference.description import Description
from lavpy.inference.intervals.choice import estimates
from lavpy.inference.measures.fit_measures import fit_measures
from lavpy.inference.measures.one_level import measures_by_level
from lavpy.inference.missing_information import missing_fractions
from lavpy.inference.model_tests.choice import model_tests
from lavpy.inference.quantities import estimated_values, standard_errors
from lavpy.inference.residuals import r_squared
from lavpy.inference.results import Estimates, Finding, MeasurementStep, Measures, ModelTests
from lavpy.inference.rotated import as_rotated
from lavpy.inference.solution import Solution
from lavpy.model.constraints import Constraints
from lavpy.model.reporting import Scaling, reported_values
from lavpy.partable.table import ParameterTable
from lavpy.support.arrays import Floats


@dataclass(frozen=True)
class SingleResults:
    solution: Solution
    findings: Sequence[Finding]

    @property
    def table(self) -> ParameterTable:
        return self.solution.model.reported_table

    @property
    def group_labels(self) -> list[str]:
        return [group.label for group in self.solution.problem.sample.groups]

    @property
    def level_names(self) -> list[str]:
        cluster = self.solution.problem.sample.design.cluster
        names = ["within", "between" if cluster in (None, "within") else str(cluster)]
        return names[: len(self.table.groups[0])]

    @property
    def converged(self) -> bool:
        return self.solution.estimate.converged

    @property
    def theta(self) -> Floats:
        rotation = self.solution.model.rotation
        return self.solution.theta if rotation is None else self.values()[rotation.parameter_rows]

    @property
    def vcov(self) -> Floats:
        return as_rotated(self.solution).vcov

    def values(self, scaling: Scaling = "raw") -> Floats:
        return estimated_values(self.solution, scaling)

    def standard_errors(self, scaling: Scaling = "raw") -> Floats:
        return standard_errors(self.solution, scaling)

    def estimates(self, scaling: Scaling = "raw", level: float = 0.95, boot_ci_type: str | None = None) -> Estimates:
        return estimates(self.solution, scaling, level, boot_ci_type)

    def measures(self) -> Measures:
        return fit_measures(self.solution)

    def measures_by_level(self) -> Sequence[Measures]:
        return measures_by_level(self.solution)

    def measurement_step(self) -> MeasurementStep | None:
        return None

    def pooling_columns(self, scaling: Scaling = "raw") -> dict[str, Floats]:
        return {}

    def fiml_fractions(self) -> Floats:
        return missing_fractions(self.solution)

    def r_squared(self, block: int) -> dict[str, float]:
        return r_squared(self.solution, block)

    def limits(self) -> dict[str, Floats]:
        model, free = self.solution.model, [row.free for row in self.solution.model.table.rows]
        lower, upper = np.append(-np.inf, model.lower)[free], np.append(np.inf, model.upper)[free]
        return {"lower": lower, "upper": upper, "start": reported_values(model, model.start[None])[0, : len(free)]}

    def slacks(self, theta: Floats | None = None) -> dict[str, float]:
        theta = self.theta if theta is None else theta
        written = tuple(constraint for constraint in self.table.constraints if ".p" not in str(constraint))
        values = Constraints(self.table, written, self.solution.model.units).at(theta[None])[0][0] if written else ()
        return {str(constraint): abs(float(value)) for constraint, value in zip(written, values, strict=True)}

    def tests(self) -> ModelTests:
        return model_tests(self.solution)

    def describe(self) -> Description:
        return describe(self.solution)

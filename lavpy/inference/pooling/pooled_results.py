"""The results of several imputations, as reports take them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lavpy.inference.description import Description, PoolingFacts
from lavpy.inference.intervals.wald import wald_estimates
from lavpy.inference.model_tests.chi_square import degrees_of_freedom, needs_residual_test
from lavpy.inference.pooling.measures import pooled_measures
from lavpy.inference.pooling.model_tests import Imputed, pooled_scaled_test, pooled_standard_test
from lavpy.inference.pooling.rules import Combined, average, rubins_rules, total_covariance
from lavpy.inference.results import Estimates, Finding, Measures, ModelTests
from lavpy.inference.single_results import SingleResults
from lavpy.inference.turning import row_signs, standardized_turns, turned_errors, turned_values
from lavpy.model.reporting import Scaling
from lavpy.partable.table import ParameterTable, Row
from lavpy.refusals import named, refuse_clashes
from lavpy.support.arrays import Floats


def student_estimates(combined: Combined, level: float) -> Estimates:
    # Any number will do for a fixed parameter, and SciPy's older quantiles fail at infinity.
    return wald_estimates(combined.est, combined.se, level, np.fmin(combined.df, 1e10))


@dataclass(frozen=True)
class PooledResults:
    members: Sequence[SingleResults]  # those that are pooled
    imputed: Imputed
    converged: bool
    findings: Sequence[Finding]
    _combined: dict[Scaling, Combined] = field(default_factory=dict, init=False, repr=False)

    @property
    def table(self) -> ParameterTable:
        return self.members[0].table

    @property
    def group_labels(self) -> list[str]:
        return self.members[0].group_labels

    @property
    def level_names(self) -> list[str]:
        return self.members[0].level_names

    @property
    def theta(self) -> Floats:
        return average(np.array([member.theta for member in self.members]))

    @property
    def vcov(self) -> Floats:
        return total_covariance(np.array([m.theta for m in self.members]), np.array([m.vcov for m in self.members]))

    def combined(self, scaling: Scaling = "raw") -> Combined:
        """Standardized and defined parameters are pooled like any other, which keeps their corrections."""
        if scaling not in self._combined:
            pairs = zip(self.members, self._signs(scaling), strict=True)
            errors = np.array([turned_errors(member.solution, signs, scaling) for member, signs in pairs])
            self._combined[scaling] = rubins_rules(self._each(scaling), errors)
        return Combined(*(column.copy() for column in self._combined[scaling]))

    def _each(self, scaling: Scaling) -> Floats:
        pairs = zip(self.members, self._signs(scaling), strict=True)
        return np.array([turned_values(member.solution, signs, scaling) for member, signs in pairs])

    def _signs(self, scaling: Scaling) -> Floats:
        return self.signs_of(self.table.rows, scaling)

    def signs_of(self, rows: Sequence[Row], scaling: Scaling) -> Floats:
        """Signs (members, rows) to multiply the values by, so that each factor points the same way in all members."""
        if not scaling.startswith("std"):
            return np.ones((len(self.members), len(rows)))
        return np.array([row_signs(self.table, rows, turned) for turned in self._standardized_turns])

    @cached_property
    def _standardized_turns(self) -> list[int]:
        return standardized_turns([member.solution for member in self.members])

    def values(self, scaling: Scaling = "raw") -> Floats:
        return average(self._each(scaling))

    def standard_errors(self, scaling: Scaling = "raw") -> Floats:
        return self.combined(scaling).se

    def estimates(self, scaling: Scaling = "raw", level: float = 0.95, boot_ci_type: str | None = None) -> Estimates:
        if boot_ci_type is not None:
            refuse_clashes(named("boot_ci_type", "imputed data"))
        return student_estimates(self.combined(scaling), level)

    def pooling_columns(self, scaling: Scaling = "raw") -> dict[str, Floats]:
        combined = self.combined(scaling)
        return {"df": combined.df, "fmi": combined.fmi, "riv": combined.riv}

    def fiml_fractions(self) -> None:
        return None

    def measures_by_level(self) -> Sequence[Measures]:
        return ()

    def measurement_step(self) -> None:
        return None

    def tests(self) -> ModelTests:
        first, pool_method = self.members[0].solution, self.imputed.pool_method()
        return ModelTests(
            pooled_standard_test(self.imputed, pool_method),
            first.method.discrepancy.is_chi_square or needs_residual_test(first),
            (first.method.test, pooled_scaled_test(self.imputed, pool_method)) if first.method.is_scaled else None,
        )

    def measures(self, pool_method: str | None = None, baseline: Imputed | None = None) -> Measures:
        first, pool_method = self.members[0].solution, self.imputed.pool_method(pool_method)
        if not self.converged:
            known = {"npar": first.n_parameters, "df": degrees_of_freedom(first), "ntotal": first.problem.sample.n}
            return dict.fromkeys(self.members[0].measures(), math.nan) | known
        if pool_method == self.imputed.pool_method() and baseline is None:
            return dict(self._usual_measures)
        return pooled_measures(self.imputed, pool_method, baseline)

    @cached_property
    def _usual_measures(self) -> Measures:
        return pooled_measures(self.imputed, self.imputed.pool_method())

    def r_squared(self, block: int) -> dict[str, float]:
        each = [member.r_squared(block) for member in self.members]
        return {name: float(np.mean([shares[name] for shares in each])) for name in each[0]}

    def limits(self) -> dict[str, Floats]:
        """Bounds and start values that come from the data are averaged."""
        each = [member.limits() for member in self.members]
        stacks = {name: np.array([limits[name] for limits in each]) for name in each[0]}
        return {
            name: np.where((stack == stack[0]).all(axis=0), stack[0], stack.mean(axis=0))
            for name, stack in stacks.items()
        }

    def slacks(self) -> dict[str, float]:
        """The slacks at the pooled estimates, which can violate a nonlinear constraint that each imputation meets."""
        return self.members[0].slacks(self.theta)

    def describe(self) -> Description:
        """The first imputation's description, with the most iterations that any took."""
        each = [member.describe() for member in self.members]
        first = each[0]
        pooling = PoolingFacts(
            n_imputations=len(each),
            test_method=self.imputed.pool_method(),
            pools_residual_tests=needs_residual_test(self.members[0].solution),
            groups_differ=any(other.sample.groups != first.sample.groups for other in each),
        )
        estimator = replace(first.estimator, iterations=max(other.estimator.iterations for other in each))
        return replace(first, estimator=estimator, pooling=pooling, needs_small_sample=False)

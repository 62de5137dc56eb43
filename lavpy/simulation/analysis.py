"""One way of analysing a study's data sets, and the true values that its estimates aim at."""

from dataclasses import dataclass, replace

import numpy as np

from lavpy.arrays import Floats
from lavpy.data.sample import Cases, Sample, complete_group, group_of_cases
from lavpy.errors import ModelError, listing, warn
from lavpy.estimators.estimate import Problem
from lavpy.estimators.method import Method
from lavpy.estimators.search import best_fit
from lavpy.inference import quantities
from lavpy.model.compiled import compile_model
from lavpy.partable.table import ParameterTable, cell
from lavpy.simulation.population import Population


@dataclass(frozen=True)
class Analysis:
    table: ParameterTable
    bounds: str
    std_lv: bool
    method: Method

    @property
    def positions(self) -> list[int]:
        """Where the free and defined parameters stand among a solution's values."""
        first = {row.free: position for position, row in reversed(list(enumerate(self.table.rows)))}
        defined = range(len(self.table.rows), len(self.table.rows) + len(self.table.definitions))
        return [*(first[number] for number in range(1, self.table.n_free + 1)), *defined]

    @property
    def parameters(self) -> list[str]:
        return [
            *(row.label or row.name for row in self.table.free_rows()),
            *(str(d.lhs) for d in self.table.definitions),
        ]

    def same_ml_as(self, other: "Analysis") -> bool:
        ours, theirs = (
            replace(a, method=Method(a.method.discrepancy, wishart=a.method.wishart)) for a in (self, other)
        )
        return ours == theirs

    def problem(self, population: Population, values: Floats) -> Problem:
        """The compiled model for cases drawn from `population`."""
        names = self.table.roles[0].observed
        columns = [values[:, [population.names.index(part) for part in name.split(":")]].prod(axis=1) for name in names]
        cases = Cases(np.column_stack(columns), (slice(0, len(values)),), np.arange(len(values)))
        group = group_of_cases(names, cases, len(values), self.method.wishart)
        sample = Sample((group,))
        return Problem(
            compile_model(self.table, sample, bounds=self.bounds, std_lv=self.std_lv), sample, self.method.discrepancy
        )


def true_values(analysis: Analysis, population: Population, example: Problem) -> Floats:
    """The population's values of the parameters; `example` is the model compiled for any data.

    If the model scales or ties its parameters differently, they are those of its fit to the population's moments.
    """
    rows = analysis.table.rows
    nominal = [population.values.get(cell(row.lhs, row.op, row.rhs), 0.0) for row in rows]
    theta = np.array(nominal)[analysis.positions[: analysis.table.n_free]]
    conflicts = [
        row
        for row, value in zip(rows, nominal, strict=True)
        if (
            value != theta[row.free - 1]
            if row.free
            else not row.exo and row.ustart != value and (row.ustart or row.op == "~1")
        )
        or (row.is_variance and row.lhs not in population.template.nodes and ":" not in row.lhs)
    ]
    if conflicts:
        theta = _fit_to_population(analysis, population)
        warn(
            f"The model differs from the population in {listing(conflicts)}, so the true values are taken to be "
            "those of the model fitted to the population's moments."
        )
    truth = quantities.values(example.model, theta[None])[0, analysis.positions]
    # A product term's moments do not follow from the population's parameters.
    unknown = [":" in row.lhs or (row.op == "~~" and ":" in row.rhs) for row in analysis.table.free_rows()]
    truth[np.flatnonzero(unknown)] = np.nan
    return truth


def _fit_to_population(analysis: Analysis, population: Population) -> Floats:
    names = analysis.table.roles[0].observed
    if any(":" in name for name in (*names, *population.names)):
        raise ModelError("With product terms, the model must fix its parameters at the population's values.")
    nodes, implied = [population.names.index(name) for name in names], population.implied
    mean = implied.total_effects[0, nodes, -1] * population.template.has_means
    group = complete_group(
        names, mean, implied.cov[0][np.ix_(nodes, nodes)], 10**6, wishart=False, n_total=10**6, cases=None
    )
    problem = Problem(compile_model(analysis.table, Sample((group,))), Sample((group,)))
    fitted = best_fit(problem)
    if not fitted.converged:
        raise ModelError(f"The model cannot be fitted to the population's own moments. {fitted.failure}")
    return np.where(np.abs(fitted.theta) < 1e-9 * problem.model.units, 0.0, fitted.theta)

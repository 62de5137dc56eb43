"""One way of analysing a study's data sets."""

from dataclasses import dataclass

import numpy as np

from lavpy.data.outline import Design, outline_of
from lavpy.data.sample import Cases
from lavpy.estimators.method import Method
from lavpy.estimators.problem import Problem
from lavpy.kinds.choice import sample_of
from lavpy.model.compiled import compile_model
from lavpy.partable.table import ParameterTable
from lavpy.simulation.population import Population
from lavpy.support.arrays import Floats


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

    @property
    def ml_key(self) -> str:
        """Shared by analyses with the same ML fit. It is text because a table's NaNs are unequal once pickled."""
        return repr((self.table, self.bounds, self.std_lv, self.method.discrepancy, self.method.wishart))

    def problem(self, population: Population, values: Floats) -> Problem:
        """The compiled model for cases drawn from `population`."""
        names = self.table.roles[0].observed
        columns = [values[:, [population.names.index(part) for part in name.split(":")]].prod(axis=1) for name in names]
        groups = [(outline_of(self.table, 0), Cases.of(np.column_stack(columns)))]
        sample = sample_of(groups, Design(wishart=self.method.wishart), {})
        model = compile_model(self.table, sample.descriptives, bounds=self.bounds, std_lv=self.std_lv)
        return Problem(model, sample, self.method.discrepancy)

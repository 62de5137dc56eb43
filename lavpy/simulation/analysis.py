"""One way of analysing a study's data sets."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lavpy.data.cases import Columns, usable_cases
from lavpy.data.sample import Descriptives, consecutive_slices
from lavpy.errors import DataError
from lavpy.estimators.method import Method
from lavpy.estimators.problem import Problem
from lavpy.estimators.specification import DataSet, FittedBatch, Specification
from lavpy.model.compiled import Model, compile_model
from lavpy.model.reporting import Scaling, reported_values
from lavpy.partable.labels import position_label
from lavpy.partable.table import ParameterTable
from lavpy.populations.population import Population
from lavpy.simulation.categories import Items, category_numbers, places_in
from lavpy.support.arrays import Floats, positions_by_key


@dataclass(frozen=True)
class Analysis:
    specification: Specification
    standardized: bool
    level: float | None  # of the intervals to record; None for Wald's, which follow from the standard errors
    items: Items | None = None  # if any variables are treated as ordinal
    # The true loadings by population and parameter. Each data set's factors are turned to agree with them.
    true_loadings: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @property
    def table(self) -> ParameterTable:
        return self.specification.table

    @property
    def method(self) -> Method:
        return self.specification.method

    def specified(self, **changes: Any) -> "Analysis":
        """A copy with these fields of its specification changed."""
        return replace(self, specification=replace(self.specification, **changes))

    def with_truths(self, truths: Mapping[str, Floats]) -> "Analysis":
        """A copy that knows the true loadings. `truths` holds each population's values at `positions`."""
        rows = [self.table.rows[position] for position in self.positions["raw"] if position < len(self.table.rows)]
        loadings = {
            name: {row.name: value for row, value in zip(rows, values.tolist(), strict=False) if row.op == "=~"}
            for name, values in truths.items()
        }
        return replace(self, true_loadings=loadings)

    def has_turned_factor(self, records: NDArray[np.void], population: str) -> bool:
        """Whether a converged fit has a factor without a marker whose loadings oppose the true ones."""
        rows, truths = self.table.rows, self.true_loadings.get(population, {})
        with_marker = {row.lhs for row in rows if row.op == "=~" and not row.free and row.ustart}
        agreements: dict[str, Floats | float] = defaultdict(float)
        for i, values in zip(self.positions["raw"], records["est"][records["converged"] > 0].T, strict=False):
            if i < len(rows) and rows[i].name in truths and rows[i].lhs not in with_marker:
                agreements[rows[i].lhs + rows[i].place] += values * truths[rows[i].name]
        return any(np.any(agreement < 0) for agreement in agreements.values())

    @cached_property
    def positions(self) -> dict[Scaling, list[int]]:
        """Where the quantities to record stand among a solution's values: first the free and defined parameters."""
        first = {row.free: position for position, row in reversed(list(enumerate(self.table.rows)))}
        defined = range(len(self.table.rows), len(self.table.rows) + len(self.table.definitions))
        raw = [*(first[number] for number in range(1, self.table.n_free + 1)), *defined]
        by_scaling: dict[Scaling, list[int]] = {"raw": raw}
        if self.standardized:
            by_scaling["std.all"] = _varying_when_standardized(self.table)
        hidden = {position for position, row in enumerate(self.table.rows) if row.auxiliary}
        return {scaling: [i for i in places if i not in hidden] for scaling, places in by_scaling.items()}

    def positions_in(self, problem: Problem) -> dict[Scaling, list[int]]:
        """`positions` for one data set, whose table lacks the thresholds of any empty categories; -1 for no value."""
        if not self.items:
            return self.positions
        places = places_in(problem.model.table, self.table, problem.sample.design.categories)
        return {scaling: places[full_positions].tolist() for scaling, full_positions in self.positions.items()}

    @cached_property
    def parameters(self) -> list[str]:
        """A name for each position. Standardized rows that share a label differ, so they take the row's name."""
        rows, defined = self.table.rows, [str(definition.lhs) for definition in self.table.definitions]
        automatic = set(map(position_label, range(len(rows)))) if len(self.table.groups) > 1 else set()
        labels = ["" if row.label in automatic else row.label for row in rows]
        uses = Counter(labels)
        raw = [label or row.name for label, row in zip(labels, rows, strict=True)] + defined
        standardized = [
            label if label and uses[label] == 1 else row.name for label, row in zip(labels, rows, strict=True)
        ]
        standardized += defined
        names = [raw[i] for i in self.positions["raw"]]
        return names + [f"std({standardized[i]})" for i in self.positions.get("std.all", ())]

    @property
    def ml_key(self) -> str:
        """A key shared by analyses with the same ML fit. It is text because a table's NaNs are unequal once pickled."""
        spec, method = self.specification, self.method
        return repr((spec.table, spec.bounds, spec.std_lv, spec.design, method.discrepancy, method.sam))

    @cached_property
    def width(self) -> int:
        """The size of a fit's widest matrix, which is over the parameters, or a block's free cells or variables."""
        blocks = self.table.blocks
        n_cells = max(sum(row.free > 0 for row in block.rows) for block in blocks)
        return max(self.table.n_free, n_cells, *(len(b.roles.observed) + len(b.roles.latent) for b in blocks))

    def is_quick(self, population: Population) -> bool:
        """Whether a batch of data sets takes so little time that it need not be saved or shared out in parts."""
        method = self.method
        refits = method.corrects_by_refits or method.uses_bootstrap or method.se == "jackknife"
        is_slow = refits or self.level is not None or method.small_sample or callable(method.tuning.penalty)
        return method.discrepancy.is_likelihood and not (is_slow or population.gaps)

    def fit_each(
        self, population: Population, name: str, data_sets: Sequence[Sequence[Floats]]
    ) -> Iterator[FittedBatch]:
        """The fits of data sets drawn from the population of this `name`. One that cannot be fitted is in no batch."""
        specification, read = self._directed(name), {}
        for position, data in enumerate(data_sets):
            with suppress(DataError):
                read[position] = self._read(specification, population, data)
        positions = list(read)
        for alike in positions_by_key(repr(spec.design.categories) for spec, _ in read.values()):
            shared, members = read[positions[alike[0]]][0], [positions[i] for i in alike]
            for batch in shared.fit_each([read[position][1] for position in members]):
                yield batch._replace(positions=[members[i] for i in batch.positions])

    def problem(self, population: Population, data: Sequence[Floats]) -> Problem:
        """The problem for one data set, which holds each group's cases drawn from `population`."""
        specification, data_set = self._read(self.specification, population, data)
        return specification.problem(data_set)

    def _directed(self, population: str) -> Specification:
        if not (loadings := self.true_loadings.get(population)):
            return self.specification

        def with_directions(model: Model) -> Model:
            return replace(model, directions=np.array([loadings.get(row.name, 0.0) for row in model.free_rows]))

        return replace(self.specification, with_starts=with_directions)

    def _read(
        self, specification: Specification, population: Population, data: Sequence[Floats]
    ) -> tuple[Specification, DataSet]:
        """The cases that a fit would use, with the specification for the categories that these show."""
        values, design = population.joined(data), specification.design
        columns = dict(zip(population.names, values.T, strict=True))
        if self.items:
            design = replace(design, categories=self.items.shown(columns, self.table, design.missing))
            specification = replace(specification, table=self.items.table_for(design.categories), design=design)
            columns |= {
                name: category_numbers(columns[name], categories) for name, categories in design.categories.items()
            }
        names = list(dict.fromkeys(name for outline in specification.outlines for name in outline.names))
        used = np.array([reduce(np.multiply, [columns[part] for part in name.split(":")]) for name in names]).T
        clusters = None if design.cluster is None else population.cluster_numbers(data)
        rows = (np.arange(span.start, span.stop) for span in consecutive_slices(list(map(len, data))))
        return specification, usable_cases(Columns(names, used, clusters), specification.outlines, rows, design)


def _varying_when_standardized(table: ParameterTable) -> list[int]:
    """The positions whose standardized values differ between two arbitrary parameter vectors.

    A marker's loading varies, for example, and an exogenous variance does not.
    """
    sample = []
    for block in table.blocks:
        size, n_thresholds = len(block.roles.observed), sum(row.op == "|" for row in block.rows)
        sample.append(Descriptives(np.ones(size), (1 + np.eye(size)) / 2, 100, np.linspace(1, 2, n_thresholds)))
    model = compile_model(table, sample)
    thetas = model.start + 0.1 * model.units * np.random.default_rng(0).random((2, table.n_free))
    one, other = reported_values(model, thetas, "std.all")
    return np.flatnonzero(~np.isclose(one, other, rtol=1e-12, atol=0)).tolist()

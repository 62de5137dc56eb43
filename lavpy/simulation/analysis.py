"""One way of analysing a study's data sets."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lavpy.data.cases import select_cases
from lavpy.data.outline import Design, Outline, outline_of
from lavpy.data.sample import Cases, Descriptives
from lavpy.estimators.method import Method
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.sam.few_cases import by_blocks_if_few
from lavpy.estimators.sam.steps import by_sam
from lavpy.kinds.choice import sample_of
from lavpy.model.compiled import Model, compile_model, compile_models
from lavpy.model.constraints import compile_constraints
from lavpy.model.reporting import Scaling, reported_values
from lavpy.partable.labels import position_label
from lavpy.partable.table import ParameterTable
from lavpy.simulation.categories import Items, places_in
from lavpy.simulation.population import Population
from lavpy.support.arrays import Floats

CLUSTER = "(cluster)"  # the column, under a name that no variable can have


@dataclass(frozen=True)
class Analysis:
    table: ParameterTable
    bounds: str
    std_lv: bool
    method: Method
    missing: str
    standardized: bool
    level: float | None  # of the intervals to record; None for Wald's, which follow from the standard errors
    items: Items | None = None  # if any variables are treated as ordinal
    is_clustered: bool = False  # fitted with cluster=
    # By population and parameter. Each data set's factors are turned to agree with them.
    true_loadings: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    def with_truths(self, truths: Mapping[str, Floats]) -> "Analysis":
        """`truths` are the values at `positions`, for each population."""
        rows = [self.table.rows[position] for position in self.positions["raw"] if position < len(self.table.rows)]
        loadings = {
            name: {row.name: value for row, value in zip(rows, own.tolist(), strict=False) if row.op == "=~"}
            for name, own in truths.items()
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
        return any(np.any(own < 0) for own in agreements.values())

    @cached_property
    def positions(self) -> dict[Scaling, list[int]]:
        """Where the quantities to record stand among a solution's values: first the free and defined parameters."""
        first = {row.free: position for position, row in reversed(list(enumerate(self.table.rows)))}
        defined = range(len(self.table.rows), len(self.table.rows) + len(self.table.definitions))
        raw = [*(first[number] for number in range(1, self.table.n_free + 1)), *defined]
        found: dict[Scaling, list[int]] = {"raw": raw}
        if self.standardized:
            found["std.all"] = _varying_when_standardized(self.table)
        hidden = {position for position, row in enumerate(self.table.rows) if row.auxiliary}
        return {scaling: [i for i in own if i not in hidden] for scaling, own in found.items()}

    def positions_in(self, problem: Problem) -> dict[Scaling, list[int]]:
        """`positions` for one data set, whose table lacks the thresholds of any empty categories; -1 for no value."""
        if not self.items:
            return self.positions
        places = places_in(problem.model.table, self.table, problem.sample.design.categories)
        return {scaling: places[own].tolist() for scaling, own in self.positions.items()}

    @cached_property
    def parameters(self) -> list[str]:
        """A name for each position. Rows that share a label differ once standardized, so there they go without."""
        rows, defined = self.table.rows, [str(definition.lhs) for definition in self.table.definitions]
        automatic = set(map(position_label, range(len(rows)))) if len(self.table.groups) > 1 else set()
        labels = ["" if row.label in automatic else row.label for row in rows]
        uses = Counter(labels)
        raw = [label or row.name for label, row in zip(labels, rows, strict=True)] + defined
        own = [label if label and uses[label] == 1 else row.name for label, row in zip(labels, rows, strict=True)]
        own += defined
        return [raw[i] for i in self.positions["raw"]] + [f"std({own[i]})" for i in self.positions.get("std.all", ())]

    @property
    def ml_key(self) -> str:
        """Shared by analyses with the same ML fit. It is text because a table's NaNs are unequal once pickled."""
        method, data = self.method, (self.missing, self.is_clustered)
        return repr((self.table, self.bounds, self.std_lv, data, method.discrepancy, method.wishart, method.sam))

    @cached_property
    def width(self) -> int:
        """Of the widest matrix in a fit, which is over the parameters, or a block's free cells or variables."""
        blocks = self.table.blocks
        n_cells = max(sum(row.free > 0 for row in block.rows) for block in blocks)
        return max(self.table.n_free, n_cells, *(len(b.roles.observed) + len(b.roles.latent) for b in blocks))

    def can_batch(self, population: Population) -> bool:
        """Whether its data sets can be fitted together: by ML, with moments of one shape and no constraints."""
        is_complete = not (population.gaps or self.items or self.is_clustered) and self.missing == "listwise"
        is_ml = self.method.discrepancy.is_likelihood and self.method.sam is None
        return is_complete and is_ml and self._has_plain_table

    def is_quick(self, population: Population) -> bool:
        """Whether a batch of data sets takes so little time that it need not be saved or shared out in parts."""
        method = self.method
        refits = method.corrects_by_refits or method.uses_bootstrap or method.se == "jackknife"
        is_slow = refits or self.level is not None or method.small_sample or callable(method.tuning.penalty)
        return self.can_batch(population) and not is_slow

    @cached_property
    def _has_plain_table(self) -> bool:
        table = self.table
        if table.has_levels or table.has_composites or not table.n_free:
            return False
        return compile_constraints(table, np.ones(table.n_free))[0] is None

    def problems(self, population: Population, data_sets: Sequence[Sequence[Floats]], name: str = "") -> Problems:
        """Of one data set or, if it `can_batch`, of several. `name` is the population's."""
        if len(data_sets) == 1:
            return Problems.of_one(self.problem(population, data_sets[0], name))
        design = Design(self.missing, wishart=self.method.wishart)
        samples = [sample_of(self._cases(population, data, design), design, {}) for data in data_sets]
        models = compile_models(self.table, [s.descriptives for s in samples], bounds=self.bounds, std_lv=self.std_lv)
        models = [self._directed(model, name) for model in models]
        return Problems.of([Problem(*pair, self.method.discrepancy) for pair in zip(models, samples, strict=True)])

    def problem(self, population: Population, data: Sequence[Floats], name: str = "") -> Problem:
        """The compiled model for each group's cases, drawn from `population`."""
        table, design = self.table, Design(self.missing, wishart=self.method.wishart)
        if self.is_clustered:
            design = replace(design, cluster=CLUSTER, has_levels=table.has_levels)
        if self.items:
            categories = self.items.shown(population.frame(data), table, self.missing)
            table, design = self.items.table_for(categories), replace(design, categories=categories)
        groups = by_blocks_if_few(self._cases(population, data, design), table, design, self.method.sam)
        sample = sample_of(groups, design, {})
        model = compile_model(table, sample.descriptives, bounds=self.bounds, std_lv=self.std_lv)
        problem = Problem(self._directed(model, name), sample, self.method.discrepancy)
        return problem if self.method.sam is None else by_sam(problem, self.method.sam)

    def _directed(self, model: Model, population: str) -> Model:
        if not (loadings := self.true_loadings.get(population)):
            return model
        return replace(model, directions=np.array([loadings.get(row.name, 0.0) for row in model.free_rows]))

    @cached_property
    def _outlines(self) -> list[Outline]:
        return [outline_of(self.table, number) for number in range(len(self.table.groups))]

    def _cases(self, population: Population, data: Sequence[Floats], design: Design) -> list[tuple[Outline, Cases]]:
        if population.gaps or self.items or self.is_clustered:  # which cases are usable is decided as in any fit
            rows = np.split(np.arange(sum(map(len, data))), np.cumsum([len(values) for values in data[:-1]], dtype=int))
            frame = population.frame(data)
            if self.is_clustered:
                frame[CLUSTER] = population.cluster_numbers(data)
            return select_cases(frame, self.table, dict(zip(population.labels, rows, strict=True)), design)[0]
        groups = []
        for outline, label, group, values in zip(
            self._outlines, population.labels, population.groups, data, strict=True
        ):
            factors = [[group.names.index(part) for part in name.split(":")] for name in outline.names]
            columns = values.take([own[0] for own in factors], axis=1)
            for place, own in enumerate(factors):
                if len(own) > 1:
                    columns[:, place] = values[:, own].prod(axis=1)
            groups.append((replace(outline, label=label), Cases.of(columns)))
        return groups


def _varying_when_standardized(table: ParameterTable) -> list[int]:
    """Found at two arbitrary points. A marker's loading varies, for example, and an exogenous variance does not."""
    sample = []
    for block in table.blocks:
        size, n_thresholds = len(block.roles.observed), sum(row.op == "|" for row in block.rows)
        sample.append(Descriptives(np.ones(size), (1 + np.eye(size)) / 2, 100, np.linspace(1, 2, n_thresholds)))
    model = compile_model(table, sample)
    thetas = model.start + 0.1 * model.units * np.random.default_rng(0).random((2, table.n_free))
    one, other = reported_values(model, thetas, "std.all")
    return np.flatnonzero(~np.isclose(one, other, rtol=1e-12, atol=0)).tolist()

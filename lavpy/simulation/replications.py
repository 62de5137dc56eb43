"""Drawing and analysing data sets. A data set depends only on the seed, its cell and its number."""

import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lavpy.errors import quietly
from lavpy.estimators.specification import FittedBatch
from lavpy.inference.intervals.choice import estimates
from lavpy.inference.model_tests.choice import chosen_test
from lavpy.inference.quantities import estimated_values, standard_errors
from lavpy.inference.shared_solutions import solve_each
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling
from lavpy.numerics.likelihood import BATCH_ENTRIES
from lavpy.populations.population import Population
from lavpy.simulation.analysis import Analysis
from lavpy.simulation.records import INTERVAL, Cell, Records, Task, records_of_rows
from lavpy.support.arrays import Floats
from lavpy.support.process import set_up_for_fitting

_MOST_DATA_SETS, _MOST_VALUES = 200, 2**21  # in a batch
_NOT_FITTED = {"converged": False, "positive_definite": False, "failed_refits": 0, "seconds": 0.0}


def stream(seed: int, cell: Cell, replication: int) -> np.random.Generator:
    names = (zlib.crc32(name.encode()) for name in (cell.population, cell.distribution))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*names, cell.n, replication)))


def batch_size(cell: Cell, population: Population, analyses: Mapping[str, Analysis]) -> int:
    """How many data sets are drawn and fitted together."""
    if population.gaps:  # each data set then has a shape of its own
        return 1
    width = max(analysis.width for analysis in analyses.values())
    n_values = sum(population.n_cases([cell.n] * len(population.groups))) * len(population.names)
    return max(min(_MOST_DATA_SETS, _MOST_VALUES // n_values, BATCH_ENTRIES // width**2), 1)


def run_task(task: Task, population: Population, analyses: Mapping[str, Analysis], seed: int) -> tuple[Task, Records]:
    """The task's records. With one BLAS thread, workers do not compete and their number changes no result."""
    sharing: dict[str, list[str]] = {}
    for label, analysis in analyses.items():
        sharing.setdefault(analysis.ml_key, []).append(label)
    rows: dict[str, list[dict[str, Any]]] = {label: [] for label in analyses}
    numbers, size = range(task.first, task.first + task.size), batch_size(task.cell, population, analyses)
    with set_up_for_fitting(), quietly():
        for first in range(0, task.size, size):
            data_sets = [_draw(population, task.cell, seed, number) for number in numbers[first : first + size]]
            for labels in sharing.values():
                fits = _ml_fits(analyses[labels[0]], population, task.cell.population, data_sets)
                for label in labels:
                    by_position = dict(pair for ml in fits for pair in _rows(analyses[label], ml, data_sets))
                    rows[label] += [by_position.get(position, _NOT_FITTED) for position in range(len(data_sets))]
    return task, {label: records_of_rows(of_label, len(analyses[label].parameters)) for label, of_label in rows.items()}


class _DataSet(NamedTuple):
    values: list[Floats]  # for each group
    resampling_seed: int


def _draw(population: Population, cell: Cell, seed: int, replication: int) -> _DataSet:
    random = stream(seed, cell, replication)
    values = population.draw([cell.n] * len(population.groups), random)
    return _DataSet(values, int(random.integers(2**63)))


class _MLFits(NamedTuple):
    batch: FittedBatch
    seconds: float  # for each data set


def _ml_fits(analysis: Analysis, population: Population, name: str, data_sets: Sequence[_DataSet]) -> list[_MLFits]:
    """The uncorrected fits. Each data set is charged an equal share of the time."""
    start = time.perf_counter()
    batches = list(analysis.fit_each(population, name, [data_set.values for data_set in data_sets]))
    return [_MLFits(batch, (time.perf_counter() - start) / len(data_sets)) for batch in batches]


def _rows(analysis: Analysis, ml: _MLFits, data_sets: Sequence[_DataSet]) -> Iterator[tuple[int, dict[str, Any]]]:
    (positions, problems, firsts), start = ml.batch, time.perf_counter()
    solutions = solve_each(problems, firsts, analysis.method, [data_sets[i].resampling_seed for i in positions])
    seconds = ml.seconds + (time.perf_counter() - start) / len(solutions)
    return zip(positions, (_row(analysis, solution) | {"seconds": seconds} for solution in solutions), strict=True)


def _row(analysis: Analysis, solution: Solution) -> dict[str, Any]:
    refits = solution.estimate.refits
    status = {
        "converged": solution.estimate.converged,
        "positive_definite": solution.evaluated.has_value,
        "failed_refits": refits.n_failed if refits else 0,
    }
    positions = analysis.positions_in(solution.problem)
    by_scaling = [_quantities(solution, scaling, places, analysis.level) for scaling, places in positions.items()]
    columns = {name: np.concatenate([quantities[name] for quantities in by_scaling]) for name in by_scaling[0]}
    return status | columns | {"test_pvalue": _test_pvalue(solution)}


def _quantities(solution: Solution, scaling: Scaling, positions: list[int], level: float | None) -> dict[str, Floats]:
    columns = {"est": estimated_values(solution, scaling), "se": standard_errors(solution, scaling)}
    if level is not None and solution.estimate.converged:
        intervals = estimates(solution, scaling, level)
        columns |= {name: getattr(intervals, name) for name in INTERVAL}
    return {name: np.append(values, np.nan)[positions] for name, values in columns.items()}  # -1 is no value


def _test_pvalue(solution: Solution) -> float:
    return chosen_test(solution).pvalue if solution.estimate.converged and solution.evaluated.has_value else np.nan

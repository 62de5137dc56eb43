"""Drawing and analysing data sets. A data set depends only on the seed, its cell and its number."""

import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lavpy.errors import DataError, ModelError, quietly
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import estimate_each
from lavpy.estimators.problems import Problems
from lavpy.estimators.search import best_fits
from lavpy.inference.intervals.choice import estimates
from lavpy.inference.model_tests.choice import own_test
from lavpy.inference.shared_solutions import shared_solutions
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling
from lavpy.numerics.likelihood import BATCH_ENTRIES
from lavpy.simulation.analysis import Analysis
from lavpy.simulation.population import Population
from lavpy.simulation.records import INTERVAL, Cell, Records, Task, records_of_rows
from lavpy.support.arrays import Floats
from lavpy.support.process import set_up_for_fitting

_MOST_DATA_SETS, _MOST_VALUES = 200, 2**21  # in a batch


def stream(seed: int, cell: Cell, replication: int) -> np.random.Generator:
    names = (zlib.crc32(name.encode()) for name in (cell.population, cell.distribution))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*names, cell.n, replication)))


def batch_size(cell: Cell, population: Population, analyses: Mapping[str, Analysis]) -> int:
    """How many data sets are drawn and fitted together."""
    sizes = [analysis.width for analysis in analyses.values() if analysis.can_batch(population)]
    if not sizes:
        return 1
    n_values = cell.n * len(population.groups) * len(population.names)
    return max(min(_MOST_DATA_SETS, _MOST_VALUES // n_values, BATCH_ENTRIES // max(sizes) ** 2), 1)


def run_task(task: Task, population: Population, analyses: Mapping[str, Analysis], seed: int) -> tuple[Task, Records]:
    """One BLAS thread keeps workers from competing, and makes the results the same for any number of them."""
    sharing: dict[str, list[str]] = {}
    for label, analysis in analyses.items():
        sharing.setdefault(analysis.ml_key, []).append(label)
    rows: dict[str, list[dict[str, Any]]] = {label: [] for label in analyses}
    numbers, size = range(task.first, task.first + task.size), batch_size(task.cell, population, analyses)
    with set_up_for_fitting(), quietly():
        for first in range(0, task.size, size):
            data_sets = [_draw(population, task.cell, seed, number) for number in numbers[first : first + size]]
            for labels in sharing.values():
                for ml in _ml_fits(analyses[labels[0]], population, task.cell.population, data_sets):
                    for label in labels:
                        rows[label] += _rows(analyses[label], ml)
    return task, {label: records_of_rows(own, len(analyses[label].parameters)) for label, own in rows.items()}


class _DataSet(NamedTuple):
    values: list[Floats]  # for each group
    resampling_seed: int


def _draw(population: Population, cell: Cell, seed: int, replication: int) -> _DataSet:
    random = stream(seed, cell, replication)
    values = population.draw([cell.n] * len(population.groups), random)
    return _DataSet(values, int(random.integers(2**63)))


class _MLFits(NamedTuple):
    problems: Problems
    estimates: list[Estimate]
    seeds: tuple[int, ...]
    seconds: float


def _ml_fits(
    analysis: Analysis, population: Population, name: str, data_sets: Sequence[_DataSet]
) -> Iterator[_MLFits | None]:
    """Of all data sets together or else of each in turn, with None for one that cannot be fitted."""
    fit = partial(_fit_ml, analysis, population, name)
    if len(data_sets) > 1 and analysis.can_batch(population) and (together := fit(data_sets)):
        yield together
    else:
        yield from (fit([data_set]) for data_set in data_sets)


def _fit_ml(analysis: Analysis, population: Population, name: str, data_sets: Sequence[_DataSet]) -> _MLFits | None:
    start, (values, seeds) = time.perf_counter(), zip(*data_sets, strict=True)
    with suppress(DataError, ModelError):  # of one data set alone, which counts as not converged
        problems = analysis.problems(population, values, name)
        return _MLFits(problems, best_fits(problems), seeds, time.perf_counter() - start)
    return None


def _rows(analysis: Analysis, ml: _MLFits | None) -> list[dict[str, Any]]:
    """Data sets that are fitted together share the time equally."""
    if ml is None:
        return [{"converged": False, "positive_definite": False, "failed_refits": 0, "seconds": 0.0}]
    start, method = time.perf_counter(), analysis.method
    found = estimate_each(ml.problems, replace(method, tuning=method.tuning._replace(seeds=ml.seeds)), ml.estimates)
    seconds = (ml.seconds + time.perf_counter() - start) / len(found)
    methods = [replace(method, tuning=method.tuning._replace(seed=seed)) for seed in ml.seeds]
    return [_row(analysis, own) | {"seconds": seconds} for own in shared_solutions(ml.problems, found, methods)]


def _row(analysis: Analysis, solution: Solution) -> dict[str, Any]:
    refits = solution.estimate.refits
    status = {
        "converged": solution.estimate.converged,
        "positive_definite": solution.has_likelihood,
        "failed_refits": refits.n_failed if refits else 0,
    }
    positions = analysis.positions_in(solution.problem)
    parts = [_quantities(solution, scaling, own, analysis.level) for scaling, own in positions.items()]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return status | columns | {"test_pvalue": _test_pvalue(solution)}


def _quantities(solution: Solution, scaling: Scaling, positions: list[int], level: float | None) -> dict[str, Floats]:
    columns = {"est": solution.values(scaling), "se": solution.standard_errors(scaling)}
    if level is not None and solution.estimate.converged:
        found = estimates(solution, scaling, level)
        columns |= {name: getattr(found, name) for name in INTERVAL}
    return {name: np.append(values, np.nan)[positions] for name, values in columns.items()}  # -1 is no value


def _test_pvalue(solution: Solution) -> float:
    return own_test(solution).pvalue if solution.estimate.converged and solution.has_likelihood else np.nan

"""Drawing and analysing data sets. A data set depends only on the seed, its cell and its number."""

import time
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lavpy.errors import DataError, ModelError, quietly
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.search import best_fit
from lavpy.inference.intervals.choice import estimates
from lavpy.inference.model_tests.choice import own_test
from lavpy.inference.rotated import solved
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling
from lavpy.simulation.analysis import Analysis
from lavpy.simulation.population import Population
from lavpy.simulation.records import INTERVAL, Cell, Records, Task, as_records
from lavpy.support.arrays import Floats
from lavpy.support.process import set_up_for_fitting


def stream(seed: int, cell: Cell, replication: int) -> np.random.Generator:
    names = (zlib.crc32(name.encode()) for name in (cell.population, cell.distribution))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*names, cell.n, replication)))


def run_task(task: Task, population: Population, analyses: Mapping[str, Analysis], seed: int) -> tuple[Task, Records]:
    """One BLAS thread keeps workers from competing, and makes the results the same for any number of them."""
    keys = {label: analysis.ml_key for label, analysis in analyses.items()}
    distinct = {keys[label]: analysis for label, analysis in analyses.items()}
    rows: dict[str, list[Any]] = {label: [] for label in analyses}
    widths = {label: len(analysis.parameters) for label, analysis in analyses.items()}
    with set_up_for_fitting(), quietly():
        for replication in range(task.first, task.first + task.size):
            random = stream(seed, task.cell, replication)
            values = population.draw([task.cell.n] * len(population.groups), random)
            resampling_seed = int(random.integers(2**63))
            fits = {key: _fit_ml(analysis, population, values) for key, analysis in distinct.items()}
            for label, analysis in analyses.items():
                columns = _record(analysis, fits[keys[label]], resampling_seed)
                rows[label].append(as_records(columns, 1, widths[label]))
    return task, {label: np.concatenate(records) for label, records in rows.items()}


class _MLFit(NamedTuple):
    problem: Problem
    estimate: Estimate
    seconds: float


def _fit_ml(analysis: Analysis, population: Population, values: list[Floats]) -> _MLFit | None:
    start = time.perf_counter()
    try:
        problem = analysis.problem(population, values)
        return _MLFit(problem, best_fit(problem), time.perf_counter() - start)
    except (DataError, ModelError):  # of this data set alone: it counts as not converged
        return None


def _record(analysis: Analysis, ml: _MLFit | None, seed: int) -> dict[str, Any]:
    if ml is None:
        return {"converged": False, "positive_definite": False, "failed_refits": 0, "seconds": 0.0}
    start, method = time.perf_counter(), replace(analysis.method, tuning=analysis.method.tuning._replace(seed=seed))
    solution = solved(ml.problem, estimate(ml.problem, method, ml.estimate), method)
    refits = solution.estimate.refits
    status = {
        "converged": solution.estimate.converged,
        "positive_definite": solution.has_likelihood,
        "failed_refits": refits.n_failed if refits else 0,
        "seconds": ml.seconds + time.perf_counter() - start,
    }
    positions = analysis.positions_in(ml.problem)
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

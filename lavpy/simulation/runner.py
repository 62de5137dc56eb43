"""Running a study's tasks through joblib, with a progress bar and a checkpoint."""

from collections.abc import Container, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from itertools import groupby

import numpy as np

from lavpy.populations.population import Population
from lavpy.simulation.analysis import Analysis
from lavpy.simulation.checkpoint import Checkpoint
from lavpy.simulation.records import Cell, Records, Task
from lavpy.simulation.replications import batch_size, run_task
from lavpy.simulation.workers import run_calls
from lavpy.support.progress import progress as show_progress
from lavpy.support.progress import without_progress

_TASK_SIZE = 20  # data sets; part of the checkpoint's format


def run_study(
    cells: Mapping[Cell, Population],
    analyses: Mapping[str, Analysis],
    counts: Mapping[str, int],
    seed: int,
    *,
    n_jobs: int | None,
    checkpoint: Checkpoint | None,
    progress: bool,
) -> dict[Cell, Records]:
    """Each analysis gets the first `counts[label]` data sets of every cell."""
    replications = max(counts.values())
    firsts = range(0, replications, _TASK_SIZE)
    tasks = {cell: _parts(Task(cell, 0, replications)) for cell in cells}
    finished = checkpoint.load(partial(_has_turned_factor, analyses)) if checkpoint else {}
    wanted = {first: {label: a for label, a in analyses.items() if first < counts[label]} for first in firsts}
    merged = (t for cell, of_cell in tasks.items() for t in _merged(of_cell, cells[cell], wanted, finished))
    # Going round the cells keeps the progress bar's forecast steady, although cells differ in cost.
    calls = [partial(run_task, t, cells[t.cell], wanted[t.first], seed) for t in sorted(merged, key=lambda t: t.first)]
    done = sum(task.size for task in finished)
    with (
        nullcontext() if progress else without_progress(),
        show_progress("Data sets", replications * len(cells), done, is_requested=True) as advance,
    ):

        def receive(result: tuple[Task, Records]) -> None:
            task, records = result
            parts = {part: _records_of(part, task, records) for part in _parts(task)}
            if checkpoint:
                checkpoint.save(parts)
            finished.update(parts)
            advance(task.size)

        run_calls(calls, n_jobs, receive)
    return {cell: _joined([finished[task] for task in of_cell], counts) for cell, of_cell in tasks.items()}


def _has_turned_factor(analyses: Mapping[str, Analysis], task: Task, records: Records) -> bool:
    return any(analyses[label].has_turned_factor(array, task.cell.population) for label, array in records.items())


def _parts(task: Task) -> list[Task]:
    """The task split into the units that a checkpoint stores."""
    stop = task.first + task.size
    return [Task(task.cell, first, min(_TASK_SIZE, stop - first)) for first in range(task.first, stop, _TASK_SIZE)]


def _records_of(part: Task, whole: Task, records: Records) -> Records:
    return {label: array[part.first - whole.first :][: part.size] for label, array in records.items()}


def _merged(
    tasks: list[Task], population: Population, wanted: Mapping[int, Mapping[str, Analysis]], finished: Container[Task]
) -> Iterator[Task]:
    """One cell's unfinished tasks, with quick ones joined to fill a batch.

    The borders depend on the design alone, so that neither workers nor interruptions change even the rounding.
    """

    def place(task: Task) -> tuple[bool, int, int]:
        analyses = wanted[task.first]
        is_quick = all(analysis.is_quick(population) for analysis in analyses.values())
        together = max(batch_size(task.cell, population, analyses) // _TASK_SIZE, 1) if is_quick else 1
        return task in finished, len(analyses), task.first // (together * _TASK_SIZE)

    for (is_finished, *_), run in groupby(tasks, place):
        if not is_finished:
            first, *rest = run
            yield first._replace(size=first.size + sum(task.size for task in rest))


def _joined(parts: list[Records], counts: Mapping[str, int]) -> Records:
    return {label: np.concatenate([p[label] for p in parts if label in p])[:count] for label, count in counts.items()}

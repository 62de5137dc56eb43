"""Running a study's tasks through joblib, with a progress bar and a checkpoint."""

from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial

import numpy as np

from lavpy.simulation.analysis import Analysis
from lavpy.simulation.checkpoint import Checkpoint
from lavpy.simulation.population import Population
from lavpy.simulation.records import Cell, Records, Task
from lavpy.simulation.replications import run_task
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
    # Going round the cells keeps the progress bar's forecast steady, although cells differ in cost.
    firsts = range(0, replications, _TASK_SIZE)
    tasks = [Task(cell, first, min(_TASK_SIZE, replications - first)) for first in firsts for cell in cells]
    finished = checkpoint.load() if checkpoint else {}
    wanted = {first: {label: a for label, a in analyses.items() if first < counts[label]} for first in firsts}
    calls = [partial(run_task, t, cells[t.cell], wanted[t.first], seed) for t in tasks if t not in finished]
    done = sum(task.size for task in finished)
    with (
        nullcontext() if progress else without_progress(),
        show_progress("Data sets", replications * len(cells), done, is_requested=True) as advance,
    ):

        def receive(result: tuple[Task, Records]) -> None:
            task, records = result
            if checkpoint:
                checkpoint.save(task, records)
            finished[task] = records
            advance(task.size)

        run_calls(calls, n_jobs, receive)
    return {cell: _joined([finished[task] for task in tasks if task.cell == cell], counts) for cell in cells}


def _joined(parts: list[Records], counts: Mapping[str, int]) -> Records:
    return {label: np.concatenate([p[label] for p in parts if label in p])[:count] for label, count in counts.items()}

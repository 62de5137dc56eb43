"""A study's finished work in an SQLite file, whose transactions survive a killed process.

Format 1 has the tables `study(format, design)`, with one row whose design is JSON, and
`records(task, estimator, numbers)`, where a task is JSON and the numbers are an array in NumPy's .npy format.
"""

import io
import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lavpy.errors import OptionError, listing
from lavpy.simulation.records import Cell, Records, Task

_FORMAT = 1


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self._path = path

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self._path, timeout=60)) as connection, connection:
                connection.execute("BEGIN")
                yield connection
        except sqlite3.Error as error:
            raise OptionError(f"'{self._path}' cannot be used as a checkpoint: {error}. Choose another path.") from None

    def open(self, design: dict[str, Any], adopt_seed: bool) -> dict[str, Any]:
        """Start a checkpoint of `design` or check that this is one, and return the design that it holds."""
        design = json.loads(json.dumps(design, default=float))  # NumPy's numbers become plain ones
        with self._transaction() as connection:
            if not connection.execute("SELECT name FROM sqlite_master").fetchone():
                connection.execute("CREATE TABLE study (format INTEGER, design TEXT)")
                connection.execute(
                    "CREATE TABLE records (task TEXT, estimator TEXT, numbers BLOB, UNIQUE (task, estimator))"
                )
                connection.execute("INSERT INTO study VALUES (?, ?)", (_FORMAT, json.dumps(design)))
            version, text = connection.execute("SELECT format, design FROM study").fetchone()
        if version > _FORMAT:
            raise OptionError(f"'{self._path}' was written by a newer lavpy. Upgrade lavpy to resume it.")
        stored = json.loads(text)
        if changed := [
            name for name in design if design[name] != stored.get(name) and not (adopt_seed and name == "seed")
        ]:
            raise OptionError(
                f"'{self._path}' is the checkpoint of another study, which differs in {listing(changed)}. "
                "Choose another path, or delete the file to start again."
            )
        return stored

    def load(self) -> dict[Task, Records]:
        finished: dict[Task, Records] = defaultdict(dict)
        with self._transaction() as connection:
            for task, estimator, numbers in connection.execute("SELECT task, estimator, numbers FROM records"):
                cell, first, count = json.loads(task)
                finished[Task(Cell(*cell), first, count)][estimator] = np.load(io.BytesIO(numbers))
        return dict(finished)

    def save(self, task: Task, records: Records) -> None:
        with self._transaction() as connection:
            for estimator, numbers in records.items():
                np.save(buffer := io.BytesIO(), numbers)
                connection.execute(
                    "INSERT OR REPLACE INTO records VALUES (?, ?, ?)", (json.dumps(task), estimator, buffer.getvalue())
                )

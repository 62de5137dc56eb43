"""A study's finished work in an SQLite file, whose transactions survive a killed process.

Format 2 has the tables `study(format, design, checksum)`, with one row, and
`records(task, estimator, numbers, checksum)`. The design, a task and the numbers are JSON; the numbers are
{"parameters": names, "columns": {name: values}}. Format 1 had no checksums, and its numbers were one array in
NumPy's .npy format. It becomes format 2 when work is added to it.
"""

import hashlib
import io
import json
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lavpy.errors import OptionError, listing, warn
from lavpy.simulation.designs import Design, are_same, from_format_1, with_corrected_means
from lavpy.simulation.records import Cell, Records, Task, as_columns, as_records, columns_of_format_1
from lavpy.support.arrays import Floats

_FORMAT = 2
_PATIENCE = 60  # seconds
_ADOPTED = ("tests", "rules")  # parts of a design that older checkpoints lack
_UNREADABLE = (ValueError, TypeError, LookupError, AttributeError)


class Checkpoint:
    def __init__(self, path: Path, parameters: Mapping[str, list[str]]) -> None:
        """`parameters` names those of each estimator, in the order of its records."""
        self._path, self._parameters = path, parameters
        self._design: Design = {}
        self._is_older = False  # written under earlier rules for building and turning models
        self._order_in_format_1: dict[str, list[str]] | None = None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self._path, timeout=_PATIENCE)) as connection, connection:
                connection.text_factory = bytes  # damaged text cannot be decoded
                # SQLite does not wait for a lock when a transaction that has only read so far begins to write.
                connection.execute("BEGIN IMMEDIATE")
                yield connection
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise self._unusable(self._cause_of(error)) from None

    def _cause_of(self, error: Exception) -> str:
        if not self._path.parent.is_dir():
            return f"there is no folder '{self._path.parent}'"
        if self._path.is_dir():
            return "it is a folder, not a file"
        if getattr(error, "sqlite_errorname", None) == "SQLITE_BUSY":
            return f"another program has kept it locked for {_PATIENCE} seconds"
        return str(error)

    def _unusable(self, cause: str) -> OptionError:
        return OptionError(f"'{self._path}' cannot be used as a checkpoint: {cause}. Choose another path.")

    def open(self, design: Design, adopt_seed: bool) -> Design:
        """Start a checkpoint of `design` or check that this is one, and return the design that it holds."""
        design = json.loads(json.dumps(design, default=float))  # NumPy's numbers become plain ones
        with self._transaction() as connection:
            if connection.execute("SELECT name FROM sqlite_master").fetchone():
                self._design = self._read_design(connection)
            else:
                self._design = design
                self._create(connection)
        self._is_older = self._design.get("rules") != design["rules"]
        outdated = with_corrected_means(self._design, design) if self._is_older else []
        self._design = {name: design[name] for name in _ADOPTED if name in design} | self._design
        self._design["model"] |= {label: design["model"][label] for label in outdated}
        names = [name for name in design | self._design if not (adopt_seed and name == "seed")]
        if changed := [name for name in names if not are_same(design.get(name), self._design.get(name))]:
            raise OptionError(
                f"'{self._path}' is the checkpoint of another study, which differs in {listing(changed)}. "
                "Choose another path, or delete the file to start again."
            )
        if outdated:
            warn(
                f"'{self._path}' is from an earlier lavpy, which fixed means at zero that are now estimated for "
                f"{listing(outdated)}. Those results were wrong, so their work is done again."
            )
            with self._transaction() as connection:
                self._discard(connection, outdated)
        return self._design

    def _discard(self, connection: sqlite3.Connection, estimators: list[str]) -> None:
        connection.executemany("DELETE FROM records WHERE estimator = ?", [(label,) for label in estimators])
        if self._order_in_format_1 is None:
            self._write_design(connection)

    def load(self, has_turned_factor: Callable[[Task, Records], bool]) -> dict[Task, Records]:
        """The tasks whose records are all there and undamaged.

        Version 0.2.0 and earlier turned a factor by its first loading alone, and so could record it the wrong way.
        """
        with self._transaction() as connection:
            finished, damaged = self._read_records(connection)
            turned = [task for task in finished if self._is_older and has_turned_factor(task, finished[task])]
            connection.executemany("DELETE FROM records WHERE task = ?", [(json.dumps(task),) for task in turned])
            if self._order_in_format_1 is None:
                connection.executemany("DELETE FROM records WHERE rowid = ?", [(row,) for row in damaged])
        if damaged:
            warn(f"{len(damaged)} of the records in '{self._path}' are damaged, so their work is done again.")
        if turned:
            warn(
                f"'{self._path}' is from an earlier lavpy, which let a factor point against the population's in "
                "some fits. Their work is done again."
            )
        return {task: records for task, records in finished.items() if task not in turned}

    def save(self, tasks: Mapping[Task, Records]) -> None:
        with self._transaction() as connection:
            if self._order_in_format_1 is not None:
                finished = self._read_records(connection)[0]
                connection.execute("DROP TABLE study")
                connection.execute("DROP TABLE records")
                self._create(connection)
                for work in finished.items():
                    self._insert(connection, *work)
            self._write_design(connection)
            for work in tasks.items():
                self._insert(connection, *work)
        self._order_in_format_1 = None

    def _create(self, connection: sqlite3.Connection) -> None:
        connection.execute("CREATE TABLE study (format INTEGER, design TEXT, checksum BLOB)")
        connection.execute(
            "CREATE TABLE records (task TEXT, estimator TEXT, numbers TEXT, checksum BLOB, UNIQUE (task, estimator))"
        )
        self._write_design(connection)

    def _write_design(self, connection: sqlite3.Connection) -> None:
        text = json.dumps(self._design)
        connection.execute("DELETE FROM study")
        connection.execute("INSERT INTO study VALUES (?, ?, ?)", (_FORMAT, text, _checksum(text.encode())))

    def _insert(self, connection: sqlite3.Connection, task: Task, records: Records) -> None:
        for estimator, numbers in records.items():
            columns = {name: values.tolist() for name, values in as_columns(numbers).items()}
            texts = (
                json.dumps(task),
                estimator,
                json.dumps({"parameters": self._parameters[estimator], "columns": columns}),
            )
            connection.execute(
                "INSERT OR REPLACE INTO records (task, estimator, numbers, checksum) VALUES (?, ?, ?, ?)",
                (*texts, _checksum(*map(str.encode, texts))),
            )

    def _read_design(self, connection: sqlite3.Connection) -> Design:
        (version,) = connection.execute("SELECT format FROM study").fetchone() or (None,)
        if isinstance(version, int) and version > _FORMAT:
            raise OptionError(f"'{self._path}' was written by a newer lavpy. Upgrade lavpy to resume it.")
        pages, page_size, verdict = (
            connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "page_size", "integrity_check")
        )
        # SQLite reads the missing end of a file as zeros.
        if verdict != b"ok" or self._path.stat().st_size < pages * page_size:
            raise self._unusable("it is damaged or cut short")
        try:
            if version == 1:
                (text,) = connection.execute("SELECT design FROM study").fetchone()
                design, self._order_in_format_1 = from_format_1(json.loads(text))
                return design
            if version == _FORMAT:
                text, checksum = connection.execute("SELECT design, checksum FROM study").fetchone()
                if checksum == _checksum(text):
                    return json.loads(text)
        except _UNREADABLE:
            pass
        raise self._unusable("its design is damaged")

    def _read_records(self, connection: sqlite3.Connection) -> tuple[dict[Task, Records], list[int]]:
        """The finished tasks, and the ids of the damaged rows."""
        by_task: dict[Task, Records] = defaultdict(dict)
        damaged, checksums = [], "checksum" if self._order_in_format_1 is None else "NULL"
        for row, *content in connection.execute(f"SELECT rowid, task, estimator, numbers, {checksums} FROM records"):
            try:
                task, estimator, records = self._decoded(*content)
                by_task[task][estimator] = records
            except _UNREADABLE:
                damaged.append(row)
        counts = self._design["replications"]
        return {
            task: records
            for task, records in by_task.items()
            if records.keys() == {label for label, count in counts.items() if task.first < count}
        }, damaged

    def _decoded(self, key: bytes, label: bytes, numbers: bytes, checksum: bytes | None) -> tuple[Task, str, Any]:
        (cell, first, size), estimator = json.loads(key), label.decode()
        if self._order_in_format_1 is not None:
            names = self._order_in_format_1[estimator]
            columns = _plausible_columns(numbers, size, len(names))
        elif checksum == _checksum(key, label, numbers):
            content = json.loads(numbers)
            names, columns = content["parameters"], {name: np.array(v) for name, v in content["columns"].items()}
        else:
            raise ValueError("The checksum differs.")
        order = [names.index(name) for name in self._parameters[estimator]]
        columns = {name: values[:, order] if values.ndim > 1 else values for name, values in columns.items()}
        return Task(Cell(*cell), int(first), size), estimator, as_records(columns, size, len(order))


def _checksum(*parts: bytes) -> bytes:
    return hashlib.sha256(b"\0".join(parts)).digest()


def _plausible_columns(numbers: bytes, size: int, n_parameters: int) -> dict[str, Floats]:
    """The columns of a format 1 record. It has no checksum, so only impossible values reveal damage."""
    expected = np.empty((size, 4 + 2 * n_parameters), "<f8")
    np.save(buffer := io.BytesIO(), expected)
    start = len(numbers) - expected.nbytes
    if numbers[:start].rstrip() != buffer.getvalue()[: -expected.nbytes].rstrip():
        raise ValueError("The array has another shape.")
    columns = columns_of_format_1(np.frombuffer(numbers, "<f8", offset=start).reshape(expected.shape))
    is_sound = (
        np.isin([columns["converged"], columns["positive_definite"]], (0, 1)).all()
        and (columns["failed_refits"] == np.abs(columns["failed_refits"]).round()).all()
        and (columns["seconds"] >= 0).all()
        and not (columns["se"] < 0).any()
        and (columns["est"] != 0).any(axis=1).all()
        and (columns["se"] != 0).any(axis=1).all()
    )
    if not is_sound:
        raise ValueError("The array holds impossible values.")
    return columns

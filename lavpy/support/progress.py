"""One line of progress for long jobs, on a terminal or in a notebook.

A job only counts. A background thread draws the line, so it appears on time even if a single step takes minutes.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar, copy_context
from dataclasses import dataclass, field
from typing import TextIO

_DELAY, _INTERVAL = 2.0, 0.2  # seconds until the line appears, and between its updates

_is_hidden: ContextVar[bool] = ContextVar("is_hidden", default=False)


@dataclass(eq=False)
class _Job:
    title: str
    total: int | None
    initial: int
    stream: TextIO
    steps: int = 0
    start: float = field(default_factory=time.monotonic)
    context: Context = field(default_factory=copy_context)  # tells a notebook which cell the line belongs to

    def advance(self, steps: int) -> None:
        self.steps += steps

    def describe(self) -> str:
        from tqdm import tqdm  # would slow down every `import lavpy`

        elapsed, width = time.monotonic() - self.start, 80
        if self.total is None:
            return f"{self.title} [{tqdm.format_interval(elapsed)}]"
        with suppress(AttributeError, OSError, ValueError):
            width = os.get_terminal_size(self.stream.fileno()).columns or width
        is_plain = "utf" not in str(getattr(self.stream, "encoding", "")).lower()
        done = self.initial + self.steps
        return tqdm.format_meter(done, self.total, elapsed, width - 1, self.title, is_plain, "", initial=self.initial)


class _Line:
    """The progress line. Of all jobs under way, nested or in other threads, it shows the oldest that has a total."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.jobs: list[_Job] = []
        self.shown: _Job | None = None
        self.length = 0
        self.is_drawing = False

    def add(self, job: _Job) -> None:
        with self.lock:
            self.jobs.append(job)
            if not self.is_drawing:
                with suppress(RuntimeError):  # no thread can start, as when Python shuts down
                    threading.Thread(target=self._keep_drawing, name="lavpy progress", daemon=True).start()
                    self.is_drawing = True

    def remove(self, job: _Job) -> None:
        with self.lock:
            self.jobs = [other for other in self.jobs if other is not job]
            if self.shown is job:
                self.erase()

    def erase(self) -> None:
        with self.lock:
            if self.shown:
                _write(self.shown.stream, f"\r{' ' * self.length}\r")
            self.shown, self.length = None, 0

    def _keep_drawing(self) -> None:
        while True:
            time.sleep(_INTERVAL)
            with self.lock:
                if not self.jobs:
                    self.is_drawing = False
                    return
                if time.monotonic() - self.jobs[0].start >= _DELAY:
                    self.shown = job = next((job for job in self.jobs if job.total is not None), self.jobs[0])
                    text = job.describe().ljust(self.length)
                    self.length = len(text)
                    job.context.run(_write, job.stream, f"\r{text}")


_line = _Line()
if hasattr(os, "register_at_fork"):  # a forked process has the lock and the jobs, but not their threads
    os.register_at_fork(after_in_child=lambda: _Line.__init__(_line))


def _write(stream: TextIO, text: str) -> None:
    with suppress(OSError, ValueError):  # the terminal has gone, which must not end the job
        stream.write(text)
        stream.flush()


def _is_watched(stream: TextIO) -> bool:
    """Whether this is a terminal or a notebook's output. Worker processes share a terminal, so they leave it alone."""
    if "multiprocessing.process" in sys.modules and sys.modules["multiprocessing.process"].parent_process():
        return False
    if any(kind.__module__.startswith(("ipykernel", "marimo", "pyodide_kernel")) for kind in type(stream).__mro__):
        return True
    try:
        return stream.isatty()
    except (AttributeError, OSError, ValueError):  # absent or closed
        return False


@contextmanager
def progress(
    title: str, total: int | None = None, done: int = 0, is_requested: bool = False
) -> Iterator[Callable[[int], None]]:
    """Show progress if the block lasts over two seconds. Gives a function to call with each number of finished steps.

    `done` of the `total` steps were finished earlier. Without a total, the line shows the time spent. A line that
    the user has requested is written to files and pipes too, and its last state stays.

    >>> with progress("Starts", 3) as advance:
    ...     for start in range(3):
    ...         advance(1)
    """
    if _is_hidden.get() or sys.stderr is None or not (is_requested or _is_watched(sys.stderr)):
        yield lambda steps: None
        return
    job = _Job(title, total, done, sys.stderr)
    try:
        _line.add(job)
        yield job.advance
    finally:
        _line.remove(job)
        if is_requested:
            _write(job.stream, f"{job.describe()}\n")


@contextmanager
def without_progress() -> Iterator[None]:
    """Show none of the jobs that this thread starts meanwhile."""
    token = _is_hidden.set(True)
    try:
        yield
    finally:
        _is_hidden.reset(token)


def erase_progress() -> None:
    """Make room for a message. The line returns below it."""
    _line.erase()

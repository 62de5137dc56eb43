"""Handing calls to whichever joblib backend is active, so that no worker outlives the process that asked."""

import inspect
import multiprocessing
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, suppress
from functools import cache
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import LokyBackend, MultiprocessingBackend, get_active_backend

from lavpy.errors import OptionError
from lavpy.support.progress import without_progress

Result = TypeVar("Result")

_CALLS_PER_ROUND = 4  # for each worker
_WATCH_INTERVAL = 0.2  # seconds


def run_calls(calls: Sequence[Callable[[], Result]], n_jobs: int | None, receive: Callable[[Result], None]) -> None:
    """Pass each call's result to `receive` as it arrives, in any order."""
    if not calls:
        return
    backend, _ = get_active_backend()
    jobs = [delayed(_work)(call, os.getpid()) for call in calls]
    settings = {"n_jobs": n_jobs, "batch_size": 1, **_watch_from_the_start(backend)}
    with _usable_standard_error():
        if backend.supports_return_generator:
            _stream(Parallel(return_as="generator_unordered", **settings)(jobs), receive)
            return
        # These backends return nothing until all is done, so they get the work in rounds.
        workers = effective_n_jobs(n_jobs)
        if workers > 1 and isinstance(backend, MultiprocessingBackend):
            _check_picklable(calls[0])
        size = 1 if workers == 1 else _CALLS_PER_ROUND * workers
        with Parallel(**settings) as parallel:
            for first in range(0, len(jobs), size):
                for result in parallel(jobs[first : first + size]):
                    receive(result)


def _stream(results: Any, receive: Callable[[Result], None]) -> None:
    try:
        for result in results:
            receive(result)
    except BaseException as error:
        results.throw(error)  # joblib stops its workers only if the error passes through its generator
        raise


def _check_picklable(call: object) -> None:
    try:
        pickle.dumps(call)
    except (AttributeError, TypeError, pickle.PicklingError) as error:
        raise OptionError(
            f"joblib's multiprocessing backend cannot send this penalty function to its workers ({error}). "
            "Define it at the top level of a module, or use the default backend, loky."
        ) from None


def _work(call: Callable[[], Result], owner: int) -> Result:
    _end_with(owner)
    with without_progress():
        return call()


def _watch_from_the_start(backend: Any) -> dict[str, Any]:
    """Settings that make even idle workers end with this process. They need joblib 1.5, and yield to the user's."""
    is_possible = inspect.getfullargspec(Parallel.__init__).varkw is not None
    if is_possible and isinstance(backend, LokyBackend | MultiprocessingBackend):
        given = backend.backend_kwargs
        return {} if "initializer" in given else {"initializer": _end_with, "initargs": (os.getpid(),)}
    return {}


@cache
def _end_with(owner: int) -> None:
    """In a worker that `owner` started, watch for its end. A killed process cannot stop its workers itself."""
    parent = multiprocessing.parent_process()
    if parent is not None and parent.pid == owner:
        threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: BaseProcess) -> None:
    if parent.sentinel is None:  # loky gives none on POSIX, where an orphan gets a new parent
        while os.getppid() == parent.pid:
            time.sleep(_WATCH_INTERVAL)
    else:
        parent.join()
    os._exit(1)


@contextmanager
def _usable_standard_error() -> Iterator[None]:
    """Provide a working standard error: starting a worker flushes it, and the worker needs one too."""
    _replace_closed_descriptor()
    if _can_flush(sys.stderr):
        yield
        return
    with open(os.devnull, "w") as nowhere, redirect_stderr(nowhere):
        yield


def _replace_closed_descriptor() -> None:
    try:
        os.fstat(2)
    except OSError:
        if (nowhere := os.open(os.devnull, os.O_WRONLY)) != 2:
            os.dup2(nowhere, 2)
            os.close(nowhere)
    with suppress(OSError):  # SQLite fills the gap in the same way
        if os.path.samestat(os.fstat(2), os.stat(os.devnull)):
            os.set_inheritable(2, True)


def _can_flush(stream: Any) -> bool:
    try:
        stream.flush()
    except (AttributeError, OSError, ValueError):
        return False
    return True

"""Settings of the process that make fits quicker, and their return to what the user chose."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from lavpy.support.progress import progress

Threads = dict[Any, int]  # a number of threads for each of threadpoolctl's libraries


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _set_threads(wanted: Threads) -> None:
    """threadpoolctl reserves OpenBLAS for the thread that last set it, until a `with` block of limits ends there.

    This block selects no library, so it restores nothing, and its end only gives that claim up.
    """
    if wanted:
        with _blas().select(user_api=[]).limit():
            for library, count in wanted.items():
                library.set_num_threads(count)


def _still_limited(originals: Threads) -> Threads:
    """The libraries that are still on one thread. Any other has been set by the user, whose setting stands."""
    return {library: count for library, count in originals.items() if library.num_threads == 1}


class _OneThread:
    """The limit of all fits under way. Depending on the library, it holds for the process or for one Python thread."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.n_fits = 0
        self.left_to_last: Threads = {}

    def enter(self) -> Threads:
        """Returns the settings that this fit has replaced."""
        with self.lock:
            counts = {library: library.num_threads or 1 for library in _blas().lib_controllers}
            originals = {library: count for library, count in counts.items() if count > 1}
            _set_threads(dict.fromkeys(originals, 1))
            self.n_fits += 1
            return _still_limited(originals)

    def leave(self, originals: Threads) -> None:
        with self.lock:
            self.n_fits -= 1
            originals = _still_limited(originals)
            _set_threads(originals)
            if self.n_fits <= 0:
                _set_threads(_still_limited(self.left_to_last))
                self.n_fits, self.left_to_last = 0, {}
            elif originals:
                self._hand_over(originals)

    def _hand_over(self, originals: Threads) -> None:
        """Limit again for the other fits. A new thread sets only process-wide limits, which the last fit can undo."""
        stranger = threading.Thread(target=_set_threads, args=(dict.fromkeys(originals, 1),))
        with suppress(RuntimeError):  # no thread can start, as when Python shuts down
            stranger.start()
            stranger.join()
        self.left_to_last |= _still_limited(originals)


_one_thread = _OneThread()
if hasattr(os, "register_at_fork"):  # a forked process has the lock and the count, but not their threads
    os.register_at_fork(after_in_child=lambda: _OneThread.__init__(_one_thread))


@cache
def _keep_freed_memory() -> None:
    """glibc hands back all free memory beyond twice the largest block freed so far, and must then fault it in again.

    That takes a sixth of a bootstrap's time. The block freed here is never touched, so it costs nothing.
    """
    np.empty(2**21)


@contextmanager
def set_up_for_fitting() -> Iterator[None]:
    """Use one BLAS thread, until the last of any concurrent fits ends, and show the time spent if it grows long.

    NumPy and SciPy each bring a pool of threads. A fit alternates between them on small matrices, so the pools wait for
    each other: with two threads, medium-sized fits take two to three times as long.
    """
    _keep_freed_memory()
    originals = _one_thread.enter()
    try:
        with progress("Fitting"):
            yield
    finally:
        _one_thread.leave(originals)

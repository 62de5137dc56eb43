"""Two settings of the process that make fits quicker."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits: list[Any] = []  # one for each fit under way; the first remembers the user's setting


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _keep_freed_memory() -> None:
    """glibc hands back all free memory beyond twice the largest block freed so far, and must then fault it in again.

    That takes a sixth of a bootstrap's time. The block freed here is never touched, so it costs nothing.
    """
    np.empty(2**21)


@contextmanager
def set_up_for_fitting() -> Iterator[None]:
    """Use one BLAS thread, until the last of any concurrent fits ends.

    NumPy and SciPy each bring a pool of threads. A fit alternates between them on small matrices, so the pools wait for
    each other: with two threads, medium-sized fits take two to three times as long.
    """
    _keep_freed_memory()
    with _lock:
        _limits.append(None if _limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if first := _limits.pop():
                first.restore_original_limits()

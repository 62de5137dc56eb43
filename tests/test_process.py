"""What lavpy does to the process that it runs in: BLAS threads, warnings and standard error."""

import io
import json
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import lavpy
from lavpy.support.process import set_up_for_fitting

posix = pytest.mark.skipif(os.name != "posix", reason="closes descriptors through a shell")


def blas_threads():
    return {library["num_threads"] for library in ThreadpoolController().select(user_api="blas").info()}


@pytest.fixture
def two_threads():
    """Set from a thread that ends. While this thread held the limit, threadpoolctl would ignore all others."""

    def in_passing(function, *arguments):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function, *arguments).result()

    limits = in_passing(threadpool_limits, 2, "blas")
    if blas_threads() != {2}:
        pytest.skip("this BLAS has no limit for the whole process")
    yield
    in_passing(limits.restore_original_limits)


@contextmanager
def fit_in_another_thread():
    inside, released = threading.Event(), threading.Event()

    def fit():
        with set_up_for_fitting():
            inside.set()
            released.wait()

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(fit)
        assert inside.wait(60)
        try:
            yield lambda: (released.set(), running.result())
        finally:
            released.set()


@pytest.mark.parametrize("order", [1, -1])
def test_blas_has_one_thread_until_the_last_fit_ends(two_threads, order):
    with fit_in_another_thread() as end_first, fit_in_another_thread() as end_second:
        seen = [blas_threads()]
        for end in [end_first, end_second][::order]:
            end()
            seen.append(blas_threads())
    assert seen == [{1}, {1}, {2}]


def test_blas_threads_return_after_concurrent_and_failed_fits(two_threads, hs):
    with ThreadPoolExecutor(4) as pool:
        fits = [pool.submit(lavpy.sem, model, hs) for model in ["f =~ x1 + x2 + x3", "x1 ~ absent"] * 6]
        assert [fit.exception() is None for fit in fits] == [True, False] * 6
        assert blas_threads() == {2}


def test_other_threads_can_set_limits_after_a_fit(two_threads, hs):
    def limited():
        with threadpool_limits(1):
            return blas_threads()

    lavpy.sem("x1 ~ x2", hs)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}


def test_the_users_limit_outlasts_overlapping_fits(two_threads):
    with threadpool_limits(3, "blas"):
        own_fit = set_up_for_fitting()
        own_fit.__enter__()
        with fit_in_another_thread():
            own_fit.__exit__(None, None, None)
        assert blas_threads() == {3}
    assert blas_threads() == {2}


@pytest.fixture
def coded(hs):
    hs.loc[0, "x1"] = -99
    return hs


CALLS = {
    "fit": lambda data: lavpy.sem("x1 ~ x2", data),
    "pandas": lambda data: data.pipe(partial(lavpy.sem, "x1 ~ x2")),
    "compare": lambda data: lavpy.compare("x1 ~ x2", data),
    "invariance": lambda data: lavpy.invariance("f =~ x1 + x4 + x5 + x6", data, group="school"),
    "study": lambda _: lavpy.study("y ~ 0.5*x + 0.5*z", "y ~ x", n=20, replications=1, seed=1),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_each_call_warns_once_at_the_callers_line(coded, call):
    for _ in range(2):
        with pytest.warns(lavpy.LavpyWarning) as caught:
            call(coded)
        assert {(w.filename, w.lineno) for w in caught} == {(__file__, call.__code__.co_firstlineno)}
        assert len({str(w.message) for w in caught}) == len(caught)


def test_a_warning_to_a_closed_stream_loses_no_fit(coded, monkeypatch):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(sys, "stderr", closed)
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: sys.stderr.write(str(message))
        assert "-99" in lavpy.sem("x1 ~ x2", coded).warnings[0]


def run_unheard(how, *arguments, **settings):
    """Run Python with a standard error that is closed, or is a pipe without a reader."""
    reader, writer = os.pipe()
    os.close(reader)
    shell = ["sh", "-c", 'exec "$@" 2>&-', "sh"] if how == "closed" else []
    with open(writer, "w") as broken:
        return subprocess.run([*shell, sys.executable, *arguments], stdout=subprocess.PIPE, stderr=broken, **settings)


@posix
@pytest.mark.parametrize("how", ["closed", "broken"])
def test_the_command_line_needs_no_standard_error(coded, tmp_path, how):
    coded.to_csv(path := tmp_path / "data.csv", index=False)
    done = run_unheard(how, "-m", "lavpy", "fit", "-", path, "--format", "json", input=b"x1 ~ x2")
    assert done.returncode == 0
    assert "-99" in json.loads(done.stdout)["warnings"][0]


@posix
@pytest.mark.parametrize("how", ["closed", "broken"])
def test_workers_need_no_standard_error(tmp_path, how):
    settings = {"n": 20, "estimators": "ML", "replications": 21, "n_jobs": 2, "checkpoint": str(tmp_path / "study")}
    program = f"import lavpy; print(lavpy.study('y ~ 0.5*x + 0.5*z', 'y ~ x', **{settings}).used.max())"
    assert run_unheard(how, "-c", program).stdout == b"21\n"

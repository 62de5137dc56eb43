import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import joblib
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.simulation.workers import run_calls

study = partial(lavpy.study, "y ~ 0.5*x", "y ~ x", n=20, estimators="ML", replications=41, seed=1)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["threading", "multiprocessing", "sequential"])
def test_every_backend_gives_the_same_table(backend):
    with joblib.parallel_config(backend=backend):
        table = study(n_jobs=2)
    assert_frame_equal(table, study(), check_exact=True)


def test_a_penalty_that_multiprocessing_cannot_send_is_refused():
    with joblib.parallel_config(backend="multiprocessing"), pytest.raises(lavpy.OptionError, match="loky"):
        study(estimators="iRBM", penalty=lambda theta: 0.0, n_jobs=2)


def is_running(process):
    import psutil

    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def survivors(processes):
    for _ in range(600):
        if not (processes := list(filter(is_running, processes))):
            break
        time.sleep(0.05)
    for process in processes:
        process.kill()
    return processes


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize(
    ("backend", "ending"), [("loky", "SIGKILL"), ("loky", "SIGINT"), ("multiprocessing", "SIGTERM")]
)
def test_an_ended_process_leaves_no_workers(backend, ending):
    """One worker is busy, and the other never gets a call."""
    psutil = pytest.importorskip("psutil")
    program = f"""
import functools, joblib, signal
from lavpy.simulation.workers import run_calls
signal.signal(signal.SIGINT, signal.default_int_handler)
with joblib.parallel_config(backend={backend!r}):
    run_calls([functools.partial(exec, "import time; print(flush=True); time.sleep(600)")], 2, print)"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as owner:
        owner.stdout.readline()
        workers = psutil.Process(owner.pid).children(recursive=True)
        owner.send_signal(getattr(signal, ending))
        assert not survivors([psutil.Process(owner.pid), *workers])
    assert len(workers) >= 2


# loky's own thread may still be handing out a call when its workers are stopped, and then ends with a KeyError.
@pytest.mark.filterwarnings("ignore:Exception in thread ExecutorManagerThread")
def test_an_interrupt_while_a_result_is_saved_stops_the_workers():
    psutil, workers = pytest.importorskip("psutil"), []

    def receive(pid):
        workers.append(psutil.Process(pid))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_calls([os.getpid, *[partial(time.sleep, 600)] * 2], 2, receive)
    assert not survivors(workers)

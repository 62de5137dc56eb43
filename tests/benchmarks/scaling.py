"""How time and memory grow, the cost of importing, and the effect of threads and workers.

    python -m tests.benchmarks.scaling [rows] [wide] [start] [threads] [workers]

`wide` needs Linux, and the last two need idle cores.
"""

import compileall
import os
import re
import subprocess
import sys
import timeit
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import lavpy
from tests.benchmarks.workloads import THREE_FACTORS, all_work, factor_model


def fit(model, data, **options):
    return lavpy.sem(model, data, **options).parameter_estimates()


def least_time(call, repeat):
    return min(timeit.repeat(call, number=1, repeat=repeat))


@threadpool_limits.wrap(1)
def rows():
    (model, tenth), (_, whole) = factor_model(5, 5, 100_000), factor_model(5, 5, 1_000_000)
    for estimator in ("ML", "MLR", "iRBM"):
        short, long = (least_time(partial(fit, model, data, estimator=estimator), 3) for data in (tenth, whole))
        tracemalloc.start()
        lavpy.sem(model, whole, estimator=estimator).summary(fit_measures=True)
        peak = 1 + tracemalloc.get_traced_memory()[1] / whole.memory_usage().sum()
        tracemalloc.stop()
        print(f"{estimator}: {long:.2f} s for 1,000,000 rows, {long / short:.1f}x the time for 100,000; ", end="")
        print(f"peak memory {peak:.1f}x the data, themselves included")


def wide():
    program = "from tests.benchmarks.scaling import *; fit_wide()"
    subprocess.run([sys.executable, "-c", program], check=True)


def fit_wide():
    model, data = factor_model(30, 10, 2000)
    seconds = least_time(lambda: lavpy.cfa(model, data).summary(fit_measures=True, standardized=True), 1)
    # getrusage would count the parent's peak too.
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    print(f"300 indicators, with the whole summary: {seconds:.1f} s, and the process peaks at {peak:.0f} MiB")


def start():
    compileall.compile_dir(lavpy.__path__[0], quiet=1)  # as pip does
    first_fit = f"lavpy.cfa({THREE_FACTORS!r}, lavpy.datasets.holzinger_swineford()).parameter_estimates()"
    programs = ("import pandas, scipy.linalg", f"import lavpy; {first_fit}")
    runs = [[least_time(partial(subprocess.run, [sys.executable, "-c", p]), 1) for p in programs] for _ in range(7)]
    theirs, ours = np.min(runs, axis=0)
    print(f"import and first fit: {ours:.2f} s, {ours / theirs:.2f}x importing pandas and scipy.linalg")


def threads():
    print(f"BLAS threads by default: {max(pool['num_threads'] for pool in threadpool_info())}")
    for work in all_work():
        call, default, single = partial(fit, work.model, work.data, **work.options), [], []
        for _ in range(5):
            default.append(least_time(call, 3))
            with threadpool_limits(1):
                single.append(least_time(call, 3))
        print(f"  {work.name}: {min(default) / min(single):.2f}x the time on one thread")


def workers():
    model, data = factor_model(2, 3, 200)
    settings = {"n": [20, 50], "replications": 1500, "bounds": "standard", "seed": 1, "progress": False}
    study = partial(lavpy.study, lavpy.cfa(model, data), model, **settings)
    one, two = (least_time(partial(study, n_jobs=n_jobs), 1) for n_jobs in (1, 2))
    print(f"n_jobs=2 on {os.cpu_count()} processors: {one / two:.2f}x as fast, starting workers included")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rows, wide, start, threads, workers)}
    for name in sys.argv[1:] or parts:
        parts[name]()

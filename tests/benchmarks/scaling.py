"""How time and memory grow, the cost of importing, and the effect of threads and workers.

    python -m tests.benchmarks.scaling [PART ...] [--against FOLDER]

The parts are wide, patterns, groups, rows, levels, start, threads and workers.
The first three need Linux, and also time the lavpy in FOLDER, such as a checkout of an earlier release.
The last two need idle cores.
"""

import argparse
import compileall
import json
import os
import pickle
import subprocess
import sys
import time
import timeit
import tracemalloc
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import lavpy
from tests.benchmarks.workloads import THREE_FACTORS, all_work, factor_model, two_levels

HERE = Path(lavpy.__file__).parents[1]


class Cost(NamedTuple):
    seconds: float
    peak: float  # the process's memory, in MB
    growth: float  # the part of it that the fit added

    def __str__(self):
        return f"{self.seconds:.2f} s, and the process grows by {self.growth:.0f} to {self.peak:.0f} MB"


def fit(model, data, **options):
    return lavpy.sem(model, data, **options).parameter_estimates()


def least_time(call, repeat, timer=time.perf_counter):
    return min(timeit.repeat(call, timer=timer, number=1, repeat=repeat))


@threadpool_limits.wrap(1)
def rows():
    (model, tenth), (_, whole) = factor_model(5, 5, 100_000), factor_model(5, 5, 1_000_000)
    for estimator in ("ML", "MLR", "iRBM"):
        calls = (partial(fit, model, data, estimator=estimator) for data in (tenth, whole))
        short, long = (least_time(call, 3, time.process_time) for call in calls)
        tracemalloc.start()
        lavpy.sem(model, whole, estimator=estimator).summary(fit_measures=True)
        peak = 1 + tracemalloc.get_traced_memory()[1] / whole.memory_usage().sum()
        tracemalloc.stop()
        print(f"{estimator}: {long:.2f} s for 1,000,000 rows, {long / short:.1f}x the time for 100,000; ", end="")
        print(f"peak memory {peak:.1f}x the data, themselves included")


@threadpool_limits.wrap(1)
def levels():
    def whole(model, data, **options):
        lavpy.sem(model, data, cluster="cluster", **options).fit_measures()

    for estimator in ("ML", "MLR"):
        calls = (partial(whole, *two_levels(count), estimator=estimator) for count in (8_000, 80_000))
        short, long = (least_time(call, 3, time.process_time) for call in calls)
        print(f"Two levels, {estimator}: {long:.2f} s for 1,000,000 rows, {long / short:.1f}x the time for 100,000")


def alone(folder, model, data, **options):
    """The `Cost` of a fit with its summary, in a process of its own with the lavpy in `folder`."""
    command, settings = [sys.executable, Path(__file__).with_name("one_fit.py")], {"PYTHONPATH": str(folder)}
    call = pickle.dumps((model, data, options))
    return Cost(*json.loads(subprocess.check_output(command, input=call, env=os.environ | settings)))


def compare(name, against, model, data, **options):
    ours = alone(HERE, model, data, **options)
    print(f"{name}: {ours}")
    if against:
        theirs = alone(against, model, data, **options)
        print(f"  {against}: {theirs}; {theirs.seconds / ours.seconds:.1f}x the time")
    return ours


def wide(against):
    compare("300 indicators", against, *factor_model(30, 10, 2000))


def patterns(against):
    model, data = factor_model(5, 8, 5000)
    data = data.mask(np.random.default_rng(1).random(data.shape) < 0.15)
    name = f"FIML, 40 variables, 5,000 cases in {len(data.isna().drop_duplicates()):,} patterns"
    compare(name, against, model, data, missing="fiml")


def groups(against):
    def cost(count, against=None):
        model, data = factor_model(4, 6, 200 * count)
        options = {"group": "group", "group_equal": ["loadings"]}
        name = f"{count} groups of 24 items with equal loadings"
        return compare(name, against, model, data.assign(group=data.index % count), **options)

    for few, many in pairwise([cost(3), cost(30, against), cost(300)]):
        ratios = many.seconds / few.seconds, many.peak / few.peak, many.growth / few.growth
        print("  ten times the groups: {:.1f}x the time, {:.1f}x the peak, {:.1f}x the growth".format(*ratios))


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
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--against", type=os.path.abspath)
    flags = parser.parse_args()
    parts = {part.__name__: partial(part, flags.against) for part in (wide, patterns, groups)}
    parts |= {part.__name__: part for part in (rows, levels, start, threads, workers)}
    for name in flags.parts or parts:
        parts[name]()

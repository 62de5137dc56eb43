"""Time lavpy beside lavaan and semopy on equal work, check that their estimates agree, and print the ratios.

    python -m tests.benchmarks.peers [--r-library DIRECTORY ...] [--only TEXT ...] [--seconds SECONDS]

It needs Rscript with lavaan, and semopy. Each further R library may hold another version of lavaan; RBM needs 0.7.
A time is the processor time of a whole warm call on one thread, from new model text to the table with standard errors
and all fit measures. A machine's pace drifts, so the packages take turns, and a ratio is the median over the rounds.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
import warnings
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count, groupby
from pathlib import Path

import numpy as np
import semopy
from threadpoolctl import threadpool_limits

import lavpy
from tests.benchmarks.workloads import all_work

TURN = 0.25  # seconds for which a package repeats a call
_comments = (f"\n# {number}" for number in count())  # which make each model text a new one


class Lavaan:
    """A running R process with one version of lavaan."""

    def __init__(self, process):
        self._process = process
        self.version = json.loads(process.stdout.readline())

    def _ask(self, call):
        print(call, file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def use(self, model, data):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.lav").write_text(model + "\n")
            data.to_csv(Path(folder, "data.csv"), index=False)
            self._ask(f"use('{Path(folder).as_posix()}/model.lav', '{Path(folder).as_posix()}/data.csv')")

    def timed(self, arguments=""):
        """The time of a call, and its estimates."""
        return self._ask(f"timed(seconds = {TURN}{', ' * bool(arguments)}{arguments})")


@contextmanager
def running_lavaans(libraries):
    """R's own lavaan, and that of each library."""
    command, pipes = (
        ["Rscript", Path(__file__).with_name("lavaan.R")],
        dict.fromkeys(("stdin", "stdout"), subprocess.PIPE),
    )
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with ExitStack() as stack:
        yield [
            Lavaan(stack.enter_context(subprocess.Popen(command, env=settings | {"R_LIBS": path}, text=True, **pipes)))
            for path in ("", *libraries)
        ]


def timed(call):
    """The mean time of `call(comment)` in one turn, and its result."""
    began, n_calls = time.process_time(), 0
    while (spent := time.process_time() - began) < TURN:
        result, n_calls = call(next(_comments)), n_calls + 1
    return spent / n_calls, result


def call_lavpy(work, comment):
    fit = lavpy.sem(work.model + comment, work.data, **work.options)
    fit.fit_measures()
    if "sam_method" in work.options:
        fit.summary(estimates=False)  # tests the measurement blocks, as lavaan's call does
    return fit.parameter_estimates()


def call_semopy(work, comment):
    model = semopy.Model(work.model + comment)
    model.fit(work.data)
    semopy.calc_stats(model)
    return model.inspect()


def gap_to_semopy(table, theirs):
    """Among the variances."""
    variances, ours = theirs[theirs.lval == theirs.rval].set_index("lval").Estimate, table[table.lhs == table.rhs]
    return np.abs(variances[ours.lhs].to_numpy(float) - ours.est).max()


def verdict(gap, tolerance):
    return f"estimates {'agree' if gap < tolerance else 'DIFFER'} to {gap:.0e}"


def one_round(works, lavaans):
    """For works that lavaan answers with the same call: the work, the peer, both times, and any verdict."""
    theirs = [lavaan.timed(works[0].in_r) for lavaan in lavaans]
    for work in works:
        ours, table = timed(partial(call_lavpy, work))
        for lavaan, (seconds, estimates) in zip(lavaans, theirs, strict=True):
            agreement = verdict(np.abs(table.est - estimates).max(), 1e-3) if work.is_same_estimator else ""
            yield work, f"lavaan {lavaan.version}", ours, seconds, agreement
        if work.semopy:  # its optimizer stops early
            seconds, found = timed(partial(call_semopy, work))
            yield work, f"semopy {semopy.__version__}", ours, seconds, verdict(gap_to_semopy(table, found), 2e-2)


def report(works, lavaans, seconds):
    lavaans = [lavaan for lavaan in lavaans if lavaan.version >= works[0].least_lavaan]
    for lavaan in lavaans:
        lavaan.use(works[0].model, works[0].data)
    for work in works:
        call_lavpy(work, "")
    times, began = {work.name: defaultdict(list) for work in works}, time.monotonic()
    while lavaans and time.monotonic() - began < seconds:
        for work, peer, ours, theirs, agreement in one_round(works, lavaans):
            times[work.name][peer, agreement].append((ours, theirs, theirs / ours))
    for name, by_peer in times.items():
        print(name)
        for (peer, agreement), rounds in by_peer.items():
            (ours, theirs, ratio), ratios = np.median(rounds, axis=0), np.array(rounds)[:, 2]
            spread = f"({ratios.min():.1f} to {ratios.max():.1f} in {len(rounds)} rounds)"
            print(f"  {peer:<15}{1000 * theirs:>9.1f} ms / {1000 * ours:.2f} ms: {ratio:.1f}x {spread} {agreement}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--r-library", nargs="*", default=[], type=os.path.abspath)
    parser.add_argument("--only", nargs="*", default=[""], help="run the work whose name holds one of these texts")
    parser.add_argument("--seconds", default=4, type=float, help="after which a comparison begins no further round")
    flags = parser.parse_args()
    warnings.simplefilter("ignore", lavpy.LavpyWarning)
    chosen = (work for work in all_work() if any(text in work.name for text in flags.only))
    with threadpool_limits(1), running_lavaans(flags.r_library) as running:
        for _, alike in groupby(chosen, lambda work: (work.model, work.in_r)):
            report(list(alike), running, flags.seconds)

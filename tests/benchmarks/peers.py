"""Time lavpy beside lavaan and semopy, check that their estimates agree, and print the ratios.

    python -m tests.benchmarks.peers [--r-library DIRECTORY ...] [--only TEXT]

It needs Rscript with lavaan, and semopy. Each further R library may hold another version of lavaan; RBM needs 0.7.
A time is the median processor time of whole warm calls on one thread, from new model text to the table with
standard errors. A machine's pace drifts, so the packages take turns, and a ratio is the median over the rounds.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import semopy
from threadpoolctl import threadpool_limits

import lavpy
from tests.benchmarks.workloads import all_work

SECONDS = 1  # spent on repeating a call
ROUNDS, PATIENCE = 7, 45  # no further round begins after so many seconds
R_PROGRAM = """
suppressMessages(library(lavaan)); data <- read.csv("data.csv")
model <- paste(readLines("model.lav"), collapse = "\\n")
version <- packageVersion("lavaan"); options <- list(%s)
if (version < "0.7" && is.list(options$estimator)) quit()
if (version >= "0.7") options$bad.marker.crit <- 0
fit <- function(options) {
  found <- do.call("sem", c(list(quote(model), data = quote(data)), options))
  if (%d) fitMeasures(found)
  parameterEstimates(found)
}
invisible(replicate(3, parameterEstimates(sem("f =~ x1 + x2 + x3", HolzingerSwineford1939))))
times <- c()
while (sum(times) < %d) times <- c(times, sum(system.time(table <- fit(options), gcFirst = FALSE)[1:2]))
cat(sprintf('["lavaan %%s", %%f, [%%s]]', version, median(times), toString(table$est)))
"""


def timed(call):
    """The median time of `call(suffix)`, and its result. The suffix makes each model text a new one."""
    times, result = [], call("")
    while sum(times) < SECONDS or len(times) < 3:
        start = time.process_time()
        call(f"\n# {len(times)}")
        times.append(time.process_time() - start)
    return statistics.median(times), result


def run_lavaan(work, arguments, libraries):
    """The name, time and estimates of each version that can do the work."""
    with tempfile.TemporaryDirectory() as folder:
        work.data.to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "model.lav").write_text(work.model + "\n")
        Path(folder, "run.R").write_text(R_PROGRAM % (arguments, work.measures, SECONDS))
        for library in ("", *libraries):
            settings = os.environ | {"R_LIBS": library, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            if text := subprocess.check_output(["Rscript", "run.R"], cwd=folder, env=settings):
                yield json.loads(text)


def run_semopy(work, table):
    def call(suffix):
        model = semopy.Model(work.model + suffix)
        model.fit(work.data)
        return model.inspect()

    seconds, theirs = timed(call)
    variances = theirs[theirs.lval == theirs.rval].set_index("lval").Estimate
    ours = table[table.lhs == table.rhs]
    return seconds, np.abs(variances[ours.lhs].to_numpy(float) - ours.est).max()


def one_round(work, libraries):
    """Each peer's name, our time and its time, and how its estimates compare with ours."""

    def call(suffix):
        fit = lavpy.sem(work.model + suffix, work.data, **work.options)
        if work.measures:
            fit.fit_measures()
        return fit.parameter_estimates()

    def verdict(gap, tolerance):
        return f"estimates {'agree' if gap < tolerance else 'DIFFER'} to {gap:.0e}"

    ours, table = timed(call)
    if work.semopy:  # its optimizer stops early
        seconds, gap = run_semopy(work, table)
        yield f"semopy {semopy.__version__}", ours, seconds, verdict(gap, 2e-2)
    for name, seconds, estimates in run_lavaan(work, work.in_r, libraries) if work.lavaan else ():
        yield name, ours, seconds, verdict(np.abs(table.est - estimates).max(), 1e-3)
    for name, seconds, _ in run_lavaan(work, "", libraries) if work.lavaans_ml else ():
        yield f"{name} ML", ours, seconds, ""


def report(work, libraries):
    times, began = defaultdict(list), time.monotonic()
    for _ in range(ROUNDS):
        for peer, ours, theirs, verdict in one_round(work, libraries):
            times[peer, verdict].append((ours, theirs, theirs / ours))
        if time.monotonic() - began > PATIENCE:
            break
    print(work.name)
    for (peer, verdict), rounds in times.items():
        (ours, theirs, ratio), ratios = np.median(rounds, axis=0), np.array(rounds)[:, 2]
        spread = f"({ratios.min():.1f} to {ratios.max():.1f} in {len(rounds)} rounds)"
        print(
            f"  {peer:<17}{1000 * theirs:>9.1f} ms / {1000 * ours:.1f} ms: {ratio:.1f}x {spread} {verdict}", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--r-library", nargs="*", default=[], type=os.path.abspath)
    parser.add_argument("--only", default="", help="run the work whose name holds this text")
    flags = parser.parse_args()
    warnings.simplefilter("ignore", lavpy.LavpyWarning)
    with threadpool_limits(1):
        for work in all_work():
            if flags.only in work.name:
                report(work, flags.r_library)

"""Time single fits, studies and bootstraps beside another lavpy, such as a checkout of an earlier release.

    python -m tests.benchmarks.releases FOLDER [fits] [batches] [--seconds N]

Each side is one process, and the two take turns. A ratio is the median over the rounds, with its quartiles.
"""

import argparse
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np

import lavpy
from tests.benchmarks.workloads import all_work
from tests.models import TWO_FACTORS

HERE = Path(__file__).parents[2]
FACTORS = "eta1 =~ 1*y1 + 0.7*y2 + 0.6*y3; eta2 =~ 1*y4 + 0.7*y5 + 0.6*y6; eta2 ~ 0.25*eta1; " + "; ".join(
    f"y{i} ~~ 0.4*y{i}" for i in range(1, 7)
)
EQUAL_LOADINGS = "eta1 =~ y1 + a*y2 + y3; eta2 =~ y4 + b*y5 + y6; eta2 ~ eta1; a == b"
NESTED_REGRESSION = "level: 1; y ~ 0.5*x; level: 2; y ~ 0.3*w; y ~~ 0.3*y", "level: 1; y ~ x; level: 2; y ~ w"
NESTED_FACTORS = (
    """level: 1; fw =~ 1*y1 + 0.8*y2 + 0.7*y3; fw ~ 0.5*x
    level: 2; fb =~ 1*y1 + 0.8*y2 + 0.7*y3; fb ~ 0.3*w; y1 ~~ 0.2*y1; y2 ~~ 0.2*y2; y3 ~~ 0.2*y3""",
    "level: 1; fw =~ y1 + y2 + y3; fw ~ x; level: 2; fb =~ y1 + y2 + y3; fb ~ w",
)
DATA_SETS = 500


def fits():
    """Each kind of fit once: its name, the number of data sets in a call, and the call."""
    distinct = {(work.model, str(work.options)): work for work in reversed(all_work())}
    for work in reversed(distinct.values()):
        yield work.name.partition(", against")[0], 1, ("fit", (work.model, work.data), work.options)


def batches():
    ml, cases, clusters = {"estimators": ["ML"]}, {"n": 100}, {"n_clusters": 30, "cluster_size": [5, 10, 15]}
    studies = {
        "ML, eRBM and iRBM": ((FACTORS, TWO_FACTORS), cases),
        "a model with a == b": ((FACTORS, EQUAL_LOADINGS), cases | ml),
        "a two-level regression": (NESTED_REGRESSION, clusters | ml),
        "a two-level factor model": (NESTED_FACTORS, clusters | ml),
        "the same with eRBM and iRBM": (NESTED_FACTORS, clusters),
        "SAM": ((FACTORS, TWO_FACTORS), cases | {"sam_method": "local"}),
    }
    for name, (models, options) in studies.items():
        yield f"A study of {name}", DATA_SETS, ("study", models, options | {"replications": DATA_SETS, "seed": 1})
    items = lavpy.simulate_data(FACTORS, 200, seed=1).apply(np.digitize, bins=[-1.2, -0.4, 0.4, 1.2])
    with_gaps = lavpy.simulate_data(FACTORS, 100, seed=1, missing_rate=0.1)
    bootstraps = {
        "WLSMV": (items, {"ordered": True}),
        "iRBM under FIML": (with_gaps, {"missing": "fiml", "estimator": "iRBM"}),
    }
    for name, (data, options) in bootstraps.items():
        call = "fit", (TWO_FACTORS, data), options | {"se": "bootstrap", "bootstrap": DATA_SETS, "seed": 1}
        yield f"The bootstrap of {name}", DATA_SETS, call


def side(folder):
    command, pipe = [sys.executable, Path(__file__).with_name("each_call.py")], subprocess.PIPE
    settings = {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}  # idle threads would count as processor time
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | settings)


def answer(process, call):
    pickle.dump(call, process.stdin)
    process.stdin.flush()
    return pickle.load(process.stdout)


def share_that_differs(ours, theirs):
    """Of the estimates and errors, by more than a thousandth of the standard error."""
    if ours.shape != theirs.shape:
        return 1.0
    return 1 - np.isclose(ours, theirs, atol=1e-3 * np.nan_to_num(ours[:, 1:]), equal_nan=True).mean()


def report(sides, name, size, call, seconds):
    numbers, times = [answer(process, call)[1] for process in sides], []  # which also imports what the call needs
    while len(times) < 3 or np.sum(times) < seconds:
        times.append([answer(process, call)[0] for process in sides])
    ours, theirs = 1e3 * np.transpose(times) / size
    low, ratio, high = np.percentile(theirs / ours, [25, 50, 75])
    print(
        f"{name:<50}{np.median(theirs):8.2f} ms /{np.median(ours):8.2f} ms: {ratio:.2f}x ({low:.2f} to {high:.2f}); "
        f"{share_that_differs(*numbers):.1%} of the numbers differ",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=os.path.abspath)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--seconds", type=float, default=4, help="the least time for each row")
    flags = parser.parse_args()
    parts = {part.__name__: part for part in (fits, batches)}
    with side(HERE) as ours, side(flags.folder) as theirs:
        for part in flags.parts or parts:
            for row in parts[part]():
                report((ours, theirs), *row, flags.seconds)

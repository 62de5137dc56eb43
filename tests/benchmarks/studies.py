"""Time simulation studies beside another lavpy, such as a checkout of an earlier release, and compare their results.

    python -m tests.benchmarks.studies FOLDER [rbm] [paper] [--replications N] [--rounds N]

`rbm` is ML, eRBM and iRBM on the paper's two-factor model. `paper` is every cell and estimator of
examples/reproduce_paper.py, with fewer replications. A time is the processor time of one worker. The two sides take
turns, and a ratio is the median over the rounds.
"""

import argparse
import os
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parents[2]
PAPER = runpy.run_path(str(HERE / "examples" / "reproduce_paper.py"))
FIT = ["study", "population", "distribution", "n", "estimator", "replication"]
SIZES = [15, 20, 50, 100, 1000]


def rbm(replications):
    design = PAPER["DESIGNS"]["twofactor"] | {"estimators": ["ML", "eRBM", "iRBM"], "seed": 2026}
    return {f"two factors, n = {n}": design | {"n": n, "replications": replications or 200} for n in SIZES}


def paper(replications):
    shared = {"n": SIZES, "distributions": PAPER["DISTRIBUTIONS"], "bootstrap": 500, "seed": 2026}
    return {name: shared | own | {"replications": replications or 20} for name, own in PAPER["DESIGNS"].items()}


def run(folder, studies):
    command, settings = [sys.executable, Path(__file__).with_name("one_study.py")], {"PYTHONPATH": str(folder)}
    output = subprocess.check_output(command, input=pickle.dumps(list(studies.values())), env=os.environ | settings)
    times, tables = zip(*pickle.loads(output), strict=True)
    tables = [table.assign(study=name) for name, table in zip(studies, tables, strict=True)]
    return [*times, sum(times)], [*tables, pd.concat(tables, ignore_index=True)]


def agreement(ours, theirs):
    """How many fits differ. Numbers count where both fits are acceptable, from a thousandth of the standard error."""
    gaps = (ours[["est", "se"]] - theirs[["est", "se"]]).abs().div(ours.se, axis=0)
    differs = (gaps > 1e-3).mul(ours.acceptable & theirs.acceptable, axis=0)
    by_fit = differs.assign(status=ours.acceptable != theirs.acceptable).groupby([ours[key] for key in FIT]).any()
    return (
        f"of {len(by_fit):,} fits, {by_fit.est.sum()} differ in estimates, "
        f"{(by_fit.se & ~by_fit.est).sum()} in errors alone and {by_fit.status.sum()} in being acceptable"
    )


def report(studies, folder, rounds):
    found = [(run(HERE, studies), run(folder, studies)) for _ in range(rounds)]
    ours, theirs = np.array([[times for times, _ in pair] for pair in found]).transpose(1, 2, 0)
    tables = [tables for _, tables in found[0]]
    for name, mine, other, *pair in zip([*studies, "all"], ours, theirs, *tables, strict=True):
        ratios = other / mine
        print(
            f"{name:<24}{np.median(other):7.2f} s / {np.median(mine):.2f} s: {np.median(ratios):.1f}x "
            f"({ratios.min():.1f} to {ratios.max():.1f}); {agreement(*pair)}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=os.path.abspath)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--replications", type=int)
    parser.add_argument("--rounds", type=int, default=3)
    flags = parser.parse_args()
    parts = {part.__name__: part for part in (rbm, paper)}
    for name in flags.parts or parts:
        report(parts[name](flags.replications), flags.folder, flags.rounds)

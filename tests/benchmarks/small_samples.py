"""Time the whole small-sample summary of the two-factor model, at n = 20, beside lavaan's plain ML fit.

    python -m tests.benchmarks.small_samples [--r-library DIRECTORY ...]

The work depends on the data, so it runs on twenty data sets from the paper's population with reliability 0.8.
"""

import argparse
import os
import statistics
import warnings

from threadpoolctl import threadpool_limits

import lavpy
from examples.reproduce_paper import DESIGNS
from tests.benchmarks.peers import running_lavaans, timed

DESIGN = DESIGNS["twofactor"]


def ratio(seed, lavaans):
    data = lavpy.simulate_data(DESIGN["population"]["reliability 0.8"], 20, seed=seed)

    def call(comment):
        fit = lavpy.sem(DESIGN["model"] + comment, data, small_sample=True)
        return str(fit.summary(fit_measures=True, standardized=True, rsquare=True, ci=True))

    call("")
    for lavaan in lavaans:
        lavaan.use(DESIGN["model"], data)
    ours, theirs = timed(call)[0], min(lavaan.timed()[0] for lavaan in lavaans)
    print(f"seed {seed}: {1000 * ours:.0f} ms / {1000 * theirs:.0f} ms = {ours / theirs:.1f}", flush=True)
    return ours / theirs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--r-library", nargs="*", default=[], type=os.path.abspath)
    libraries = parser.parse_args().r_library
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"), running_lavaans(libraries) as running:
        ratios = [ratio(seed, running) for seed in range(20)]
    print(
        f"Median {statistics.median(ratios):.1f} of the faster lavaan's fits ({min(ratios):.1f} to {max(ratios):.1f})"
    )

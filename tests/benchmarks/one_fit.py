"""Fit the pickled model, data and options on standard input, and print the cost, with the summary, for scaling.py."""

import json
import pickle
import re
import sys
import time
from pathlib import Path

import lavpy


def summarize(model, data, options):
    return str(lavpy.cfa(model, data, **options).summary(fit_measures=True, standardized=True))


def peak_megabytes():
    """getrusage would count the parent's peak too."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


if __name__ == "__main__":
    call = pickle.load(sys.stdin.buffer)
    summarize("f =~ x1 + x2 + x3 + x4", lavpy.datasets.holzinger_swineford(), {})  # imports what a first fit needs
    before, began = peak_megabytes(), time.process_time()
    summarize(*call)
    print(json.dumps([time.process_time() - began, peak_megabytes(), peak_megabytes() - before]))

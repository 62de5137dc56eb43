"""Answer each pickled call on standard input with its processor time and its numbers, for releases.py."""

import pickle
import sys
import time
import warnings

import lavpy


def fit(model, data, **options):
    fitted = lavpy.sem(model, data, **options)
    fitted.fit_measures()
    return fitted.parameter_estimates()[["est", "se"]]


def study(*models, **options):
    found = lavpy.study(*models, **options, progress=False).replications()
    return found[["est", "se"]].where(found.acceptable)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lavpy.LavpyWarning)
    while sys.stdin.buffer.peek():
        name, arguments, options = pickle.load(sys.stdin.buffer)
        began = time.process_time()
        numbers = {"fit": fit, "study": study}[name](*arguments, **options)
        pickle.dump((time.process_time() - began, numbers.to_numpy(float)), sys.stdout.buffer)
        sys.stdout.buffer.flush()

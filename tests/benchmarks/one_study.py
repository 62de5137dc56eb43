"""Run the pickled studies on standard input, and write the time and the replications of each, for studies.py."""

import pickle
import sys
import time
import warnings

import lavpy


def timed(arguments):
    began = time.process_time()
    study = lavpy.study(**arguments, progress=False)
    return time.process_time() - began, study.replications()


if __name__ == "__main__":
    warnings.simplefilter("ignore", lavpy.LavpyWarning)
    studies = pickle.load(sys.stdin.buffer)
    timed(studies[0] | {"replications": 2, "n": 50})  # imports what a first study needs
    pickle.dump([timed(arguments) for arguments in studies], sys.stdout.buffer)

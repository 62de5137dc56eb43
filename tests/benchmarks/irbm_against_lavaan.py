"""A whole warm iRBM call beside lavaan's plain ML fit of the two-factor model, n = 100.

Run `python -m tests.benchmarks.irbm_against_lavaan`. It needs Rscript with lavaan.
"""

import statistics
import subprocess
import timeit

import lavpy
from tests.conformance.references import HERE, load
from tests.models import TWO_FACTORS

R_PROGRAM = f"""
suppressMessages(library(lavaan)); data <- read.csv(commandArgs(TRUE)[1])
once <- function() {{ start <- Sys.time(); parameterEstimates(sem("{TWO_FACTORS}", data)); Sys.time() - start }}
cat(format(packageVersion("lavaan")), median(tail(replicate(60, as.numeric(once(), units = "secs")), 50)))
"""

if __name__ == "__main__":
    data = load("twofactor80")
    command = ["Rscript", "-e", R_PROGRAM, str(HERE / "data" / "twofactor80.csv")]
    version, theirs = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    times = timeit.repeat(
        lambda: lavpy.sem(TWO_FACTORS, data, estimator="iRBM").parameter_estimates(), number=1, repeat=60
    )
    ours = statistics.median(times[10:])
    print(f"lavaan {version} ML {float(theirs):.4f} s, lavpy iRBM {ours:.4f} s, ratio {float(theirs) / ours:.1f}")

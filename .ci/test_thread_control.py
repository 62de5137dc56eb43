"""A threadpoolctl that is too old for NumPy's BLAS raises nothing: it finds no library, and so limits no threads."""

import subprocess
import sys


def test_threadpoolctl_finds_the_blas_of_numpy():
    # In a new process, where SciPy's BLAS cannot stand in for it.
    script = "import numpy, threadpoolctl; print(len(threadpoolctl.threadpool_info()))"
    found = int(subprocess.check_output([sys.executable, "-c", script]))
    assert found > 0 or sys.platform == "darwin"  # Apple's BLAS has no such control

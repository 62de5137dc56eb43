"""The bias of rotated loadings and unique variances in small samples: python examples/efa_bias.py [REPLICATIONS]"""

import sys
import warnings

import numpy as np
import pandas as pd

import lavpy

ITEMS = [f"y{i}" for i in range(1, 9)]
LOADINGS = np.kron(np.eye(2), [[0.8], [0.7], [0.7], [0.6]])
COMMON = LOADINGS @ [[1, 0.3], [0.3, 1]] @ LOADINGS.T
UNIQUE = 1 - COMMON.diagonal()
ESTIMATORS = {
    "ML": {},
    "eRBM": {"estimator": "eRBM"},
    "iRBM": {"estimator": "iRBM"},
    "small_sample": {"small_sample": True},
}


def errors(data, options):
    """Each kind's mean error, with the factors matched to the population's; NaN for a fit that is not admissible."""
    fit = lavpy.efa(data, 2, rotation="oblimin", meanstructure=True, **options)[2]
    if not fit.admissible:
        return {}
    found = fit.matrices()
    loadings = found["lambda"].to_numpy()
    loadings = max(loadings, loadings[:, ::-1], key=lambda own: np.abs((own * LOADINGS).sum(axis=0)).sum())
    gaps = loadings * np.sign((loadings * LOADINGS).sum(axis=0)) - LOADINGS
    unique = np.diagonal(found["theta"]) - UNIQUE
    return {"main": gaps[LOADINGS > 0].mean(), "cross": gaps[LOADINGS == 0].mean(), "unique": unique.mean()}


def study(n, replications):
    """The errors are averaged over the data sets in which every estimator is admissible."""
    random, rows = np.random.default_rng(n), {}
    for replication in range(replications):
        data = pd.DataFrame(random.multivariate_normal(np.zeros(8), COMMON + np.diag(UNIQUE), n), columns=ITEMS)
        rows |= {(name, replication): errors(data, options) for name, options in ESTIMATORS.items()}
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows))
    is_admissible = table.main.notna()
    shared = table[is_admissible.groupby(level=1).transform("all")].groupby(level=0)
    return shared.mean().assign(
        admissible=is_admissible.groupby(level=0).mean(), used=shared.size(), largest_se=shared.sem().max(axis=1)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", lavpy.LavpyWarning)
    for size in (30, 50, 100):
        print(f"n = {size}\n{study(size, int(sys.argv[1]) if sys.argv[1:] else 200).round(3)}", flush=True)

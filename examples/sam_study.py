"""SAM beside ML, eRBM and iRBM, on the two-factor model of Jamil, Rosseel, Kemp and Kosmidis (2026).

    python examples/sam_study.py [--replications 1000] [--n-jobs 1] [--checkpoint FILE]

It prints the table of docs/choosing-an-estimator.md. As in the paper, only acceptable fits count. Bias and RMSE are
taken after trimming 2.5% from each tail.
"""

import argparse

from reproduce_paper import DESIGNS, DISTRIBUTIONS

import lavpy

PAPER = DESIGNS["twofactor"]
# All have robust standard errors. RBM has the mean structure that the manual recommends, and SAM its own bounds.
ESTIMATORS = {
    "ML": {"bounds": "standard", "se": "robust.huber.white"},
    "eRBM": {"bounds": "standard", "meanstructure": True},
    "iRBM": {"bounds": "standard", "meanstructure": True},
    "SAM": {"se": "twostep.robust", "test": "standard"},
    "SAM + alpha": {"sam_method": "local", "se": "twostep.robust", "test": "standard"}
    | {"local_options": {"alpha_correction": 2}},
}
PARAMETERS = {"eta2~eta1": "The regression", "eta2~~eta2": "The outcome's residual variance"}


def run(replications, n_jobs, checkpoint):
    return lavpy.study(
        PAPER["population"],
        PAPER["model"],
        n=[15, 50, 100],
        estimators=ESTIMATORS,
        distributions=DISTRIBUTIONS,
        replications=replications,
        trim=0.025,
        se_limit=PAPER["se_limit"],
        seed=2026,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
    )


def by_estimator(rows, column):
    table = rows.pivot(index=["population", "distribution", "n"], columns="estimator", values=column)
    return (100 * table[list(ESTIMATORS)]).round().astype(int)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int)
    parser.add_argument("--checkpoint")
    study = run(**vars(parser.parse_args()))
    for parameter, title in PARAMETERS.items():
        rows = study[study.parameter == parameter]
        for column in ("rel_mean_bias", "rel_mean_bias_mcse", "rel_rmse", "coverage"):
            print(f"\n{title}: {column}, %\n{by_estimator(rows, column).to_string()}")
    print(f"\nAcceptable fits, %\n{by_estimator(rows, 'acceptable').to_string()}")

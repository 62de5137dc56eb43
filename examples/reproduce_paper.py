"""The simulation study of Jamil, Rosseel, Kemp and Kosmidis (2026), Structural Equation Modeling 33(3), 376-392.

    python examples/reproduce_paper.py --quick            a few cells, in under a minute
    python examples/reproduce_paper.py --out results      all 40 cells; the same command resumes after a stop

The results are set against the paper's figures in published.csv, which README.md in this folder describes. The last
line gives the share that is met; that of --quick rests on too few data sets to mean anything.
"""

import argparse
import importlib.util
import time
from pathlib import Path

import numpy as np
import pandas as pd

import lavpy

WAVES = range(10)
GROWTH_FACTORS = f"i =~ {' + '.join(f'1*y{t}' for t in WAVES)}\ns =~ {' + '.join(f'{t}*y{t}' for t in WAVES)}\n"


def two_factor_population(error_variance):
    errors = (f"y{i} ~~ {error_variance * loading**2:.4f}*y{i}" for i, loading in enumerate([1, 0.7, 0.6] * 2, 1))
    return "eta1 =~ 1*y1 + 0.7*y2 + 0.6*y3\neta2 =~ 1*y4 + 0.7*y5 + 0.6*y6\neta2 ~ 0.25*eta1\n" + "\n".join(errors)


def growth_population(intercept, slope, covariance, error):
    errors = "\n".join(f"y{t} ~~ {error}*y{t}" for t in WAVES)
    return f"{GROWTH_FACTORS}i ~~ {intercept}*i + {covariance}*s\ns ~~ {slope}*s\n{errors}"


ESTIMATORS = {
    "ML": {"se": "robust.huber.white"},
    "eRBM": {},
    "iRBM": {},
    "Ozenne": {},
    "jackknife": {},
    "bootstrap": {},
}
DESIGNS = {
    "twofactor": {
        "population": {"reliability 0.8": two_factor_population(0.25), "reliability 0.5": two_factor_population(1)},
        "model": "eta1 =~ y1 + y2 + y3\neta2 =~ y4 + y5 + y6\neta2 ~ eta1",
        "estimators": ESTIMATORS,
        "bounds": "standard",
        "se_limit": 5,
    },
    "growth": {
        "population": {
            "reliability 0.8": growth_population(550, 100, 40, 500),
            "reliability 0.5": growth_population(275, 50, 20, 1300),
        },
        "model": GROWTH_FACTORS + "\n".join(f"y{t} ~~ error*y{t}" for t in WAVES),
        "estimators": ESTIMATORS | {"REML": {}},
        "type": "growth",
        "se_limit": 500,
    },
}
# The parameters that the paper reports, with its names for them.
REPORTED = {
    "twofactor": {
        "y1~~y1": "theta11",
        "eta1~~eta1": "psi11",
        "eta2~~eta2": "psi22",
        "eta2~eta1": "beta",
        "eta1=~y2": "lambda21",
    },
    "growth": {"error": "theta11", "i~~i": "psi11", "s~~s": "psi22", "i~~s": "psi12"},
}
# Not in the paper: RBM with a mean structure, on the same data sets of the two smallest sizes.
WITH_MEANS = {"estimators": ["eRBM", "iRBM"], "meanstructure": True, "n": [15, 20]}
DESIGNS["twofactor-means"] = DESIGNS["twofactor"] | WITH_MEANS
REPORTED["twofactor-means"] = REPORTED["twofactor"]
DISTRIBUTIONS = {"normal": {}, "nonnormal": {"skewness": -2, "kurtosis": 6}}
METRICS = ["rel_mean_bias", "rel_median_bias", "rel_rmse", "coverage"]
PAPER_REPLICATIONS = 2000
PUBLISHED = Path(__file__).with_name("published.csv")


def run(name, arguments):
    size = {"n": [15, 20, 50, 100, 1000], "replications": arguments.replications, "bootstrap": 500}
    if arguments.quick:
        size = {"n": [15, 50], "replications": 10, "bootstrap": 50}
    checkpoint = arguments.out / f"{name}{'-quick' * arguments.quick}.sqlite" if arguments.out else None
    return lavpy.study(
        **size | DESIGNS[name],
        distributions=DISTRIBUTIONS,
        trim=0.025,
        seed=2026,
        n_jobs=arguments.n_jobs,
        checkpoint=checkpoint,
    )


def in_the_papers_terms(name, study):
    table = study[study.parameter.isin(REPORTED[name])]
    reliability = table.population.str.removeprefix("reliability ").astype(float)
    return table.assign(model=name, reliability=reliability, parameter=table.parameter.map(REPORTED[name]))


def against_published(ours, path):
    """A published figure is met within 0.01 plus three Monte Carlo errors of the difference."""
    keys = ["model", "reliability", "distribution", "n", "estimator", "parameter"]
    # The paper gives no Monte Carlo errors; its estimates are taken to vary as ours do.
    widening = np.sqrt(1 + ours.used / ours.acceptable / PAPER_REPLICATIONS)
    long = pd.concat(ours[keys].assign(metric=m, ours=ours[m], error=widening * ours[f"{m}_mcse"]) for m in METRICS)
    both = long.merge(pd.read_csv(path), on=[*keys, "metric"]).query("estimator != 'REML' or metric != 'coverage'")
    return both.assign(met=(both.ours - both.value).abs() <= 0.01 + 3 * both.error)


def agreement(compared):
    shares = 100 * compared.pivot_table("met", "model", "estimator", sort=False)
    table = shares.to_string(float_format="{:.1f}".format, na_rep="")
    return f"Share met, %\n{table}\nOf {len(compared):,} published figures, {compared.met.mean():.1%} are met."


def save(name, study, folder):
    study.to_csv(folder / f"{name}.csv", index=False)
    study.summarize(trim=0, se_limit=None).to_csv(folder / f"{name}-untrimmed-no-limit.csv", index=False)
    if importlib.util.find_spec("matplotlib"):
        for metric in ("rel_mean_bias", "rel_rmse", "coverage"):
            study.plot(metric, list(REPORTED[name])).savefig(folder / f"{name}-{metric}.png", dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--out", type=Path, help="folder for checkpoints, tables and plots")
    parser.add_argument("--replications", type=int, default=PAPER_REPLICATIONS)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--published", type=Path, default=PUBLISHED, help="the paper's figures, as CSV")
    arguments = parser.parse_args()
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    tables = []
    for name in DESIGNS:
        began, study = time.perf_counter(), run(name, arguments)
        print(f"\n{name} took {(time.perf_counter() - began) / 60:.1f} minutes.")
        tables.append(in_the_papers_terms(name, study))
        hardest = tables[-1].query("n == 15 and reliability == 0.5 and distribution == 'nonnormal'")
        print("Relative mean bias at n = 15, reliability 0.5, non-normal data")
        print(hardest.pivot_table("rel_mean_bias", "estimator", "parameter", sort=False).round(2))
        if arguments.out:
            save(name, study, arguments.out)
    compared = against_published(pd.concat(tables), arguments.published)
    print(f"\n{agreement(compared)}")
    if arguments.out:
        compared.to_csv(arguments.out / "against-published.csv", index=False)


if __name__ == "__main__":
    main()

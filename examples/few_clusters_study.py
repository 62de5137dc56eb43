"""Bias, coverage and the model test with few clusters; docs/two-level.md has the results.

    python examples/few_clusters_study.py --out results       the designs; the same command resumes after a stop
    python examples/few_clusters_study.py --quick factor      a few data sets of one design
    python examples/few_clusters_study.py --reml              the regression's variance beside lme4's REML (needs R)

The methods are those of single-level models with clusters as the units, and were not tuned on any of these designs.
"""

import argparse
import subprocess
import warnings
from pathlib import Path

import pandas as pd

import lavpy

SIZES = [4, 7, 10, 15, 24]  # which the clusters take in turn
ML_AND_SWITCH = {"ML": {"estimator": "ML"}, "small": {"small_sample": True}}
WITH_RBM = ML_AND_SWITCH | {"eRBM": {"estimator": "eRBM"}, "iRBM": {"estimator": "iRBM"}}


def factor_design(variance, residual):
    """With these variances between clusters."""

    def level(factor, variance, residual):
        residuals = "; ".join(f"y{i} ~~ {residual}*y{i}" for i in range(1, 5))
        return f"{factor} =~ 1*y1 + 0.8*y2 + 1.2*y3 + 0.9*y4; {factor} ~~ {variance}*{factor}; {residuals}"

    return {
        "population": f"level: 1; {level('fw', 1, 0.6)}; level: 2; {level('fb', variance, residual)}",
        "model": "level: 1; fw =~ y1 + y2 + y3 + y4; level: 2; fb =~ y1 + y2 + y3 + y4",
    }


DESIGNS = {
    "regression": {
        "population": "level: 1; y ~ 0.5*x; y ~~ 1*y; level: 2; y ~ 0.4*z; y ~~ 0.25*y",
        "model": "level: 1; y ~ x; level: 2; y ~ z",
    },
    "factor": factor_design(1, 0.4) | {"estimators": WITH_RBM},
    "weak-factor": factor_design(0.5, 0.15) | {"n_clusters": [15]},
    "skewed-mediation": {
        "population": """level: 1; m ~ 0.4*x; y ~ 0.4*m
            level: 2; m ~ 0.4*z + 0.3*w; y ~ 0.5*m; m ~~ 0.4*m; y ~~ 0.3*y""",
        "model": "level: 1; m ~ x; y ~ m; level: 2; m ~ a*z + w; y ~ b*m; indirect := a*b",
        "n_clusters": [15],
        "distributions": {"non-normal": {"skewness": -2, "kurtosis": 6}},
        "missing_rate": {"y": (0.15, "x")},
        "missing": "fiml",
    },
}
LME4 = """d <- read.csv(file("stdin"))
variance <- function(own) c(lme4::VarCorr(suppressMessages(lme4::lmer(y ~ x + z + (1 | cluster), own)))$cluster)
cat(sapply(split(d, d$set), variance), sep = "\\n")"""


def run(name, arguments):
    return lavpy.study(
        **{"n_clusters": [15, 30], "estimators": ML_AND_SWITCH} | DESIGNS[name],
        cluster_size=SIZES,
        replications=2 if arguments.quick else arguments.replications,
        acceptable_only=False,
        seed=1221,
        n_jobs=arguments.n_jobs,
        checkpoint=arguments.out / f"{name}{'-quick' * arguments.quick}.sqlite" if arguments.out else None,
    )


def by_cell(study):
    """Over the parameters that ML estimates too. Widths are relative to ML's, and biases to the true values."""
    ml_width = study.query("estimator == 'ML'").set_index(["n", "parameter"]).width.rename("ml_width")
    table = study.join(ml_width, on=["n", "parameter"], how="inner").eval("ratio = width / ml_width")
    is_between = table.parameter.str.endswith(".l2")
    is_variance = is_between & table.parameter.str.contains("~~")
    table = table.assign(
        between=table.coverage.where(is_between),
        bias=table.rel_mean_bias.where(is_variance),
        bias_mcse=table.rel_mean_bias_mcse.where(is_variance),
    )
    return table.groupby(["n", "estimator"]).agg(
        converged=("converged", "first"),
        variance_bias=("bias", "mean"),
        mcse_of_each=("bias_mcse", "mean"),
        coverage=("coverage", "mean"),
        between=("between", "mean"),
        lowest=("coverage", "min"),
        width=("ratio", "median"),
        rejection=("rejection", "first"),
    )


def beside_reml(n_clusters, replications):
    """The relative bias in the between variance, with all estimators on the same data sets."""
    population, model = DESIGNS["regression"].values()
    design = {"n_clusters": n_clusters, "cluster_size": SIZES}
    sets = [lavpy.simulate_data(population, **design, seed=seed).assign(set=seed) for seed in range(replications)]
    with warnings.catch_warnings(action="ignore", category=lavpy.LavpyWarning):
        found = {
            name: [lavpy.sem(model, data, cluster="cluster", estimator=name).coef()["y~~y.l2"] for data in sets]
            for name in ("ML", "eRBM", "iRBM")
        }
    reml = subprocess.check_output(["Rscript", "-e", LME4], input=pd.concat(sets).to_csv(), text=True)
    errors = pd.DataFrame(found | {"REML": list(map(float, reml.split()))}) / 0.25 - 1
    return pd.DataFrame({"bias": errors.mean(), "mcse": errors.sem(), "rmse": (errors**2).mean() ** 0.5})


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--reml", action="store_true")
    parser.add_argument("--out", type=Path, help="folder for checkpoints and tables")
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    if arguments.reml:
        tables = {count: beside_reml(count, arguments.replications) for count in (15, 30)}
        print(pd.concat(tables, names=["clusters", "estimator"]).round(3))
        return
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.designs:
        study = run(name, arguments)
        print(name, by_cell(study).round(3).to_string(), sep="\n", flush=True)
        if arguments.out:
            study.to_csv(arguments.out / f"{name}.csv", index=False)


if __name__ == "__main__":
    main()

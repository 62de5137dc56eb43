"""How the intervals and the test of small_sample=True do beside ML's; docs/small-sample-evidence.md has the results.

    python examples/small_sample_study.py --out results           everything; the same command resumes after a stop
    python examples/small_sample_study.py --quick mediation       a few data sets of one design

The method was tuned on the two-factor and growth models, and settled before the other three were run.
"""

import argparse
from pathlib import Path

import pandas as pd
from reproduce_paper import DESIGNS as PAPER
from reproduce_paper import DISTRIBUTIONS

import lavpy

ESTIMATORS = {"ML": {"estimator": "ML"}, "small": {"small_sample": True}}
INTERVAL_DESIGNS = {
    "two-factor": {
        "population": PAPER["twofactor"]["population"]["reliability 0.8"],
        "model": PAPER["twofactor"]["model"],
    },
    "growth": {
        "population": PAPER["growth"]["population"]["reliability 0.5"],
        "model": PAPER["growth"]["model"],
        "type": "growth",
    },
    "mediation": {
        "population": """X =~ 1*x1 + 0.9*x2 + 1.1*x3; M =~ 1*m1 + 1.2*m2 + 0.8*m3; Y =~ 1*y1 + 0.8*y2 + 0.9*y3
            M ~ 0.5*X; Y ~ 0.4*M + 0.2*X; M ~~ 0.75*M; Y ~~ 0.7*Y\n"""
        + "\n".join(f"{v}{i} ~~ 0.45*{v}{i}" for v in "xmy" for i in (1, 2, 3)),
        "model": """X =~ x1 + x2 + x3; M =~ m1 + m2 + m3; Y =~ y1 + y2 + y3
            M ~ a*X; Y ~ b*M + c*X; indirect := a*b; total := a*b + c""",
    },
    "two-groups": {
        "population": "f =~ 1*y1 + 0.8*y2 + 1.2*y3 + 0.9*y4; f ~ c(0, 0.5)*1; f ~~ c(1, 1.4)*f\n"
        + "\n".join(f"y{i} ~~ c(0.5, 0.7)*y{i}" for i in range(1, 5)),
        "model": "f =~ y1 + y2 + y3 + y4",
        "group_equal": ["loadings", "intercepts"],
        "n": [10, 25, 100],  # in each group
    },
    "missing": {
        "population": "f =~ 1*y1 + 0.9*y2 + 1.1*y3 + 0.7*y4; f ~ 0.5*x; f ~~ 0.75*f\n"
        + "\n".join(f"y{i} ~~ 0.5*y{i}" for i in range(1, 5)),
        "model": "f =~ y1 + y2 + y3 + y4; f ~ x",
        "missing_rate": {"y1": 0.1, "y2": (0.2, "x"), "y4": (0.2, "y3")},
        "missing": "fiml",
    },
}
# Factors, indicators of each, and sample sizes.
TEST_DESIGNS = {"test-6": (2, 3, [12, 100]), "test-12": (3, 4, [24]), "test-24": (4, 6, [48])}


def test_design(n_factors, n_indicators, sizes):
    """A true factor model, and a population with one cross-loading that the model lacks."""
    items = {f"f{j}": [f"y{j}_{i}" for i in range(n_indicators)] for j in range(n_factors)}
    loadings = [f"{factor} =~ {1 + 0.2 * (i % 3)}*{y}" for factor, ys in items.items() for i, y in enumerate(ys)]
    true = "\n".join(loadings + [f"f{a} ~~ 0.3*f{b}" for a in range(n_factors) for b in range(a)])
    return {
        "population": {"true": true, "cross-loading": f"{true}\nf1 =~ 1*y0_1"},
        "model": "\n".join(f"{factor} =~ {' + '.join(ys)}" for factor, ys in items.items()),
        "n": sizes,
        # The test is the same without the correction and the intervals, which take most of the time.
        "estimators": {"ML": {"estimator": "ML"}, "small": {"estimator": "ML", "test": "small.sample"}},
        "bounds": "adaptive",
    }


def run(name, arguments):
    design = INTERVAL_DESIGNS[name] if name in INTERVAL_DESIGNS else test_design(*TEST_DESIGNS[name])
    return lavpy.study(
        **{"n": [20, 50, 200], "estimators": ESTIMATORS} | design,
        distributions=DISTRIBUTIONS,
        replications=4 if arguments.quick else arguments.replications,
        seed=1221,
        n_jobs=arguments.n_jobs,
        checkpoint=arguments.out / f"{name}{'-quick' * arguments.quick}.sqlite" if arguments.out else None,
    )


def by_cell(study):
    """Widths are relative to ML's, parameter by parameter."""
    cell = ["population", "distribution", "n"]
    ml_width = study.query("estimator == 'ML'").set_index([*cell, "parameter"]).width.rename("ml_width")
    table = study.join(ml_width, on=[*cell, "parameter"]).eval("ratio = width / ml_width")
    return table.groupby([*cell, "estimator"], sort=False).agg(
        acceptable=("acceptable", "first"),
        coverage=("coverage", "mean"),
        lowest=("coverage", "min"),
        width=("ratio", "median"),
        widest=("ratio", "max"),
        rejection=("rejection", "first"),
    )


def plot(cells, path):
    from matplotlib.figure import Figure  # an optional dependency

    figure = Figure(figsize=(10, 4.6), layout="constrained")
    rows = figure.subplots(2, len(INTERVAL_DESIGNS), sharey="row")
    for axes, name in zip(rows.T, INTERVAL_DESIGNS, strict=True):
        for (estimator, distribution), line in cells.query("design == @name").groupby(["estimator", "distribution"]):
            style = ("C0o" if estimator == "small" else "C1s") + ("-" if distribution == "normal" else "--")
            label = f"{'small_sample=True' if estimator == 'small' else 'ML'}, {distribution}"
            for axis, metric in zip(axes, ("coverage", "rejection"), strict=True):
                axis.plot(["20", "50", "200"], line[metric], style, label=label, markersize=4)
        axes[0].axhline(0.95, color="grey", linewidth=0.7)
        axes[1].axhline(0.05, color="grey", linewidth=0.7)
        axes[0].set_title(name)
        axes[1].set_xlabel("cases")
    rows[0, 0].set_ylabel("mean coverage")
    rows[1, 0].set_ylabel("true model rejected")
    figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("designs", nargs="*", default=[*INTERVAL_DESIGNS, *TEST_DESIGNS])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--out", type=Path, help="folder for checkpoints, tables and the plot")
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    studies = {name: run(name, arguments) for name in arguments.designs}
    cells = pd.concat({name: by_cell(study) for name, study in studies.items()}, names=["design"]).reset_index()
    print(cells.round(3).to_string(index=False))
    if arguments.out:
        for name, study in studies.items():
            study.to_csv(arguments.out / f"{name}.csv", index=False)
        if set(INTERVAL_DESIGNS) <= set(studies):
            plot(cells, arguments.out / "small-samples.png")


if __name__ == "__main__":
    main()

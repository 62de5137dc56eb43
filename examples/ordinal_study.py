"""eRBM, calibrated intervals and the small-sample test beside WLSMV; docs/ordinal-evidence.md has the results.

    python examples/ordinal_study.py --out results                 everything; the same command resumes after a stop
    python examples/ordinal_study.py --estimates 40 --intervals 4  a first look

The methods were tuned on factor models with other loadings and thresholds, and settled before this model was run.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import lavpy
from lavpy.results.fit import solution_of

MODEL = "f =~ f1 + f2 + f3 + f4; g =~ g1 + g2 + g3; y =~ y1 + y2 + y3; y ~ f + g"
LOADINGS = {"f": [0.75, 0.7, 0.8, 0.55], "g": [0.8, 0.65, 0.75], "y": [0.85, 0.7, 0.6]}
CORRELATION, SLOPES = 0.3, np.array([0.4, 0.3])  # all are standardized
THRESHOLDS = {2: [[0.2], [-0.4], [0.0]], 5: [[-1.3, -0.5, 0.3, 1.1], [-1.6, -0.8, -0.1, 0.7], [-0.9, -0.2, 0.5, 1.3]]}
ITEMS = {f"{name}{i + 1}": (name, value) for name, values in LOADINGS.items() for i, value in enumerate(values)}
PREDICTORS = np.array([[1, CORRELATION], [CORRELATION, 1]])
UNEXPLAINED = 1 - SLOPES @ PREDICTORS @ SLOPES
STRUCTURAL = {"f~~g": "correlation", "y~f": "regression", "y~g": "regression"}
CELL = ["n", "categories"]


def draw(n, categories, seed):
    """The items' latent responses have variance 1."""
    random = np.random.default_rng([seed, n, categories])
    f, g = random.multivariate_normal([0, 0], PREDICTORS, n, method="cholesky").T
    factors = {"f": f, "g": g, "y": SLOPES @ [f, g] + random.normal(0, UNEXPLAINED**0.5, n)}
    columns = {}
    for number, (item, (factor, loading)) in enumerate(ITEMS.items()):
        response = loading * factors[factor] + random.normal(0, (1 - loading**2) ** 0.5, n)
        columns[item] = np.digitize(response, THRESHOLDS[categories][number % 3])
    return pd.DataFrame(columns)


def truth(categories, scaling):
    """Raw parameters are in the units of each factor's first item."""
    unit = {name: values[0] if scaling == "raw" else 1.0 for name, values in LOADINGS.items()}
    values = {f"{factor}=~{item}": loading / unit[factor] for item, (factor, loading) in ITEMS.items()}
    for number, item in enumerate(ITEMS):
        values |= {f"{item}|t{k + 1}": value for k, value in enumerate(THRESHOLDS[categories][number % 3])}
        values[f"{item}~~{item}"] = 1 - ITEMS[item][1] ** 2
    values |= {f"y~{name}": slope * unit["y"] / unit[name] for name, slope in zip("fg", SLOPES, strict=True)}
    values |= {"f~~f": unit["f"] ** 2, "g~~g": unit["g"] ** 2, "y~~y": UNEXPLAINED * unit["y"] ** 2}
    return values | {"f~~g": CORRELATION * unit["f"] * unit["g"]}


def controls(data, means):
    """Products of sum scores and markers. Their means are known, so they take most of the chance out of a bias."""
    centred = data - means
    sums = np.array([centred.filter(like=name).sum(axis=1) for name in LOADINGS])
    markers = centred[[f"{name}1" for name in LOADINGS]].to_numpy()
    return np.append((sums @ sums.T)[np.triu_indices(3)], sums @ markers) / len(data)


def fit(data, **options):
    return lavpy.sem(MODEL, data, ordered=True, **options)


def estimates(data, categories):
    """Rows of estimator, scaling, parameter, measure and value."""
    found = fit(data, correction="eRBM", test="small.sample")
    corrected = solution_of(found)  # which holds the WLSMV estimate too, and so halves the work
    names = [f"{row.lhs}{row.op}{row.rhs}" for row in corrected.model.table.rows]
    for estimator, solution in (("WLSMV", corrected.uncorrected), ("eRBM", corrected)):
        if not solution.has_standard_errors:
            continue
        values = {scaling: dict(zip(names, solution.values(scaling), strict=True)) for scaling in ("raw", "std.all")}
        is_proper = all(values["std.all"][f"{name}~~{name}"] >= 0 for name in (*ITEMS, *LOADINGS))
        yield estimator, "", "", "proper", is_proper and abs(values["std.all"]["f~~g"]) < 1
        for scaling, name in product(values, STRUCTURAL):
            yield estimator, scaling, name, "error", values[scaling][name] - truth(categories, scaling)[name]
    if found.converged:
        yield "WLSMV", "", "", "rejects", found.test("scaled.shifted").pvalue < 0.05
        yield "eRBM", "", "", "rejects", found.test().pvalue < 0.05


def intervals(data, categories):
    for estimator, found in (("WLSMV", fit(data)), ("small", fit(data, small_sample=True))):
        for scaling, table in (("raw", found.parameter_estimates()), ("std.all", found.standardized_solution())):
            true = truth(categories, scaling)
            for row in table.query("se > 0").itertuples():
                name = f"{row.lhs}{row.op}{row.rhs}"
                yield estimator, scaling, name, "covers", row.ci_lower <= true[name] <= row.ci_upper
                yield estimator, scaling, name, "width", row.ci_upper - row.ci_lower


def run(part, replications, chunk, out):
    """The records of all cells, which take turns."""
    for first, n, categories in product(range(0, replications, chunk), (50, 100), THRESHOLDS):
        seeds = range(first, min(first + chunk, replications))
        path = out and out / f"{part.__name__}-n{n}-categories{categories}-{first}-{seeds[-1]}.csv"
        if path and path.exists():
            yield pd.read_csv(path, keep_default_na=False, na_values={"value": ""})
            continue
        rows = [(n, categories, seed, *row) for seed in seeds for row in part(draw(n, categories, seed), categories)]
        records = pd.DataFrame(rows, columns=[*CELL, "seed", "estimator", "scaling", "parameter", "measure", "value"])
        records = records.astype({"value": float})
        if path:
            records.to_csv(path, index=False)
        yield records


def biases(cell, n, categories, replications):
    """Over the data sets in which both estimators have a value. The two regressions are averaged."""
    large = draw(2_000_000, categories, 0)
    means = large.mean()
    known = np.array([controls(draw(n, categories, seed), means) for seed in range(replications)])
    known -= controls(large, means)
    errors = cell.query("measure == 'error'").assign(kind=lambda frame: frame.parameter.map(STRUCTURAL))
    for (scaling, kind), own in errors.query("scaling != 'raw' or kind == 'regression'").groupby(["scaling", "kind"]):
        wide = own.pivot(index="seed", columns=["estimator", "parameter"], values="value").dropna()
        row = {"n": n, "categories": categories, "scaling": scaling, "kind": kind, "used": len(wide)}
        for name in ("WLSMV", "eRBM"):
            error, design = wide[name].mean(axis=1), np.column_stack([np.ones(len(wide)), known[wide.index]])
            slopes = np.linalg.lstsq(design, error)[0]
            row[f"bias {name}"] = error.mean() - known.mean(axis=0) @ slopes[1:]
            row[f"± {name}"] = (error - design @ slopes).std() / len(wide) ** 0.5
            row[f"rmse {name}"] = (wide[name] ** 2).mean(axis=None) ** 0.5
        yield row | {"removed": 1 - abs(row["bias eRBM"] / row["bias WLSMV"])}


def tables_of_estimates(records, replications):
    yield pd.DataFrame([row for key, own in records.groupby(CELL) for row in biases(own, *key, replications)])
    rates = records.query("measure in ('proper', 'rejects')").groupby([*CELL, "measure", "estimator"]).value
    yield rates.agg(["count", "mean"]).unstack()


def tables_of_intervals(records):
    covers, keys = records.query("measure == 'covers'"), [*CELL, "scaling", "of", "estimator"]
    kinds = {"all": covers, "no thresholds": covers[~covers.parameter.str.contains("|", regex=False)]}
    kinds |= {"structural": covers[covers.parameter.isin(STRUCTURAL)]}
    by_parameter = pd.concat(kinds, names=["of"]).groupby([*keys, "parameter"]).value.mean()
    yield by_parameter.groupby(keys).agg(["mean", "min"]).unstack()
    widths = records.query("measure == 'width'").groupby([*CELL, "scaling", "parameter", "estimator"]).value.median()
    yield widths.unstack().eval("small / WLSMV").groupby([*CELL, "scaling"]).median().unstack()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, help="folder for the records")
    parser.add_argument("--estimates", type=int, default=2000, help="data sets a cell, for the estimates and tests")
    parser.add_argument("--intervals", type=int, default=200, help="the same for intervals, which take far longer")
    arguments, tables = parser.parse_args(), []
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", lavpy.LavpyWarning)
    if count := arguments.estimates:
        tables += tables_of_estimates(pd.concat(run(estimates, count, 100, arguments.out)), count)
    if count := arguments.intervals:
        tables += tables_of_intervals(pd.concat(run(intervals, count, 20, arguments.out)))
    print(*(table.round(4).to_string() for table in tables), sep="\n\n")


if __name__ == "__main__":
    main()

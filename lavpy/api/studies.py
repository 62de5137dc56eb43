"""`study`: estimators' performance on many data sets from known populations."""

import inspect
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Unpack

import pandas as pd

from lavpy.api.populations import population_of, sample_size, with_clusters
from lavpy.api.study_analyses import analysis_of, truth_of
from lavpy.errors import CombinationError, ModelError, OptionError
from lavpy.options.declared import FUNCTIONS, OPTIONS, EqualityOptions, SamOptions, StudyOptions
from lavpy.options.documentation import shows_options
from lavpy.options.resolve import check_option_names, defaults_of, options_by_estimator
from lavpy.options.unused import without_unused
from lavpy.options.values import choice, flag, whole_number
from lavpy.partable.build import TABLE_RULES
from lavpy.pipeline.request import fresh_seed
from lavpy.populations.missingness import MissingRate
from lavpy.populations.population import Population
from lavpy.populations.subpopulation import Shape
from lavpy.results.pooled_fit import AnyFit
from lavpy.results.study import Study, check_rules, study_of
from lavpy.simulation.analysis import Analysis
from lavpy.simulation.designs import describe_model, describe_population
from lavpy.simulation.records import Cell, as_columns
from lavpy.simulation.truth import involves_products
from lavpy.support.arrays import Floats
from lavpy.support.paths import user_path

_USUAL_ESTIMATORS = ("ML", "eRBM", "iRBM")


class _Options(StudyOptions, SamOptions, EqualityOptions, total=False):
    """The options of `study`. Among those about the data, it takes only the four below."""

    missing: Annotated[str, OPTIONS["missing"]]
    ordered: Annotated[bool | str | Sequence[str] | None, OPTIONS["ordered"]]
    aux: Annotated[str | Sequence[str], OPTIONS["aux"]]
    cluster: Annotated[str | None, OPTIONS["cluster"]]


@shows_options(_Options, defaults_of("sem"))
def study(
    population: str | AnyFit | Mapping[str, str | AnyFit],
    model: str | pd.DataFrame,
    *,
    n: int | Sequence[int] | None = None,
    n_clusters: int | Sequence[int] | None = None,
    cluster_size: int | Sequence[int] | None = None,
    estimators: Sequence[str] | Mapping[str, Mapping[str, Any]] = _USUAL_ESTIMATORS,
    distributions: Mapping[str, Mapping[str, Shape]] | None = None,
    missing_rate: MissingRate = 0.0,
    standardized: bool = False,
    replications: int = 1000,
    seed: int | None = None,
    type: str = "sem",
    trim: float = 0.0,
    se_limit: float | None = None,
    acceptable_only: bool = True,
    level: float = 0.95,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Unpack[_Options],
) -> Study:
    """Run a Monte Carlo study over every combination of population, distribution and sample size.

    Parameters
    ----------
    population : str, Fit or dict
        As for `simulate_data`, or several under their names.
    model : str or DataFrame
        The model to fit to each data set.
    n : int or list
        Sample sizes. With several groups, each group has this size.
    n_clusters : int or list, optional
        In place of `n`, for two-level populations: numbers of clusters. The table's column `n` then holds these.
    cluster_size : int or list, optional
        As for `simulate_data`. The model is fitted with `cluster=`, unless that option is None.
    estimators : list or dict
        Estimators' names, or a dict from a name to the options that set it apart. Ordinal items are fitted as such,
        by default with WLSMV alone; ML and its corrections take their categories for numbers. With `sam_method`,
        the default is SAM alone.
    distributions : dict, optional
        From a name to `skewness` and `kurtosis`, such as {"normal": {}, "skewed": {"skewness": -2, "kurtosis": 6}}.
    missing_rate : float or dict
        As for `simulate_data`. The option `missing` says how the model is then fitted.
    standardized : bool
        Add rows for the standardized (std.all) values, named as in "std(f=~y1)".
    replications : int
        Data sets in each cell. A slow estimator can be given a number of its own, among its options.
    seed : int, optional
        The same seed gives the same table, whatever `n_jobs` is.
    type : {"sem", "cfa", "growth", "lavaan"}
        Whose defaults to fit the model with.
    trim, se_limit, acceptable_only, level
        How to summarize; see `Study.summarize`. Intervals other than Wald's are computed at this level alone.
    n_jobs : int, optional
        Worker processes, or -1 for all. Inside `joblib.parallel_config`, its backend does the work.
    checkpoint : path, optional
        A file that keeps finished work. The same call resumes from it.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    Study
        A DataFrame with a row for each cell, estimator and parameter.

    Notes
    -----
    The other keyword arguments are options of `sem` that all estimators share.
    """
    # joblib, tqdm and sqlite3 would slow down every `import lavpy`.
    from lavpy.simulation.checkpoint import Checkpoint
    from lavpy.simulation.runner import run_study

    if unknown := [name for name in without_unused(options) if name not in OPTIONS]:
        check_option_names("study", unknown, [*inspect.signature(study).parameters])
    rules = check_rules(trim, se_limit, acceptable_only, level)
    named = population if isinstance(population, Mapping) else {"": population}
    size = sample_size(n, n_clusters)
    populations = {
        str(name): with_clusters(population_of(given), cluster_size, size).incomplete(missing_rate)
        for name, given in named.items()
    }
    if estimators is _USUAL_ESTIMATORS:
        estimators = _usual_estimators(options, populations.values())
    function, by_estimator = choice("type", type, FUNCTIONS), options_by_estimator(estimators, options)
    counts = {
        name: whole_number("replications", settings.pop("replications", replications), 1)
        for name, settings in by_estimator.items()
    }
    shapes, sizes = _shapes(distributions), list(dict.fromkeys(size.numbers(2)))
    cells = {
        Cell(name, distribution, number): shaped
        for name, unshaped in populations.items()
        for distribution, shaped in ((key, unshaped.shaped(*shape)) for key, shape in shapes.items())
        for number in sizes
    }
    if not cells:
        raise OptionError("A study needs at least one population, distribution and sample size.")
    _check_same_groups(populations)
    standardized = flag("standardized", standardized)
    analyses = {
        name: analysis_of(function, model, settings, list(populations.values()), standardized, rules["level"])
        for name, settings in by_estimator.items()
    }
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    truths = _truths(cells, analyses)
    analyses = {
        label: analysis.with_truths({cell.population: truths[cell, label] for cell in cells})
        for label, analysis in analyses.items()
    }
    design: dict[str, Any] = {
        "population": {name: describe_population(p) for name, p in populations.items()},
        "model": {label: describe_model(analysis.table) for label, analysis in analyses.items()},
        "estimators": {label: _settings(analysis) for label, analysis in analyses.items()},
        "tests": {
            label: [analysis.method.test, *analysis.method.further_tests[:1]] for label, analysis in analyses.items()
        },
        "distributions": shapes,
        "missing_rate": {name: p.gaps for name, p in populations.items() if p.gaps} or None,
        "standardized": standardized or None,
        size.argument: sorted(sizes),
        "replications": counts,
        "rules": TABLE_RULES,
        "seed": fresh_seed() if seed is None else whole_number("seed", seed, 0),
    }
    parameters = {label: analysis.parameters for label, analysis in analyses.items()}
    store = None if checkpoint is None else Checkpoint(_checkpoint_path(checkpoint, analyses), parameters)
    if store:
        design = store.open(design, adopt_seed=seed is None)
    progress = flag("progress", progress)
    records = run_study(cells, analyses, counts, design["seed"], n_jobs=n_jobs, checkpoint=store, progress=progress)
    runs = [
        {"keys": (*cell, label)} | _run(analyses[label], cells[cell], truths[cell, label], as_columns(array))
        for cell, by_label in records.items()
        for label, array in by_label.items()
    ]
    return study_of(runs, rules)


def _usual_estimators(options: Mapping[str, Any], populations: Iterable[Population]) -> Sequence[str]:
    if options.get("sam_method"):
        return "SAM"
    has_items = options.get("ordered") is not False and any(population.n_thresholds for population in populations)
    return "WLSMV" if has_items else _USUAL_ESTIMATORS


def _check_same_groups(populations: Mapping[str, Population]) -> None:
    first, *later = (population.labels for population in populations.values())
    if any(labels != first for labels in later):
        raise ModelError(
            "One model is fitted to all populations, so they must have the same groups, in the same order."
        )
    if len({population.has_levels for population in populations.values()}) > 1:
        raise ModelError("One model is fitted to all populations, so all of them must have two levels, or none.")


def _truths(cells: Mapping[Cell, Population], analyses: Mapping[str, Analysis]) -> dict[tuple[Cell, str], Floats]:
    computed: dict[tuple[str, ...], Floats] = {}
    truths, least = {}, min(cell.n for cell in cells)
    for (cell, population), (label, analysis) in product(cells.items(), analyses.items()):
        distribution = cell.distribution if involves_products(analysis, population) else ""
        key = cell.population, label, distribution
        if key not in computed:
            computed[key] = truth_of(analysis, population, least)
        truths[cell, label] = computed[key]
    return truths


def _run(analysis: Analysis, population: Population, true: Floats, records: Mapping[str, Floats]) -> dict[str, Any]:
    """What a study stores of one cell and estimator. Thresholds that only other populations have are left out."""
    rows, counts = dict(enumerate(analysis.table.rows)), population.n_thresholds
    positions = [position for places in analysis.positions.values() for position in places]
    thresholds = {i: row for i, position in enumerate(positions) if (row := rows.get(position)) and row.op == "|"}
    absent = {i for i, row in thresholds.items() if int(row.rhs[1:]) > counts[row.lhs]}
    kept = [i for i in range(len(positions)) if i not in absent]
    return {
        "parameters": [analysis.parameters[i] for i in kept],
        "n_raw": sum(i < len(analysis.positions["raw"]) for i in kept),
        "thresholds": [place for place, i in enumerate(kept) if i in thresholds],
        "level": analysis.level,
        "true": true[kept],
        "records": {name: values if values.ndim == 1 else values[:, kept] for name, values in records.items()},
    }


def _shapes(distributions: object) -> dict[str, list[Any]]:
    shapes = {"normal": {}} if distributions is None else distributions
    if not isinstance(shapes, Mapping) or not all(
        isinstance(shape, Mapping) and set(shape) <= {"skewness", "kurtosis"} for shape in shapes.values()
    ):
        raise OptionError('distributions must look like {"normal": {}, "skewed": {"skewness": -2, "kurtosis": 6}}.')
    return {str(name): [shape.get("skewness", 0.0), shape.get("kurtosis", 0.0)] for name, shape in shapes.items()}


def _settings(analysis: Analysis) -> dict[str, Any]:
    """What identifies an estimator in a checkpoint."""
    method, design = analysis.method, analysis.specification.design
    settings = {name: getattr(method, name) for name in ("estimator", "se", "information", "wishart")}
    return settings | {
        "penalty": method.tuning.penalty,
        "bootstrap": method.tuning.bootstrap,
        "bounds": analysis.specification.bounds,
        # None, like an absent entry, stands for the default, which is all that older checkpoints could have.
        "missing": None if design.missing == "listwise" else design.missing,
        "cluster": design.cluster is not None or None,
        "small_sample": method.small_sample or None,
        "intervals": None if method.intervals == "wald" else method.intervals,
        "level": analysis.level,
        "sam": method.sam and repr(method.sam),
    }


def _checkpoint_path(checkpoint: object, analyses: Mapping[str, Analysis]) -> Path:
    if not isinstance(checkpoint, str | os.PathLike):
        raise OptionError(f"checkpoint must be the path of a file, not {checkpoint!r}.")
    if any(callable(analysis.method.tuning.penalty) for analysis in analyses.values()):
        raise CombinationError(
            "A checkpoint cannot tell whether a penalty function has changed, so the two cannot be combined."
        )
    return user_path(checkpoint)

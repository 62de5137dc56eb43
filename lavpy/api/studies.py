"""`simulate_data` and `study`: data from a known model, and estimators' performance on many such data sets."""

import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Unpack

import numpy as np
import pandas as pd

from lavpy.errors import ModelError, NotSupportedError, OptionError, listing
from lavpy.inference.rotated import as_rotated
from lavpy.model.constraints import compile_constraints
from lavpy.options.compatibility import check_compatibility
from lavpy.options.declared import FUNCTIONS, OPTIONS, EqualityOptions, StudyOptions
from lavpy.options.documentation import shows_options
from lavpy.options.methods import choose_method
from lavpy.options.resolve import defaults_of, options_by_estimator, resolve_options
from lavpy.options.values import choice, flag, whole_number
from lavpy.partable.cautions import warn_of_surprising_defaults
from lavpy.partable.names import check_names
from lavpy.pipeline.model_table import read_model
from lavpy.pipeline.request import fresh_seed
from lavpy.results.fit import Fit, solution_of
from lavpy.results.study import Study, check_rules, study_of
from lavpy.simulation.analysis import Analysis
from lavpy.simulation.designs import describe_model, describe_population
from lavpy.simulation.exact import draw_exactly
from lavpy.simulation.missingness import MissingRate
from lavpy.simulation.population import Population
from lavpy.simulation.records import Cell, as_columns
from lavpy.simulation.subpopulation import Shape
from lavpy.simulation.truth import true_values

_NOT_FOR_STUDIES = (
    "sample_cov",
    "sample_mean",
    "sample_nobs",
    "std_ov",
    "seed",
    "ordered",
    "na_values",
    "group",
    "group_label",
    "cluster",
    "sampling_weights",
    "mimic",
    "start",
)


class _Options(StudyOptions, EqualityOptions, total=False):
    """Of the options about data, a study takes only this one."""

    missing: Annotated[str, OPTIONS["missing"]]


def simulate_data(
    model: str | Fit,
    n: int | Sequence[int] = 500,
    *,
    seed: int | None = None,
    skewness: Shape = 0.0,
    kurtosis: Shape = 0.0,
    missing_rate: MissingRate = 0.0,
    empirical: bool = False,
) -> pd.DataFrame:
    """Draw cases from a population model.

    Parameters
    ----------
    model : str or Fit
        Model text with a value for each parameter (variances are 1 unless given), or a fit, whose estimates are used.
        Several groups come from `group:` blocks, `c(...)` values or the fit. Their labels go in the fit's grouping
        column, or else in "group".
    n : int or list
        The number of cases in each group, or a list with a number for each.
    seed : int, optional
        The same seed gives the same data.
    skewness, kurtosis : float or dict
        Skewness and excess kurtosis of all factors and errors, or of those of the variables named.
    missing_rate : float or dict
        The probability that a value is missing, for all variables or for those named. A pair, as in
        {"y": (0.3, "x")}, makes it rise with another variable: y is then missing at random given x.
    empirical : bool
        Make each group's sample means and covariances (with the divisor n) exactly the population's.

    Examples
    --------
    >>> import lavpy
    >>> lavpy.simulate_data("f =~ 1*y1 + 0.7*y2 + 0.6*y3", n=50, seed=1, skewness=-2, kurtosis=6).shape
    (50, 3)
    """
    population = _population(model).shaped(skewness, kurtosis).incomplete(missing_rate)
    random = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    n_groups = len(population.groups)
    sizes = _sizes(n, 1) if _is_list(n) else _sizes(n, 1) * n_groups
    if len(sizes) != n_groups:
        raise OptionError(f"n must be one number, or one for each of the population's {n_groups} groups, not {n!r}.")
    is_exact = flag("empirical", empirical)
    frame = population.frame(draw_exactly(population, sizes, random) if is_exact else population.draw(sizes, random))
    if n_groups > 1:
        column = (model.inspect("group") if isinstance(model, Fit) else None) or "group"
        if column in frame:
            raise ModelError(f"The column '{column}' holds the groups' labels, so no variable can have that name.")
        frame[column] = np.repeat(population.labels, sizes)
    return frame


@shows_options(_Options, defaults_of("sem"))
def study(
    population: str | Fit | Mapping[str, str | Fit],
    model: str | pd.DataFrame,
    *,
    n: int | Sequence[int],
    estimators: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("ML", "eRBM", "iRBM"),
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
    estimators : list or dict
        Estimators' names, or a dict from a name to the options that set it apart.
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

    rules = check_rules(trim, se_limit, acceptable_only, level)
    function, by_estimator = choice("type", type, FUNCTIONS), options_by_estimator(estimators, options)
    counts = {
        name: whole_number("replications", own.pop("replications", replications), 1)
        for name, own in by_estimator.items()
    }
    named = population if isinstance(population, Mapping) else {"": population}
    populations = {str(name): _population(given).incomplete(missing_rate) for name, given in named.items()}
    shapes, sizes = _shapes(distributions), list(dict.fromkeys(_sizes(n, 2)))
    cells = {
        Cell(name, distribution, size): shaped
        for name, unshaped in populations.items()
        for distribution, shaped in ((key, unshaped.shaped(*shape)) for key, shape in shapes.items())
        for size in sizes
    }
    if not cells:
        raise OptionError("A study needs at least one population, distribution and sample size.")
    labels, standardized = _shared_labels(populations), flag("standardized", standardized)
    analyses = {
        name: _analysis(function, model, own, labels, standardized, rules["level"])
        for name, own in by_estimator.items()
    }
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    truths = {
        (name, label): _truth(a, p, min(sizes)) for name, p in populations.items() for label, a in analyses.items()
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
        "n": sorted(sizes),
        "replications": counts,
        "seed": fresh_seed() if seed is None else whole_number("seed", seed, 0),
    }
    parameters = {label: analysis.parameters for label, analysis in analyses.items()}
    store = None if checkpoint is None else Checkpoint(_checkpoint_path(checkpoint, analyses), parameters)
    if store:
        design = store.open(design, adopt_seed=seed is None)
    progress = flag("progress", progress)
    records = run_study(cells, analyses, counts, design["seed"], n_jobs=n_jobs, checkpoint=store, progress=progress)
    runs = [
        {
            "keys": (*cell, label),
            "parameters": parameters[label],
            "n_raw": len(analyses[label].positions["raw"]),
            "level": analyses[label].level,
            "true": truths[cell.population, label],
            "records": as_columns(found),
        }
        for cell, by_label in records.items()
        for label, found in by_label.items()
    ]
    return study_of(runs, rules)


def _population(model: object) -> Population:
    if isinstance(model, str):
        return Population.from_text(model)
    if not isinstance(model, Fit):
        raise ModelError(f"A population must be model text or a fit, not {type(model).__name__}.")
    if not model.converged:
        raise ModelError("This fit did not converge, so it has no estimates to simulate from.")
    solution, sample = as_rotated(solution_of(model)), solution_of(model).problem.sample
    if sample.design.categories:
        raise NotSupportedError("Simulating from a fit with ordinal data is not supported yet.")
    if any(roles.auxiliary for roles in solution.model.table.roles):
        raise NotSupportedError("Simulating from a fit with aux is not supported yet. Fit the model without it.")
    labels = [group.label for group in sample.groups]
    return Population.from_estimates(solution.model, solution.theta, labels, sample.descriptives)


def _is_list(n: object) -> bool:
    return isinstance(n, Iterable) and not isinstance(n, str)


def _sizes(n: Any, least: int) -> list[int]:
    return [whole_number("n", size, least) for size in (n if _is_list(n) else [n])]


def _shared_labels(populations: Mapping[str, Population]) -> tuple[str, ...]:
    first, *others = (population.labels for population in populations.values())
    if any(labels != first for labels in others):
        raise ModelError(
            "One model is fitted to all populations, so they must have the same groups, in the same order."
        )
    return first


def _analysis(
    function: str, model: object, options: dict[str, Any], labels: tuple[str, ...], standardized: bool, level: float
) -> Analysis:
    if unusable := [name for name in options if name in _NOT_FOR_STUDIES]:
        raise OptionError(f"A study cannot use the option {listing(unusable)}.")
    settings = resolve_options(function, options)
    method = choose_method(settings)
    if settings["group_equal"] and len(labels) == 1:
        raise OptionError("group_equal needs a population with several groups. Write 'group:' blocks or c(...) values.")
    table = read_model(model, settings, method, labels)
    if table.is_exploratory:
        raise NotSupportedError("A study cannot use a model with efa() blocks yet.")
    if method.se == "none":
        raise OptionError("A study cannot use se='none': it needs standard errors to tell which fits are acceptable.")
    if table.has_composites:
        raise NotSupportedError("A study cannot use a model with composites ('<~') yet.")
    if any(row.op == "|" for row in table.rows):
        raise NotSupportedError("A study cannot use a model with ordinal variables yet.")
    if len(table.groups) != len(labels):
        raise ModelError(f"The parameter table has {len(table.groups)} groups, but the population has {len(labels)}.")
    check_compatibility(settings, method, False, compile_constraints(table, np.ones(table.n_free))[0])
    warn_of_surprising_defaults(table)
    own_level = None if method.intervals == "wald" else level
    return Analysis(
        table, str(settings["bounds"]), settings["std_lv"], method, settings["missing"], standardized, own_level
    )


def _shapes(distributions: object) -> dict[str, list[Any]]:
    shapes = {"normal": {}} if distributions is None else distributions
    if not isinstance(shapes, Mapping) or not all(
        isinstance(shape, Mapping) and set(shape) <= {"skewness", "kurtosis"} for shape in shapes.values()
    ):
        raise OptionError('distributions must look like {"normal": {}, "skewed": {"skewness": -2, "kurtosis": 6}}.')
    return {str(name): [shape.get("skewness", 0.0), shape.get("kurtosis", 0.0)] for name, shape in shapes.items()}


def _truth(analysis: Analysis, population: Population, n: int) -> Any:
    """The true values. Compiling the model for one data set raises the errors that every data set would."""
    check_names(analysis.table, population.names, "the population model")
    for label, group, roles in zip(population.labels, population.groups, analysis.table.roles, strict=True):
        if absent := [part for name in roles.observed for part in name.split(":") if part not in group.names]:
            raise ModelError(f"The model has {listing(absent)} in group '{label}', but the population does not.")
    complete = population.incomplete(0.0).draw([n] * len(population.groups), np.random.default_rng(0))
    example = analysis.problem(population, complete)
    if (correction := analysis.method.correction) and correction.check:
        correction.check(example.model)
    return true_values(analysis, population, example.model)


def _settings(analysis: Analysis) -> dict[str, Any]:
    """What identifies an estimator in a checkpoint."""
    method = analysis.method
    settings = {name: getattr(method, name) for name in ("estimator", "se", "information", "wishart")}
    return settings | {
        "penalty": method.tuning.penalty,
        "bootstrap": method.tuning.bootstrap,
        "bounds": analysis.bounds,
        # None, like an absent entry, stands for the default, which is all that older checkpoints could have.
        "missing": None if analysis.missing == "listwise" else analysis.missing,
        "small_sample": method.small_sample or None,
        "intervals": None if method.intervals == "wald" else method.intervals,
        "level": analysis.level,
    }


def _checkpoint_path(checkpoint: object, analyses: Mapping[str, Analysis]) -> Path:
    if not isinstance(checkpoint, str | os.PathLike):
        raise OptionError(f"checkpoint must be the path of a file, not {checkpoint!r}.")
    if any(callable(analysis.method.tuning.penalty) for analysis in analyses.values()):
        raise OptionError(
            "A checkpoint cannot tell whether a penalty function has changed, so the two cannot be combined."
        )
    return Path(checkpoint)

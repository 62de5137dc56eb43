"""`simulate_data` and `study`: data from a known model, and estimators' performance on many such data sets."""

import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from lavpy.errors import ModelError, NotSupportedError, OptionError, listing
from lavpy.model.constraints import compile_constraints
from lavpy.options.compatibility import check_compatibility
from lavpy.options.declared import FUNCTIONS, StudyOptions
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
from lavpy.simulation.designs import describe_model
from lavpy.simulation.population import Population, Shape
from lavpy.simulation.records import Cell, as_columns
from lavpy.simulation.truth import true_values

_NOT_FOR_STUDIES = (
    "sample_cov",
    "sample_mean",
    "sample_nobs",
    "std_ov",
    "test",
    "seed",
    "missing",
    "ordered",
    "na_values",
    "group",
    "cluster",
    "sampling_weights",
)


def simulate_data(
    model: str | Fit, n: int = 500, *, seed: int | None = None, skewness: Shape = 0.0, kurtosis: Shape = 0.0
) -> pd.DataFrame:
    """Draw cases from a population model.

    Parameters
    ----------
    model : str or Fit
        Model text with a value for each parameter (variances are 1 unless given), or a fit, whose estimates are used.
    n : int
        The number of cases.
    seed : int, optional
        The same seed gives the same data.
    skewness, kurtosis : float or dict
        Skewness and excess kurtosis of all factors and errors, or of those of the variables named.

    Examples
    --------
    >>> import lavpy
    >>> lavpy.simulate_data("f =~ 1*y1 + 0.7*y2 + 0.6*y3", n=50, seed=1, skewness=-2, kurtosis=6).shape
    (50, 3)
    """
    population = _population(model).shaped(skewness, kurtosis)
    random = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    frame = pd.DataFrame(population.draw(whole_number("n", n, 1), random), columns=list(population.names))
    return frame[[name for name in population.names if ":" not in name]]


@shows_options(StudyOptions, defaults_of("sem"))
def study(
    population: str | Fit | Mapping[str, str | Fit],
    model: str | pd.DataFrame,
    *,
    n: int | Sequence[int],
    estimators: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("ML", "eRBM", "iRBM"),
    distributions: Mapping[str, Mapping[str, Shape]] | None = None,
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
    **options: Unpack[StudyOptions],
) -> Study:
    """Run a Monte Carlo study over every combination of population, distribution and sample size.

    Parameters
    ----------
    population : str, Fit or dict
        As for `simulate_data`, or several under their names.
    model : str or DataFrame
        The model to fit to each data set.
    n : int or list
        Sample sizes.
    estimators : list or dict
        Estimators' names, or a dict from a name to the options that set it apart.
    distributions : dict, optional
        From a name to `skewness` and `kurtosis`, such as {"normal": {}, "skewed": {"skewness": -2, "kurtosis": 6}}.
    replications : int
        Data sets in each cell. A slow estimator can be given a number of its own, among its options.
    seed : int, optional
        The same seed gives the same table, whatever `n_jobs` is.
    type : {"sem", "cfa", "growth", "lavaan"}
        Whose defaults to fit the model with.
    trim, se_limit, acceptable_only, level
        How to summarize; see `Study.summarize`.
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
    analyses = {name: _analysis(function, model, own) for name, own in by_estimator.items()}
    named = population if isinstance(population, Mapping) else {"": population}
    populations = {str(name): _population(given) for name, given in named.items()}
    shapes = _shapes(distributions)
    sizes = list(
        dict.fromkeys(
            whole_number("n", size, 2) for size in (n if isinstance(n, Iterable) and not isinstance(n, str) else [n])
        )
    )
    cells = {
        Cell(name, distribution, size): shaped
        for name, unshaped in populations.items()
        for distribution, shaped in ((key, unshaped.shaped(*shape)) for key, shape in shapes.items())
        for size in sizes
    }
    if not cells:
        raise OptionError("A study needs at least one population, distribution and sample size.")
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    truths = {
        (name, label): _truth(a, p, min(sizes)) for name, p in populations.items() for label, a in analyses.items()
    }
    design: dict[str, Any] = {
        "population": {name: sorted(p.values.items()) for name, p in populations.items()},
        "model": {label: describe_model(analysis.table) for label, analysis in analyses.items()},
        "estimators": {label: _settings(analysis) for label, analysis in analyses.items()},
        "distributions": shapes,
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
    solution, sample = solution_of(model), solution_of(model).problem.sample
    if len(sample.groups) > 1 or sample.design.categories:
        raise NotSupportedError("Simulating from a fit with several groups or ordinal data is not supported yet.")
    return Population.from_estimates(solution.model, solution.theta, sample.descriptives[0].mean)


def _analysis(function: str, model: object, options: dict[str, Any]) -> Analysis:
    if unusable := [name for name in options if name in _NOT_FOR_STUDIES]:
        raise OptionError(f"A study cannot use the option {listing(unusable)}.")
    settings = resolve_options(function, options)
    method = choose_method(settings)
    table = read_model(model, settings, method)
    if method.se == "none":
        raise OptionError("A study cannot use se='none': it needs standard errors to tell which fits are acceptable.")
    if len(table.groups) > 1 or any(row.op == "|" for row in table.rows):
        raise NotSupportedError("A study cannot use a model with several groups or ordinal variables yet.")
    check_compatibility(settings, method, False, compile_constraints(table, np.ones(table.n_free))[0])
    warn_of_surprising_defaults(table)
    return Analysis(table, str(settings["bounds"]), settings["std_lv"], method)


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
    example = analysis.problem(population, population.draw(n, np.random.default_rng(0)))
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
    }


def _checkpoint_path(checkpoint: object, analyses: Mapping[str, Analysis]) -> Path:
    if not isinstance(checkpoint, str | os.PathLike):
        raise OptionError(f"checkpoint must be the path of a file, not {checkpoint!r}.")
    if any(callable(analysis.method.tuning.penalty) for analysis in analyses.values()):
        raise OptionError(
            "A checkpoint cannot tell whether a penalty function has changed, so the two cannot be combined."
        )
    return Path(checkpoint)

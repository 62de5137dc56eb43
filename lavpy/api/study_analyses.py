"""A study's model and one estimator's options → its analysis, checked against the populations."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from lavpy.errors import ModelError, NotSupportedError, OptionError, did_you_mean, listing, quietly, sentences, warn
from lavpy.kinds.ordinal.group import OrdinalGroup
from lavpy.options.declared import FitOptions
from lavpy.options.methods import choose_method
from lavpy.options.resolve import resolve_options
from lavpy.partable.auxiliary import without_auxiliary
from lavpy.partable.cautions import warn_of_surprising_defaults
from lavpy.partable.names import check_names
from lavpy.pipeline.collinear import collinear_covariates
from lavpy.pipeline.model_table import is_two_level, read_model
from lavpy.pipeline.ordinal_variables import only_predicts, variables_of
from lavpy.pipeline.specifying import specify
from lavpy.populations.clusters import TwoLevels
from lavpy.populations.population import Population
from lavpy.simulation.analysis import Analysis
from lavpy.simulation.categories import Items
from lavpy.simulation.moments import population_problem
from lavpy.simulation.truth import involves_products, true_values
from lavpy.support.arrays import Floats

_NOT_FOR_STUDIES = (
    "sample_cov",
    "sample_mean",
    "sample_nobs",
    "std_ov",
    "seed",
    "na_values",
    "group",
    "group_label",
    "sampling_weights",
    "mimic",
    "start",
)


def analysis_of(
    function: str,
    model: object,
    options: dict[str, Any],
    populations: Sequence[Population],
    standardized: bool,
    level: float,
) -> Analysis:
    has_clusters = all(population.has_levels for population in populations)
    if unusable := [name for name in options if name in _NOT_FOR_STUDIES]:
        raise OptionError(f"A study cannot use the option {listing(unusable)}.")
    if not has_clusters and (is_two_level(model) or options.get("cluster") is not None):
        wanted = "A two-level model" if is_two_level(model) else "cluster"
        raise ModelError(f"{wanted} needs populations with clusters. Give each 'level: 1' and 'level: 2' blocks.")
    settings = resolve_options(function, {"cluster": "cluster" if has_clusters else None} | options)
    labels = populations[0].labels
    if settings["group_equal"] and len(labels) == 1:
        raise OptionError("group_equal needs a population with several groups. Write 'group:' blocks or c(...) values.")
    counts = _ordinal_items(model, settings, populations)
    categories = {name: list(range(1, count + 2)) for name, count in counts.items()}
    specification = specify(model, settings, options, labels, categories)
    method = specification.method
    if specification.rotation is not None:
        raise NotSupportedError("A study cannot use a model with efa() blocks yet.")
    if method.se == "none":
        raise OptionError("A study cannot use se='none': it needs standard errors to tell which fits are acceptable.")
    warn_of_surprising_defaults(specification.table)
    items = Items(counts, partial(read_model, model, settings, method, labels)) if counts else None
    return Analysis(specification, standardized, None if method.intervals == "wald" else level, items)


def _ordinal_items(model: object, settings: FitOptions, populations: Sequence[Population]) -> dict[str, int]:
    """The variables to treat as ordinal, with the most thresholds that each has in any population."""
    ordered, available = settings["ordered"], [population.n_thresholds for population in populations]
    roles, with_thresholds = variables_of(model, populations[0].labels)
    observed = dict.fromkeys(name for of_block in roles for name in of_block.observed)
    modelled = [name for name in observed if not all(only_predicts(name, of_block) for of_block in roles)]
    if isinstance(ordered, bool):
        declared = modelled if ordered else []
    elif ordered is None:  # ML and GLS know only numbers
        takes_items = choose_method(settings, OrdinalGroup).discrepancy.name not in ("ML", "GLS")
        declared = [name for counts in available for name in counts if takes_items]
    else:
        declared = list(ordered)
    names = [name for name in observed if name in with_thresholds or (name in declared and name in modelled)]
    for population, counts in zip(populations, available, strict=True):
        if continuous := [name for name in (*names, *declared) if name not in counts]:
            first = continuous[0]
            advice = did_you_mean(first, counts) if first not in population.names else ""
            raise ModelError(
                sentences(
                    f"'{first}' is to be fitted as ordinal, but a population gives it no thresholds.",
                    advice or f"Write them as in '{first} | -0.5*t1 + 0.5*t2'.",
                )
            )
    if as_numbers := [name for name in observed if name not in names and any(name in counts for counts in available)]:
        warn(
            f"The ordinal {listing(as_numbers)} is analysed as a number. The true values are those of its latent "
            "response, so the bias includes the change of scale. Compare standardized values (standardized=True)."
        )
    return {name: max(counts[name] for counts in available) for name in names}


def truth_of(analysis: Analysis, population: Population, n: int) -> Floats:
    """The true values. Compiling the model for one data set raises the errors that every data set would."""
    check_names(analysis.table, population.names, "the population model")
    for block in analysis.table.blocks:
        label, group = population.labels[block.group - 1], population.groups[block.group - 1]
        if absent := [part for name in block.roles.observed for part in name.split(":") if part not in group.names]:
            raise ModelError(f"The model has {listing(absent)} in group '{label}', but the population does not.")
    if population.has_levels:
        _check_clusters(analysis, population, n)
    analysis = analysis.specified(table=without_auxiliary(analysis.table))  # auxiliary variables change no true value
    if population.n_thresholds:  # a few cases may fail by chance, with an empty category
        example = population_problem(analysis, population)
    else:
        normal = population.incomplete(0.0).shaped(0.0, 0.0)
        complete = normal.draw([n] * len(population.groups), np.random.default_rng(0))
        with quietly() if population.has_levels else nullcontext():  # few clusters draw warnings by chance
            example = analysis.problem(population, complete)
    if (correction := analysis.method.correction) and correction.check:
        correction.check(example.model)
    if names := collinear_covariates(example, analysis.method):
        warn(
            f"The covariates {listing(names)} are so nearly collinear that most {analysis.method.estimator} fits will "
            "fail. A single fit takes their moments from the sample instead: to study that, pass fixed_x=True."
        )
    return true_values(analysis, population, example)


def _check_clusters(analysis: Analysis, population: Population, n: int) -> None:
    if involves_products(analysis, population):
        raise NotSupportedError("A study cannot combine product terms with a two-level population yet.")
    sizes = (group.sizes[0] for group in population.groups if isinstance(group, TwoLevels))
    if not population.counts_clusters and n <= max(sizes):
        raise OptionError(f"n counts cases, and {n} fill only one cluster. For a number of clusters, pass n_clusters.")

"""Tables about the cases that were used: their values, their gaps and their casewise scores."""

from typing import Any

import numpy as np
import pandas as pd

from lavpy.data.design import label_text
from lavpy.errors import DataError, OptionError
from lavpy.inference.availability import check_available
from lavpy.inference.rotated import as_rotated
from lavpy.inference.single_results import SingleResults
from lavpy.kinds.group import Group
from lavpy.kinds.sample import Sample
from lavpy.numerics.casewise import casewise_scores
from lavpy.pipeline.request import Request
from lavpy.results.blocks import each_group
from lavpy.results.clusters import cluster_score_table
from lavpy.results.estimates import parameter_names


def missing_patterns(sample: Sample) -> Any:
    return each_group(sample, _pattern_table)


def coverage(sample: Sample) -> Any:
    return each_group(sample, _coverage_table)


def _pattern_table(group: Group) -> pd.DataFrame:
    counts, observed = group.missing_patterns()
    return pd.DataFrame(observed, pd.Index(counts, name="cases"), list(group.names))


def _coverage_table(group: Group) -> pd.DataFrame:
    patterns = _pattern_table(group).astype(float)
    counts = patterns.index.to_numpy()
    return (patterns.T * counts).dot(patterns.to_numpy()).set_axis(patterns.columns, axis="columns") / counts.sum()


def case_table(sample: Sample, group: Group, data: pd.DataFrame | None) -> pd.DataFrame:
    """The used cases as they were fitted, in the data's order and under its index. Categories count from 1."""
    if data is None or group.cases is None:
        raise DataError("This model was fitted to sample_cov, so it has no individual cases.")
    order = np.argsort(group.cases.positions)
    is_ordinal = [name in sample.design.categories for name in group.names]
    values = group.with_missing_values()[order] + np.where(is_ordinal, 1, 0)
    return pd.DataFrame(values, data.index[group.cases.positions[order]], list(group.names))


def variable_table(sample: Sample, data: pd.DataFrame | None) -> pd.DataFrame:
    """lavaan's varTable, for the used cases of all groups together."""
    cases = pd.concat([case_table(sample, group, data) for group in sample.groups])
    levels = {**sample.codings, **sample.design.categories}
    kinds = dict.fromkeys(sample.codings, "factor") | dict.fromkeys(sample.design.categories, "ordered")
    numeric = cases.drop(columns=list(levels), errors="ignore")
    columns = {
        "nobs": cases.count(),
        "type": [kinds.get(name, "numeric") for name in cases.columns],
        "exo": [any(name in group.outline.fixed for group in sample.groups) for name in cases.columns],
        "mean": numeric.mean(),
        "var": numeric.var(),
        "nlev": [len(levels.get(name, ())) for name in cases.columns],
        "lnam": ["|".join(map(label_text, levels.get(name, ()))) for name in cases.columns],
    }
    return pd.DataFrame(columns, cases.columns).rename_axis("name").reset_index()


def casewise_score_table(results: SingleResults, request: Request) -> pd.DataFrame:
    check_available(results.solution, "scores()")
    data, problem = request.data, results.solution.problem
    if data is None:
        raise DataError("Casewise scores need the individual cases, but this model was fitted to sample_cov.")
    if not problem.discrepancy.is_likelihood:
        raise OptionError(f"Casewise scores need a likelihood, which estimator='{problem.discrepancy.name}' lacks.")
    if problem.sample.design.missing == "pairwise":
        raise OptionError("Casewise scores need each case's likelihood, which missing='pairwise' lacks.")
    if problem.sample.kind.models_clusters:
        return cluster_score_table(results.solution, data, parameter_names(results))
    positions = np.concatenate([group.cases.positions for group in problem.sample.groups if group.cases])
    order = np.argsort(positions)
    scores = casewise_scores(as_rotated(results.solution).evaluated.likelihood)
    return pd.DataFrame(scores[order], data.index[positions[order]], parameter_names(results))

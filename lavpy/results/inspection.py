"""The parts of a fit under lavInspect's names."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lavpy.errors import (
    DataError,
    ModelError,
    NotSupportedError,
    OptionError,
    did_you_mean,
    listing,
    quietly,
    sentences,
)
from lavpy.inference import inspection
from lavpy.inference.availability import check_available
from lavpy.inference.residuals import residuals
from lavpy.inference.rotated import as_rotated
from lavpy.inference.single_results import SingleResults
from lavpy.kinds.group import Group
from lavpy.kinds.tables import Labelled, MomentTables
from lavpy.model.reporting import Scaling
from lavpy.pipeline.copies import detached
from lavpy.pipeline.request import Request
from lavpy.results import cases, estimates
from lavpy.results.blocks import by_block, by_group, each_group
from lavpy.results.clusters import cluster_sizes, intraclass_correlations
from lavpy.results.draws import refit_table
from lavpy.results.estimates import parameter_names
from lavpy.results.modifications import modification_table, selected_rows
from lavpy.results.moments import as_pandas, matrices, moments_by_block
from lavpy.results.scalings import STANDARDIZATIONS, warn_if_same_as_std_all
from lavpy.results.solved import used_options, valid_solution
from lavpy.support.arrays import Floats

Parts = dict[str, Callable[[], Any]]

_MATRICES = ("lambda", "psi", "beta", "nu", "alpha", "tau")
_SYNONYMS = {
    "est": "estimates coef coefficients parameters parameter.estimates parameter.values x",
    "std.all": "std standardized",
    "se": "std.err standard.errors",
    "se.std": "std.se",
    "start": "starting.values",
    "theta": "mm.theta theta.cov",
    **{name: f"mm.{name}" for name in _MATRICES},
    "sampstat": "obs observed samp sample samplestatistics sampstat.h1 h1",
    "sampstat.std": "obs.std observed.std samp.std sample.std samplestatistics.std",
    "implied": "fitted expected exp",
    "resid": "res residual residuals",
    "cov.lv": "veta",
    "mean.lv": "eeta",
    "cov.ov": "sigma sigma.hat",
    "mean.ov": "mu mu.hat",
    "th": "thresholds",
    "rsquare": "r2 r-square",
    "patterns": "pattern",
    "information.first.order": "first.order",
    "vcov.std.all": "vcov.std standardized.vcov",
    "vcov.def.std.all": "vcov.def.std",
    "boot": "bootstrap coef.boot",
    "fit": "fitmeasures fit.measures fit.indices",
    "mi": "modindices modification.indices",
    "post.check": "post",
}
_ALIASES = {alias: name for name, aliases in _SYNONYMS.items() for alias in aliases.split()}


def inspect(results: SingleResults, request: Request, what: str) -> Any:
    parts, name = inspectable_parts(results, request), str(what).lower().replace("_", ".")
    if (name := _ALIASES.get(name, name)) not in parts:
        raise OptionError(
            sentences(
                f"There is no {what!r} to inspect.",
                did_you_mean(name, parts),
                f"The choices are {listing(parts, len(parts))}.",
            )
        )
    if name.endswith("std.nox"):
        warn_if_same_as_std_all(results.table, "std.nox")
    return parts[name]()


def inspectable_parts(results: SingleResults, request: Request) -> Parts:
    """The function that computes each part, by its name."""
    return {
        **_matrix_parts(results),
        **_moment_parts(results, request),
        **_data_parts(results, request),
        **_estimation_parts(results, request),
        "mi": lambda: selected_rows(modification_table(results)),
    }


def _matrix_parts(results: SingleResults) -> Parts:
    rows = results.table.rows
    return {
        "est": lambda: _in_matrices(results, results.values()),
        **{kind: partial(_standardized_matrices, results, kind) for kind in STANDARDIZATIONS},
        "se": lambda: _in_matrices(results, results.standard_errors(), unit=0.0),
        "se.std": lambda: _in_matrices(results, results.standard_errors("std.all"), unit=0.0),
        "start": lambda: _in_matrices(results, results.limits()["start"]),
        "free": lambda: _in_matrices(results, np.array([row.free for row in rows]), unit=0.0, dtype=int),
        "partable": lambda: _in_matrices(results, np.arange(1, len(rows) + 1, dtype=float), unit=0.0, dtype=int),
        **{name: partial(by_block, results, partial(_matrix, results, name)) for name in _MATRICES},
    }


def _standardized_matrices(results: SingleResults, scaling: Scaling) -> Any:
    return _in_matrices(results, results.values(scaling))


def _in_matrices(results: SingleResults, values: Floats, unit: float = 1.0, dtype: type = float) -> Any:
    return by_block(
        results, lambda block: {name: m.astype(dtype) for name, m in _matrices(results, block, values, unit).items()}
    )


def _matrices(results: SingleResults, block: int, values: Floats, unit: float = 1.0) -> dict[str, pd.DataFrame]:
    conditional = inspection.is_conditional(results.solution, block)
    lisrel = matrices(results.solution.model, block, values, unit=unit, conditional=conditional)
    if "delta" in lisrel:  # lavaan lists the continuous variables too
        lisrel["delta"] = lisrel["delta"].reindex(lisrel["theta"].index, fill_value=unit)
    return lisrel


def _matrix(results: SingleResults, name: str, block: int) -> pd.DataFrame:
    lisrel = _matrices(results, block, results.values())
    if name not in lisrel:
        raise ModelError(f"This model has no matrix '{name}', only {listing(lisrel, len(lisrel))}.")
    return lisrel[name]


def _moment_parts(results: SingleResults, request: Request) -> Parts:
    solution = results.solution
    groups = solution.problem.sample.groups

    def observed(group: int) -> MomentTables:
        return inspection.under_lavaans_names(groups[group], groups[group].tables.observed)

    def of_moments(moments: Callable[[int], MomentTables]) -> Callable[[], Any]:
        return partial(moments_by_block, results, moments)

    def each_block(of_block: Callable[[str, int], Any], kind: str) -> Callable[[], Any]:
        return partial(by_block, results, partial(of_block, kind))

    def correlations(kind: str, block: int) -> pd.DataFrame:
        return _as_correlations(_implied(results, request, "cov", kind, block))

    return {
        "sampstat": of_moments(observed),
        "sampstat.std": partial(moments_by_block, results, observed, inspection.standardized_moments),
        "implied": of_moments(lambda g: inspection.under_lavaans_names(groups[g], solution.group_fits[g].tables)),
        "resid": of_moments(lambda g: inspection.under_lavaans_names(groups[g], residuals(solution, g), False)),
        **{f"cov.{kind}": each_block(partial(_implied, results, request, "cov"), kind) for kind in ("lv", "ov", "all")},
        **{f"cor.{kind}": each_block(correlations, kind) for kind in ("lv", "ov", "all")},
        **{f"mean.{kind}": each_block(partial(_implied, results, request, "mean"), kind) for kind in ("lv", "ov")},
        "theta": each_block(partial(_implied, results, request, "residual"), "ov"),
        "theta.cor": lambda: by_block(
            results, lambda b: _as_correlations(_implied(results, request, "residual", "ov", b))
        ),
        "vy": lambda: by_block(results, partial(_observed_variances, results)),
        "th": lambda: by_group(results.group_labels, [_thresholds(fit.tables) for fit in solution.group_fits]),
        "rsquare": partial(estimates.explained_shares, results),
        "fs.reliability": lambda: by_block(results, partial(_score_reliabilities, results)),
        "fs.determinacy": lambda: by_block(results, lambda block: _score_reliabilities(results, block) ** 0.5),
    }


def _implied(results: SingleResults, request: Request, moment: str, kind: str, block: int) -> Any:
    moments, table = inspection.implied_moments(results.solution, block, kind), results.table
    needs_sample = moment == "mean" and not table.has_means and (kind == "ov" or table.roles[block].covariates)
    if needs_sample and request.data is None and request.options.get("sample_mean") is None:
        raise DataError("This model was fitted to sample_cov without sample_mean, so it implies no means.")
    if kind == "ov" and results.solution.model.templates[block].responses is not None:
        moments |= results.solution.group_fits[table.blocks[block].group - 1].tables
    return as_pandas(moments)[moment]


def _observed_variances(results: SingleResults, block: int) -> "pd.Series[float]":
    cov = inspection.implied_moments(results.solution, block, "ov")["cov"]
    return pd.Series(cov.values.diagonal(), list(cov.rows), copy=True)


def _thresholds(implied: MomentTables) -> Any:
    return as_pandas({"th": Labelled(np.empty(0), [])} | implied)["th"]


def _score_reliabilities(results: SingleResults, block: int) -> "pd.Series[float]":
    if results.solution.model.templates[block].responses is not None:
        raise NotSupportedError(
            "With ordinal data the precision of factor scores differs from case to case. Use predict(se=True)."
        )
    if results.table.has_levels:
        raise NotSupportedError(
            "In a two-level model the precision of factor scores depends on the cluster. Use predict(se=True)."
        )
    reliabilities = inspection.score_reliabilities(valid_solution(results, "factor scores"), block)
    return pd.Series(reliabilities.values, list(reliabilities.rows))


def _data_parts(results: SingleResults, request: Request) -> Parts:
    sample, data, roles = results.solution.problem.sample, request.data, results.table.roles

    def each(of_group: Callable[[Group], Any]) -> Callable[[], Any]:
        return partial(each_group, sample, of_group)

    return {
        "nobs": each(lambda group: group.n),
        "norig": each(lambda group: group.outline.n_total or group.n),
        "ntotal": lambda: sample.n,
        "ngroups": lambda: len(sample.groups),
        "group": lambda: request.options.get("group"),
        "group.label": lambda: [group.label for group in sample.groups if group.label],
        "cluster": lambda: sample.design.cluster,
        "nclusters": each(lambda group: group.cases.n_clusters if group.cases else 0),
        "nlevels": lambda: len(results.level_names),
        "cluster.size": each(partial(cluster_sizes, data, sample.design.cluster)),
        "icc": each(intraclass_correlations),
        "ordered": lambda: list(sample.design.categories),
        "categorical": lambda: bool(sample.design.categories),
        "ov.names": lambda: list(dict.fromkeys(name for block in roles for name in block.observed)),
        "lv.names": lambda: list(dict.fromkeys(name for block in roles for name in block.latent)),
        "data": each(lambda group: cases.case_table(sample, group, data)),
        "case.idx": each(lambda group: cases.case_table(sample, group, data).index),
        "vartable": lambda: cases.variable_table(sample, data),
        "patterns": partial(cases.missing_patterns, sample),
        "coverage": partial(cases.coverage, sample),
    }


def _estimation_parts(results: SingleResults, request: Request) -> Parts:
    solution, table = results.solution, results.table
    return {
        "converged": lambda: results.converged,
        "post.check": lambda: inspection.is_proper(solution),
        "iterations": lambda: solution.estimate.iterations,
        "npar": lambda: len(solution.theta),
        "meanstructure": lambda: table.has_means,
        "fixed.x": lambda: any(row.exo for row in table.rows),
        "parameterization": lambda: _options(results, request)["parameterization"],
        "options": partial(_options, results, request),
        "list": partial(estimates.parameter_table, results),
        "fit": lambda: estimates.chosen_measures(results.measures(), None),
        "boot": partial(refit_table, results),
        "vcov": partial(estimates.covariance_table, results),
        **{f"vcov.{kind}": partial(_vcov_of_rows, results, kind) for kind in STANDARDIZATIONS},
        "vcov.def": partial(_vcov_of_definitions, results, "raw"),
        **{f"vcov.def.{kind}": partial(_vcov_of_definitions, results, kind) for kind in STANDARDIZATIONS},
        "information": partial(_information, results, request, solution.method.information),
        **{
            f"information.{k}": partial(_information, results, request, k)
            for k in ("expected", "observed", "first.order")
        },
        "hessian": partial(_information, results, request, "observed"),
        "gradient": lambda: pd.Series(
            -as_rotated(solution).evaluated.point.score[0] / solution.problem.sample.count, parameter_names(results)
        ),
    }


def _options(results: SingleResults, request: Request) -> dict[str, Any]:
    """The options, with the values that their defaults came to for this fit."""
    with quietly():
        options = used_options(request, results.solution)
    chosen = {name: getattr(results.solution.method, name) for name in ("estimator", "se", "test", "information")}
    return detached({**options, **chosen, "meanstructure": results.table.has_means})


def _vcov_of_rows(results: SingleResults, scaling: Scaling) -> pd.DataFrame:
    """Rows that share a label differ once standardized, so each has its entry and its own name."""
    free = {position: row for position, row in enumerate(results.table.rows) if row.free}
    counts = np.bincount([row.free for row in free.values()])
    names = [row.label if row.label and counts[row.free] == 1 else row.name for row in free.values()]
    positions = np.array(list(free), dtype=np.intp)
    return pd.DataFrame(inspection.reported_vcov(results.solution, scaling, positions), names, names)


def _vcov_of_definitions(results: SingleResults, scaling: Scaling) -> pd.DataFrame:
    names = [str(definition.lhs) for definition in results.table.definitions]
    positions = len(results.table.rows) + np.arange(len(names))
    return pd.DataFrame(inspection.reported_vcov(results.solution, scaling, positions), names, names)


def _information(results: SingleResults, request: Request, kind: str) -> pd.DataFrame:
    check_available(results.solution, "information matrix", "inspecting the information matrix")
    discrepancy, names = results.solution.problem.discrepancy, parameter_names(results)
    if kind != "expected" and not discrepancy.is_likelihood:
        raise OptionError(f"The {kind} information needs a likelihood, which estimator='{discrepancy.name}' lacks.")
    if kind == "first.order" and request.data is None:
        raise DataError("The first.order information needs the cases, but this model was fitted to sample_cov.")
    return pd.DataFrame(inspection.unit_information(as_rotated(results.solution), kind), names, names)


def _as_correlations(cov: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(inspection.correlations(cov.to_numpy()), cov.index, cov.columns)

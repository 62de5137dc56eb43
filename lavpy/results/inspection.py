"""`Inspectable`: the parts of a fit under lavInspect's names."""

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
from lavpy.kinds.group import Group, Labelled, MomentTables
from lavpy.model.reporting import Scaling
from lavpy.pipeline.copies import detached
from lavpy.results import tables
from lavpy.results.levels import cluster_sizes, intraclass_correlations
from lavpy.results.scalings import STANDARDIZATIONS, warn_if_same_as_std_all
from lavpy.results.solved import Solved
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


class Inspectable(Solved):
    """A base of `Fit`."""

    def inspect(self, what: str = "free") -> Any:
        """A part of the fit, under lavInspect's name. Its lists are dicts, matrices DataFrames and vectors Series.

        Parameters
        ----------
        what : str
            Such as "est", "std", "se", "free", "sampstat", "implied", "cov.lv", "cor.lv", "theta", "rsquare",
            "vcov.def", "nobs", "converged" or "vartable". The error for an unknown name lists them all.
        """
        parts, name = self._parts(), str(what).lower().replace("_", ".")
        if (name := _ALIASES.get(name, name)) not in parts:
            raise OptionError(
                sentences(
                    f"There is no {what!r} to inspect.",
                    did_you_mean(name, parts),
                    f"The choices are {listing(parts, len(parts))}.",
                )
            )
        if name.endswith("std.nox"):
            warn_if_same_as_std_all(self._results.table, "std.nox")
        return parts[name]()

    def _parts(self) -> Parts:
        return self._matrix_parts() | self._moment_parts() | self._data_parts() | self._estimation_parts()

    def _matrix_parts(self) -> Parts:
        results, rows = self._results, self._results.table.rows
        return {
            "est": lambda: self._in_matrices(results.values()),
            **{kind: partial(self._standardized_matrices, kind) for kind in STANDARDIZATIONS},
            "se": lambda: self._in_matrices(results.standard_errors(), unit=0.0),
            "se.std": lambda: self._in_matrices(results.standard_errors("std.all"), unit=0.0),
            "start": lambda: self._in_matrices(results.limits()["start"]),
            "free": lambda: self._in_matrices(np.array([row.free for row in rows]), unit=0.0, dtype=int),
            "partable": lambda: self._in_matrices(np.arange(1, len(rows) + 1, dtype=float), unit=0.0, dtype=int),
            **{name: partial(self._by_block, partial(self._matrix, name)) for name in _MATRICES},
        }

    def _standardized_matrices(self, scaling: Scaling) -> Any:
        return self._in_matrices(self._results.values(scaling))

    def _in_matrices(self, values: Floats, unit: float = 1.0, dtype: type = float) -> Any:
        return self._by_block(
            lambda block: {name: m.astype(dtype) for name, m in self._matrices(block, values, unit).items()}
        )

    def _matrices(self, block: int, values: Floats, unit: float = 1.0) -> dict[str, pd.DataFrame]:
        conditional = inspection.is_conditional(self._solution, block)
        found = tables.matrices(self._solution.model, block, values, unit=unit, conditional=conditional)
        if "delta" in found:  # lavaan lists the continuous variables too
            found["delta"] = found["delta"].reindex(found["theta"].index, fill_value=unit)
        return found

    def _matrix(self, name: str, block: int) -> pd.DataFrame:
        found = self._matrices(block, self._results.values())
        if name not in found:
            raise ModelError(f"This model has no matrix '{name}', only {listing(found, len(found))}.")
        return found[name]

    def _moment_parts(self) -> Parts:
        solution = self._solution
        groups = solution.problem.sample.groups

        def observed(group: int) -> MomentTables:
            return inspection.under_lavaans_names(groups[group], groups[group].observed_tables)

        def each_group(moments: Callable[[int], MomentTables]) -> Callable[[], Any]:
            return partial(self._moments_by_block, moments)

        def each_block(of_block: Callable[[str, int], Any], kind: str) -> Callable[[], Any]:
            return partial(self._by_block, partial(of_block, kind))

        def correlations(kind: str, block: int) -> pd.DataFrame:
            return _as_correlations(self._implied("cov", kind, block))

        return {
            "sampstat": each_group(observed),
            "sampstat.std": partial(self._moments_by_block, observed, inspection.standardized_moments),
            "implied": each_group(lambda g: inspection.under_lavaans_names(groups[g], solution.group_fits[g].tables)),
            "resid": each_group(lambda g: inspection.under_lavaans_names(groups[g], residuals(solution, g), False)),
            **{f"cov.{kind}": each_block(partial(self._implied, "cov"), kind) for kind in ("lv", "ov", "all")},
            **{f"cor.{kind}": each_block(correlations, kind) for kind in ("lv", "ov", "all")},
            **{f"mean.{kind}": each_block(partial(self._implied, "mean"), kind) for kind in ("lv", "ov")},
            "theta": each_block(partial(self._implied, "residual"), "ov"),
            "theta.cor": lambda: self._by_block(lambda b: _as_correlations(self._implied("residual", "ov", b))),
            "vy": lambda: self._by_block(self._observed_variances),
            "th": lambda: self._by_group(self._thresholds),
            "rsquare": self.rsquare,
            "fs.reliability": lambda: self._by_block(self._score_reliabilities),
            "fs.determinacy": lambda: self._by_block(lambda block: self._score_reliabilities(block) ** 0.5),
        }

    def _implied(self, moment: str, kind: str, block: int) -> Any:
        moments, table = inspection.implied_moments(self._solution, block, kind), self._results.table
        needs_sample = moment == "mean" and not table.has_means and (kind == "ov" or table.roles[block].covariates)
        if needs_sample and self._request.data is None and self._request.options.get("sample_mean") is None:
            raise DataError("This model was fitted to sample_cov without sample_mean, so it implies no means.")
        if kind == "ov" and self._solution.model.templates[block].responses is not None:
            moments |= self._solution.group_fits[table.blocks[block].group - 1].tables
        return tables.as_pandas(moments)[moment]

    def _observed_variances(self, block: int) -> "pd.Series[float]":
        cov = inspection.implied_moments(self._solution, block, "ov")["cov"]
        return pd.Series(cov.values.diagonal(), list(cov.rows), copy=True)

    def _thresholds(self, group: int) -> Any:
        return tables.as_pandas({"th": Labelled(np.empty(0), [])} | self._solution.group_fits[group].tables)["th"]

    def _score_reliabilities(self, block: int) -> "pd.Series[float]":
        if self._solution.model.templates[block].responses is not None:
            raise NotSupportedError(
                "With ordinal data the precision of factor scores differs from case to case. Use predict(se=True)."
            )
        if self._results.table.has_levels:
            raise NotSupportedError(
                "In a two-level model the precision of factor scores depends on the cluster. Use predict(se=True)."
            )
        found = inspection.score_reliabilities(self._valid_solution("factor scores"), block)
        return pd.Series(found.values, list(found.rows))

    def _data_parts(self) -> Parts:
        sample, data, roles = self._solution.problem.sample, self._request.data, self._results.table.roles

        def each(of_group: Callable[[Group], Any]) -> Callable[[], Any]:
            return lambda: self._by_group(lambda group: of_group(sample.groups[group]))

        return {
            "nobs": each(lambda group: group.n),
            "norig": each(lambda group: group.outline.n_total or group.n),
            "ntotal": lambda: sample.n,
            "ngroups": lambda: len(sample.groups),
            "group": lambda: self._request.options.get("group"),
            "group.label": lambda: [group.label for group in sample.groups if group.label],
            "cluster": lambda: sample.design.cluster,
            "nclusters": each(lambda group: group.cases.n_clusters if group.cases else 0),
            "nlevels": lambda: 1 + sample.design.has_levels,
            "cluster.size": each(partial(cluster_sizes, data, sample.design.cluster)),
            "icc": each(intraclass_correlations),
            "ordered": lambda: list(sample.design.categories),
            "categorical": lambda: bool(sample.design.categories),
            "ov.names": lambda: list(dict.fromkeys(name for own in roles for name in own.observed)),
            "lv.names": lambda: list(dict.fromkeys(name for own in roles for name in own.latent)),
            "data": each(lambda group: tables.case_table(sample, group, data)),
            "case.idx": each(lambda group: tables.case_table(sample, group, data).index),
            "vartable": lambda: tables.variable_table(sample, data),
            "patterns": self.missing_patterns,
            "coverage": self.coverage,
        }

    def _estimation_parts(self) -> Parts:
        solution, table = self._solution, self._results.table
        return {
            "converged": lambda: self.converged,
            "post.check": lambda: inspection.is_proper(solution),
            "iterations": lambda: self.iterations,
            "npar": lambda: len(solution.theta),
            "meanstructure": lambda: table.has_means,
            "fixed.x": lambda: any(row.exo for row in table.rows),
            "parameterization": lambda: self._options()["parameterization"],
            "options": self._options,
            "list": self.parameter_table,
            "fit": self.fit_measures,
            "boot": self.refits,
            "vcov": self.vcov,
            **{f"vcov.{kind}": partial(self._vcov_of_rows, kind) for kind in STANDARDIZATIONS},
            "vcov.def": partial(self._vcov_of_definitions, "raw"),
            **{f"vcov.def.{kind}": partial(self._vcov_of_definitions, kind) for kind in STANDARDIZATIONS},
            "information": partial(self._information, solution.method.information),
            **{f"information.{k}": partial(self._information, k) for k in ("expected", "observed", "first.order")},
            "hessian": partial(self._information, "observed"),
            "gradient": lambda: pd.Series(
                -as_rotated(solution).point.score[0] / solution.problem.sample.count, self._parameter_names
            ),
        }

    def _options(self) -> dict[str, Any]:
        """With what the defaults came to."""
        with quietly():
            options = self._used_options()
        chosen = {name: getattr(self._solution.method, name) for name in ("estimator", "se", "test", "information")}
        return detached({**options, **chosen, "meanstructure": self._results.table.has_means})

    def _vcov_of_rows(self, scaling: Scaling) -> pd.DataFrame:
        """Rows that share a label differ once standardized, so each has its entry and its own name."""
        free = {position: row for position, row in enumerate(self._results.table.rows) if row.free}
        counts = np.bincount([row.free for row in free.values()])
        names = [row.label if row.label and counts[row.free] == 1 else row.name for row in free.values()]
        positions = np.array(list(free), dtype=np.intp)
        return pd.DataFrame(inspection.reported_vcov(self._solution, scaling, positions), names, names)

    def _vcov_of_definitions(self, scaling: Scaling) -> pd.DataFrame:
        names = [str(definition.lhs) for definition in self._results.table.definitions]
        positions = len(self._results.table.rows) + np.arange(len(names))
        return pd.DataFrame(inspection.reported_vcov(self._solution, scaling, positions), names, names)

    def _information(self, kind: str) -> pd.DataFrame:
        check_available(self._solution, "information matrix", "inspecting the information matrix")
        discrepancy, names = self._solution.problem.discrepancy, self._parameter_names
        if kind != "expected" and not discrepancy.is_likelihood:
            raise OptionError(f"The {kind} information needs a likelihood, which estimator='{discrepancy.name}' lacks.")
        if kind == "first.order" and self._request.data is None:
            raise DataError("The first.order information needs the cases, but this model was fitted to sample_cov.")
        return pd.DataFrame(inspection.unit_information(as_rotated(self._solution), kind), names, names)


def _as_correlations(cov: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(inspection.correlations(cov.to_numpy()), cov.index, cov.columns)

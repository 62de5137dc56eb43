"""The compiled model: everything an estimator needs to know about the parameters, as arrays."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.arrays import Flags, Floats, Indices
from lavpy.data.sample import Sample
from lavpy.errors import ModelError
from lavpy.model.bounds import automatic_bounds
from lavpy.model.constraints import Constraints, compile_constraints, free_directions
from lavpy.model.start import fit_intercepts, response_spread, start_values
from lavpy.model.template import Template, build_template
from lavpy.partable.table import ParameterTable, Row


@dataclass(frozen=True)
class Model:
    """The arrays have one entry for each free parameter."""

    table: ParameterTable
    templates: tuple[Template, ...]  # for each group
    lower: Floats
    upper: Floats
    start: Floats
    units: Floats  # what counts as a large value, judging by the variables' spread
    is_intercept: Flags  # the parameter fills only intercepts, so the means are linear in it
    is_variance: Flags
    is_dispersion: Flags  # it fills only variances and covariances
    written_bounds: Floats  # (2, parameters): those that the model itself states
    constraints: Constraints | None  # other than bounds

    @cached_property
    def free_rows(self) -> list[Row]:
        return self.table.free_rows()

    @cached_property
    def is_scale(self) -> Flags:
        """The parameter fills a scale factor. Only its square enters the model, so the search must keep it positive."""
        numbers = [row.free for row in self.table.rows if row.op == "~*~"]
        return np.bincount(np.array(numbers, dtype=np.intp), minlength=len(self.start) + 1)[1:] > 0

    def held_at(self, theta: Floats) -> Flags:
        """The estimates that count as fixed, because they lie on a bound that is written in the model.

        Automatic bounds only guard the search, so they leave the uncertainty as it is.
        """
        return (self.written_bounds == theta).any(axis=0)

    def equality_basis(self, theta: Floats) -> Floats | None:
        """The directions in which `theta` can move under the equality constraints; None if there are none."""
        if self.constraints is None:
            return None
        return free_directions(self.constraints.at(theta[None])[1][0, ~self.constraints.is_inequality], self.units)

    def covariate_nodes(self, group: int) -> Indices:
        """The nodes of a group's covariates that are unrelated to every residual, and so can be conditioned on."""
        covariates = set(self.table.roles[group].covariates)
        for row in self.table.rows:
            crosses = row.op == "~~" and (row.lhs in covariates) != (row.rhs in covariates)
            if crosses and row.group == group + 1 and (row.free or row.ustart != 0):
                return np.array([], dtype=np.intp)
        return np.flatnonzero([name in covariates for name in self.templates[group].nodes])

    def row_values(self, theta: Floats) -> Floats:
        """The value of every row of the table, (batch, rows), for parameter vectors (batch, parameters)."""
        values = np.zeros((len(theta), len(self.table.rows)))
        for template in self.templates:
            if (responses := template.responses) is None:
                values[:, template.rows] = template.row_values(template.fill(theta))
                continue
            implied = template.implied(theta)
            values[:, template.rows] = template.row_values(np.stack(implied[:2], axis=1))
            values[:, responses.thresholds.rows] = responses.thresholds.at(theta)
            with np.errstate(all="ignore"):
                scales = template.given_covariates(implied)[:, responses.nodes, responses.nodes] ** -0.5
            values[:, responses.scales.rows] = responses.scales.at(theta) if responses.is_delta else scales
        return values


@np.errstate(all="ignore")  # absurd start or fixed values are reported when the estimator finds no valid start
def compile_model(table: ParameterTable, sample: Sample, *, bounds: str = "none", std_lv: bool = False) -> Model:
    has_means = table.has_means
    templates = tuple(
        build_template(_rows_of_group(table, number), roles, has_means).with_covariates(
            group.mean[None], group.cov[None]
        )
        for number, (roles, group) in enumerate(zip(table.roles, sample.groups, strict=True), start=1)
    )
    start, units = start_and_units(table, templates, sample, {})
    constraints, written = compile_constraints(table, units)
    lower, upper = _bounds(table, sample, written, bounds, std_lv)
    is_intercept, is_variance, is_dispersion = _kinds(table)
    start = np.clip(start, lower, upper)
    unset = is_intercept & np.isnan([row.ustart for row in table.free_rows()])
    if unset.any():
        start = np.clip(fit_intercepts(start, unset, templates, sample.groups), lower, upper)
    return Model(
        table, templates, lower, upper, start, units, is_intercept, is_variance, is_dispersion, written, constraints
    )


def _rows_of_group(table: ParameterTable, number: int) -> list[tuple[int, Row]]:
    return [(position, row) for position, row in enumerate(table.rows) if row.group == number]


def _kinds(table: ParameterTable) -> Flags:
    """Whether each parameter fills only intercepts, only variances, only cells of S."""
    kinds = np.ones((table.n_free + 1, 3), dtype=bool)
    of_rows = [(row.op == "~1", row.is_variance, row.op == "~~") for row in table.rows]
    np.logical_and.at(kinds, [row.free for row in table.rows], of_rows)
    return kinds[1:].T


def start_and_units(
    table: ParameterTable, templates: tuple[Template, ...], sample: Sample, anchors: Mapping[str, str]
) -> tuple[Floats, Floats]:
    """Each parameter's mean over the rows that share it."""
    parameters, starts, units = [], [], []
    for template, group in zip(templates, sample.groups, strict=True):
        spread = response_spread(template)
        values, deviation = start_values(template, table.rows, group.cov * spread * spread[:, None], anchors)
        if template.responses is not None and group.ordinal is not None:
            responses, sample_thresholds = template.responses, np.concatenate(list(group.ordinal.thresholds.values()))
            for entries, guesses in (
                (responses.thresholds, sample_thresholds * spread[responses.threshold_nodes]),
                (responses.scales, 1 / spread[responses.nodes]),
            ):
                is_free = entries.parameter >= 0
                parameters.append(entries.parameter[is_free])
                starts.append(guesses[is_free])
                units.append(np.ones(is_free.sum()))
        target, source = deviation[template.target], deviation[template.source]
        parameters.append(template.parameter[template.slots])
        starts.append(values[template.slots])
        units.append(np.where(template.is_path, target / source, target * source)[template.slots])
    parameter = np.concatenate(parameters)
    counts = np.bincount(parameter)
    start, unit = (np.bincount(parameter, np.concatenate(parts)) / counts for parts in (starts, units))
    chosen = np.array([row.ustart for row in table.free_rows()])
    return np.where(np.isnan(chosen), start, chosen), unit


def _bounds(table: ParameterTable, sample: Sample, written: Floats, kind: str, std_lv: bool) -> tuple[Floats, Floats]:
    """A bound in the model text replaces the automatic one; rows that share a label get the intersection."""
    if kind == "none":
        return written[0], written[1]
    lower, upper = [-math.inf] * table.n_free, [math.inf] * table.n_free
    for number, (roles, group) in enumerate(zip(table.roles, sample.groups, strict=True), start=1):
        rows = [row for row in table.rows if row.group == number]
        variances = dict(zip(group.names, np.diagonal(group.cov).tolist(), strict=True))
        for row, (least, most) in zip(rows, automatic_bounds(rows, roles, variances, kind, std_lv), strict=True):
            if not row.free:
                continue
            i = row.free - 1
            lower[i] = max(lower[i], least if written[0, i] == -math.inf else written[0, i])
            upper[i] = min(upper[i], most if written[1, i] == math.inf else written[1, i])
            if lower[i] > upper[i]:
                raise ModelError(
                    f"With bounds='{kind}', '{row}' must be at least {lower[i]:g} and at most {upper[i]:g}. "
                    "Rescale variables whose variance is tiny, set lower() and upper() yourself, "
                    "or use bounds='pos.var'."
                )
    return np.array(lower), np.array(upper)

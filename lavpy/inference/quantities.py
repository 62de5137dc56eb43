"""The value of every row and defined parameter, raw or standardized, and its exact gradient."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from lavpy.arrays import Flags, Floats, Indices
from lavpy.model.compiled import Model
from lavpy.model.template import Implied, Template, build_template
from lavpy.partable.relations import label_values
from lavpy.partable.table import Row
from lavpy.syntax.functions import Dual

# Which variables are scaled to variance 1: none, the latent ones, all but exogenous covariates, or all.
Scaling = Literal["raw", "std.lv", "std.nox", "std.all"]


@np.errstate(all="ignore")
def values(model: Model, theta: Floats, scaling: Scaling = "raw") -> Floats:
    """The rows' values and then the defined parameters', (batch, quantities), at `theta` (batch, parameters)."""
    rows = model.row_values(theta)
    if scaling != "raw":
        for group, template in enumerate(model.templates):
            scales = _squared_scales(model, group, template.implied(theta), scaling)
            powers, first, second = _scaling_terms(template)
            rows[:, template.rows] *= scales[:, first] ** -0.5 * scales[:, second] ** powers
            if template.responses is not None and scaling != "std.lv":
                rows[:, template.responses.thresholds.rows] *= scales[:, template.responses.threshold_nodes] ** -0.5
                rows[:, template.responses.scales.rows] = 1.0
    if not model.table.definitions:
        return rows
    defined = label_values(model.table, lambda position: Dual(rows[:, position]))
    columns = [np.broadcast_to(defined[str(d.lhs)].value, len(rows)) for d in model.table.definitions]
    return np.column_stack([rows, *columns])


@np.errstate(all="ignore")
def jacobian(model: Model, theta: Floats, scaling: Scaling = "raw") -> Floats:
    """The gradient of each of `values`, (quantities, parameters), at one vector `theta`."""
    free = np.array([row.free for row in model.table.rows])
    if scaling != "raw" and any(template.responses for template in model.templates):
        return _by_differences(model, theta, scaling)
    gradients = (free[:, None] == np.arange(1, len(theta) + 1)).astype(float)
    rows = values(model, theta[None], scaling)[0]
    if scaling != "raw":
        for group, template in enumerate(model.templates):
            implied = template.implied(theta[None])
            scales = _squared_scales(model, group, implied, scaling)[0]
            slopes = _log_scale_gradients(model, group, implied, scaling)
            powers, first, second = _scaling_terms(template)
            gradients[template.rows] *= (scales[first] ** -0.5 * scales[second] ** powers)[:, None]
            gradients[template.rows] += rows[template.rows, None] * (
                powers[:, None] * slopes[second] - slopes[first] / 2
            )
    defined = label_values(model.table, lambda position: Dual(rows[position], gradients[position]))
    duals = [defined[str(definition.lhs)] for definition in model.table.definitions]
    return np.vstack([gradients, *(np.zeros(len(theta)) if d.gradient is None else d.gradient for d in duals)])


def _by_differences(model: Model, theta: Floats, scaling: Scaling) -> Floats:
    """Central differences, for ordinal variables, whose derived variances the formulas above do not cover."""
    steps = 1e-5 * model.units
    changes = [np.subtract(*values(model, theta + np.array([shift, -shift]), scaling)) for shift in np.diag(steps)]
    return np.where(np.abs(changes) < 1e-14, 0.0, changes).reshape(len(theta), -1).T / (2 * steps)


def _scaling_terms(template: Template) -> tuple[Floats, Indices, Indices]:
    """A row is multiplied by scale[first] ** -½ * scale[second] ** power.

    Paths and variances use the variables' total variances. A covariance becomes the correlation of the
    residuals, so it uses the residual variances, which are the second half of the scales.
    """
    offset = len(template.nodes) * (~template.is_path & (template.target != template.source))
    return np.where(template.is_path, 0.5, -0.5), template.target + offset, template.source + offset


def _is_scaled(model: Model, group: int, scaling: Scaling) -> Flags:
    template = model.templates[group]
    scaled = np.arange(len(template.nodes)) < template.n_variables
    if scaling == "std.lv":
        scaled[: template.n_observed] = False
    elif scaling == "std.nox":
        scaled[[template.nodes.index(row.lhs) for row in model.table.rows if row.exo and row.group == group + 1]] = (
            False
        )
    return np.tile(scaled, 2)


def _variances(implied: Implied) -> Floats:
    return np.concatenate([implied.cov.diagonal(0, 1, 2), implied.residual_cov.diagonal(0, 1, 2)], axis=1)


def _squared_scales(model: Model, group: int, implied: Implied, scaling: Scaling) -> Floats:
    scales, n_nodes = _variances(implied), implied.cov.shape[1]
    scales[:, n_nodes:] = np.abs(scales[:, n_nodes:])  # as lavaan does, so that a Heywood case has correlations
    return np.where(_is_scaled(model, group, scaling), scales, 1.0)


def _log_scale_gradients(model: Model, group: int, implied: Implied, scaling: Scaling) -> Floats:
    template = model.templates[group]
    slots, total, cov = template.slots, implied.total_effects[0], implied.cov[0]
    target, source, is_path = template.target[slots], template.source[slots], template.is_path[slots]
    is_variance = ~is_path & (target == source)
    of_totals = total[:, target] * np.where(is_path, cov[:, source], total[:, source]) * np.where(is_variance, 1, 2)
    of_residuals = (np.arange(len(cov))[:, None] == target) & is_variance
    gradients = np.zeros((len(model.start), 2 * len(cov)))
    np.add.at(gradients, template.parameter[slots], np.vstack([of_totals, of_residuals]).T)
    return np.where(_is_scaled(model, group, scaling), gradients / _variances(implied), 0.0).T


EPC_SCALINGS: tuple[tuple[str, Scaling], ...] = (
    ("sepc_lv", "std.lv"),
    ("sepc_all", "std.all"),
    ("sepc_nox", "std.nox"),
)


@np.errstate(all="ignore")
def scale_factors(model: Model, theta: Floats, rows: Sequence[Row], scaling: Scaling) -> Floats:
    """What standardizing would multiply these rows by, which need not be in the model."""
    factors = np.full(len(rows), np.nan)
    for group, (template, roles) in enumerate(zip(model.templates, model.table.roles, strict=True)):
        if own := [
            (position, row)
            for position, row in enumerate(rows)
            if row.group == group + 1 and row.op not in ("|", "~*~")
        ]:
            placed = build_template(own, roles, template.has_means)
            scales = _squared_scales(model, group, template.implied(theta[None]), scaling)[0]
            powers, first, second = _scaling_terms(placed)
            factors[placed.rows] = scales[first] ** -0.5 * scales[second] ** powers
    return np.where(np.isfinite(factors), factors, np.nan)

"""The compiled model: everything an estimator needs to know about the parameters, as arrays."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.data.sample import Descriptives
from lavpy.errors import ModelError
from lavpy.model.block_values import Cells
from lavpy.model.bounds import automatic_bounds
from lavpy.model.constraints import Constraints, compile_constraints, free_directions
from lavpy.model.intercepts import fit_intercepts
from lavpy.model.rotating import Rotation
from lavpy.model.start import Starts, response_spread, start_values
from lavpy.model.start_signs import start_turns
from lavpy.model.template import Template, build_template
from lavpy.partable.table import ParameterTable, Row, TableBlock
from lavpy.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Model:
    """The arrays have one entry for each free parameter."""

    table: ParameterTable
    templates: tuple[Template, ...]  # for each block of the table
    lower: Floats
    upper: Floats
    start: Floats
    units: Floats  # what counts as a large value, judging by the variables' spread
    is_intercept: Flags  # the parameter fills only intercepts, so the means are linear in it
    is_variance: Flags
    is_dispersion: Flags  # it fills only variances and covariances
    is_scale: Flags  # it fills an ordinal variable's scale factor
    written_bounds: Floats  # (2, parameters): the bounds stated in the model text
    constraints: Constraints | None  # other than bounds
    rotation: Rotation | None = None  # with exploratory blocks, `table` and the parameters are the unrotated ones
    directions: Floats | None = None  # parameter values whose loadings set the signs of every fit's factors
    bounds_option: str = "none"  # the value of `bounds` that the user passed

    @property
    def reported_table(self) -> ParameterTable:
        return self.table if self.rotation is None else self.rotation.table

    def with_definitions(self, table: ParameterTable) -> "Model":
        """The model with the labels and definitions of `table`, which has the rows of the reported table."""
        rows = tuple(fitted._replace(label=row.label) for fitted, row in zip(self.table.rows, table.rows, strict=True))
        return replace(self, table=replace(table, rows=rows))

    @cached_property
    def free_rows(self) -> list[Row]:
        return self.table.free_rows()

    @property
    def least_values(self) -> Floats:
        """The lower bounds of a search. Only the square of a scale factor enters the model, so it is kept positive."""
        return np.where(self.is_scale, np.maximum(self.lower, 0.0), self.lower)

    @cached_property
    def cells(self) -> tuple[Cells, ...]:
        """Each block's rows."""
        return self._cells_where(lambda row: True)

    @cached_property
    def moving_cells(self) -> tuple[Cells, ...]:
        """Each block's rows whose reported values can depend on the parameters."""
        if any(template.products for template in self.templates):  # centring a product moves its main effects from 0
            return self.cells
        return self._cells_where(lambda row: bool(row.free or (row.ustart != 0 and not row.exo)))

    def _cells_where(self, is_wanted: Callable[[Row], bool]) -> tuple[Cells, ...]:
        return tuple(
            Cells.of(((i, row) for i, row in zip(block.positions, block.rows, strict=True) if is_wanted(row)), template)
            for block, template in zip(self.table.blocks, self.templates, strict=True)
        )

    def in_parts(self, batch: Floats) -> list[Floats]:
        """A batch of parameter vectors, cut so that the matrices of a part fit in memory."""
        return np.array_split(batch, len(batch) * len(self.templates[0].nodes) ** 2 // 2**20 + 1)

    def held_at(self, theta: Floats) -> Flags:
        """The estimates that count as fixed, because they lie on a bound that is written in the model.

        Parameters on an automatic bound are treated as free, since those bounds only guard the search.
        """
        return (theta == self.written_bounds[0]) | (theta == self.written_bounds[1])

    def equality_basis(self, theta: Floats) -> Floats | None:
        """The directions in which `theta` can move under the equality constraints; None if there are none."""
        if self.constraints is None:
            return None
        return free_directions(self.constraints.at(theta[None])[1][0, ~self.constraints.is_inequality], self.units)

    def with_covariates(self, sample: Sequence[Descriptives]) -> "Model":
        """The model with its fixed covariates' moments taken from another sample."""
        pairs = zip(self.templates, sample, strict=True)
        templates = (template.with_covariates(moments.mean[None], moments.cov[None]) for template, moments in pairs)
        return replace(self, templates=tuple(templates))

    def templates_of(self, group: int) -> tuple[Template, ...]:
        """The templates of a group's levels. `group` counts from 0."""
        return tuple(self.templates[block.number] for block in self.table.groups[group])

    def covariate_nodes(self, block: int) -> Indices:
        """The nodes of a block's covariates that are unrelated to every residual, and so can be conditioned on."""
        covariates = set(self.table.roles[block].covariates)
        for row in self.table.blocks[block].rows:
            crosses = row.op == "~~" and not row.auxiliary and (row.lhs in covariates) != (row.rhs in covariates)
            if crosses and (row.free or row.ustart != 0):
                return np.array([], dtype=np.intp)
        return np.flatnonzero([name in covariates for name in self.templates[block].nodes])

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


def compile_model(
    table: ParameterTable, sample: Sequence[Descriptives], *, bounds: str = "none", std_lv: bool = False
) -> Model:
    """`sample` describes each block's variables."""
    return compile_models(table, [sample], bounds=bounds, std_lv=std_lv)[0]


@np.errstate(all="ignore")  # absurd start or fixed values are reported when the estimator finds no valid start
def compile_models(
    table: ParameterTable, samples: Sequence[Sequence[Descriptives]], *, bounds: str, std_lv: bool
) -> list[Model]:
    """A model for each sample. They share the work and the arrays that do not depend on the data."""
    stacked = [Descriptives.stacked(of_block) for of_block in zip(*samples, strict=True)]
    templates = tuple(
        template_of(block, table.has_means).with_covariates(moments.mean, moments.cov)
        for block, moments in zip(table.blocks, stacked, strict=True)
    )
    starts, units = start_and_units(table, templates, stacked, {})
    constraints, written = compile_constraints(table, units[0])
    lower, upper = np.array([_bounds(table, sample, written, bounds, std_lv) for sample in samples]).transpose(1, 0, 2)
    kinds, starts = _kinds(table), np.clip(starts, lower, upper)
    unset = kinds[0] & np.isnan([row.ustart for row in table.free_rows()])
    if unset.any():
        starts = np.clip(fit_intercepts(starts, unset, templates, stacked), lower, upper)
    models = []
    for i in range(len(samples)):
        of_sample = tuple(template.take(np.array([i])) for template in templates)
        scaled = replace(constraints, units=units[i]) if constraints and i else constraints
        arrays = lower[i], upper[i], starts[i], units[i], *kinds, written
        models.append(Model(table, of_sample, *arrays, scaled, bounds_option=bounds))
    return models


def template_of(block: TableBlock, has_means: bool) -> Template:
    return build_template(list(zip(block.positions, block.rows, strict=True)), block.roles, has_means)


def _kinds(table: ParameterTable) -> tuple[Flags, Flags, Flags, Flags]:
    """Whether each parameter fills only intercepts, only variances, only cells of S, and any scale factor."""
    kinds = np.ones((table.n_free + 1, 4), dtype=bool)
    of_rows = [(row.op == "~1", row.is_variance, row.op == "~~", row.op != "~*~") for row in table.rows]
    np.logical_and.at(kinds, [row.free for row in table.rows], of_rows)
    is_intercept, is_variance, is_dispersion, is_no_scale = kinds[1:].T
    return is_intercept, is_variance, is_dispersion, ~is_no_scale


def start_and_units(
    table: ParameterTable, templates: tuple[Template, ...], sample: Sequence[Descriptives], anchors: Mapping[str, str]
) -> tuple[Floats, Floats]:
    """Each parameter's start value and unit, (batch, parameters), for a stacked `sample`."""

    def of_block(number: int, chosen_anchors: Mapping[str, str], turns: Floats | None = None) -> Starts:
        spread = response_spread(templates[number])
        cov = sample[number].cov * spread * spread[:, None]
        return start_values(templates[number], table.rows, cov, chosen_anchors, turns)

    blocks = [of_block(number, anchors) for number in range(len(templates))]
    start, units = _averaged(table, templates, sample, blocks)
    if not any(block.is_unmarked.any() for block in blocks):
        return start, units
    unanchored = [of_block(number, {}) for number in range(len(templates))] if anchors else blocks
    if (turns := start_turns(table, templates, unanchored, [block.n for block in sample], units[0])) is None:
        return start, units
    blocks = [of_block(number, anchors, block_turns) for number, block_turns in enumerate(turns)]
    start, units = _averaged(table, templates, sample, blocks)
    # The start of a factor's first loading decides how the fit is reported, so it must not cancel in the average.
    has_turned = (np.hstack(turns) < 0).any(axis=1)
    for parameter, values in _first_loadings(table, templates, blocks).items():
        start[has_turned, parameter] = values[has_turned]
    return start, units


def _first_loadings(
    table: ParameterTable, templates: Sequence[Template], blocks: Sequence[Starts]
) -> dict[int, Floats]:
    """The start values of each unmarked factor's first loading, by parameter. If shared, the first factor's."""
    starts: dict[int, Floats] = {}
    for template, block in zip(templates, blocks, strict=True):
        is_loading = np.array([table.rows[i].op == "=~" and table.rows[i].ustart != 0 for i in template.rows])
        for factor in np.flatnonzero(block.is_unmarked):
            for place in np.flatnonzero(is_loading & (template.source == factor))[:1]:
                starts.setdefault(int(template.parameter[place]), block.values[:, place])
    return starts


def _averaged(
    table: ParameterTable, templates: Sequence[Template], sample: Sequence[Descriptives], blocks: Sequence[Starts]
) -> tuple[Floats, Floats]:
    """Each parameter's mean start value and unit over the rows that share it."""
    parameters, starts, units = [], [], []
    for template, moments, block in zip(templates, sample, blocks, strict=True):
        if template.responses is not None and moments.thresholds is not None:
            responses, sample_thresholds, spread = template.responses, moments.thresholds, response_spread(template)
            for entries, guesses in (
                (responses.thresholds, sample_thresholds * spread[responses.threshold_nodes]),
                (responses.scales, np.tile(1 / spread[responses.nodes], (len(block.values), 1))),
            ):
                is_free = entries.parameter >= 0
                parameters.append(entries.parameter[is_free])
                starts.append(guesses[:, is_free])
                units.append(np.ones(starts[-1].shape))
        parameters.append(template.parameter[template.slots])
        starts.append(block.values[:, template.slots])
        units.append(block.units[:, template.slots])
    parameter = np.concatenate(parameters)
    counts = np.bincount(parameter)
    start, unit = (
        np.array([np.bincount(parameter, values) for values in np.hstack(parts)]) / counts for parts in (starts, units)
    )
    chosen = np.array([row.ustart for row in table.free_rows()])
    return np.where(np.isnan(chosen), start, chosen), unit


def _bounds(
    table: ParameterTable, sample: Sequence[Descriptives], written: Floats, kind: str, std_lv: bool
) -> tuple[Floats, Floats]:
    """A bound in the model text replaces the automatic one; rows that share a label get the intersection."""
    if kind == "none":
        return written[0], written[1]
    lower, upper = [-math.inf] * table.n_free, [math.inf] * table.n_free
    for block, moments in zip(table.blocks, sample, strict=True):
        roles, rows = block.roles, block.rows
        variances = dict(zip(roles.observed, np.diagonal(moments.cov).tolist(), strict=True))
        for row, (least, most) in zip(
            rows, automatic_bounds(rows, roles, variances, kind, std_lv, moments.n), strict=True
        ):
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

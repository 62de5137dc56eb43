"""Constraints as functions of the parameters: c(θ) = 0 for an equality, and c(θ) ≥ 0 for an inequality."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from lavpy.errors import ModelError, listing
from lavpy.partable.relations import label_values
from lavpy.partable.table import ParameterTable
from lavpy.support.arrays import Flags, Floats
from lavpy.syntax.evaluate import evaluate
from lavpy.syntax.functions import OPERATORS, Dual
from lavpy.syntax.source import mistake
from lavpy.syntax.statements import Relation


@dataclass(frozen=True)
class Constraints:
    table: ParameterTable
    relations: tuple[Relation, ...]
    units: Floats

    @cached_property
    def is_inequality(self) -> Flags:
        return np.array([relation.op != "==" for relation in self.relations], dtype=bool)

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        """Values (batch, constraints) and gradients (batch, constraints, parameters)."""

        def of_row(position: int) -> Dual:
            row = self.table.rows[position]
            if not row.free:
                return Dual(np.float64(row.ustart))
            return Dual(theta[:, row.free - 1, None], 1.0 * (np.arange(theta.shape[1]) == row.free - 1))

        labels = label_values(self.table, of_row, self.relations)
        values = np.zeros((len(theta), len(self.relations), 1))
        gradients = np.zeros((len(theta), len(self.relations), theta.shape[1]))
        for k, relation in enumerate(self.relations):
            sides = (relation.rhs, relation.lhs) if relation.op == "<" else (relation.lhs, relation.rhs)
            with np.errstate(all="ignore"):
                difference = OPERATORS["-"](*(evaluate(side, labels) for side in sides))
            values[:, k], gradients[:, k] = (
                difference.value,
                0.0 if difference.gradient is None else difference.gradient,
            )
        return values[..., 0], gradients

    @cached_property
    def _arbitrary_points(self) -> Floats:
        """In the parameters' units: a typical point, one with the opposite signs, and one far out."""
        return np.random.default_rng(0).uniform(0.2, 0.8, (3, len(self.units))) * [[1], [-1], [30]]

    @cached_property
    def _probes(self) -> tuple[Floats, Floats]:
        """The values and gradients at the origin and at the arbitrary points, which reveal each constraint's form."""
        return self.at(np.vstack([np.zeros(len(self.units)), self._arbitrary_points * self.units]))

    @cached_property
    def is_linear(self) -> Flags:
        gradients = self._probes[1]
        return (gradients == gradients[0]).all(axis=(0, 2))

    @property
    def are_linear_equalities(self) -> bool:
        return bool((self.is_linear & ~self.is_inequality).all())

    @cached_property
    def involved(self) -> Flags:
        """Which parameters each constraint involves, (constraints, parameters)."""
        return (self._probes[1] != 0).any(axis=0)

    @cached_property
    def scales(self) -> Floats:
        """How much each constraint changes when its parameters change by a unit."""
        return _lengths(self._probes[1][1] * self.units)

    def scales_of_members(self, units: Floats, size: int) -> Floats:
        """`scales` for each member of a batch, which has one vector of `units` or one for each."""
        if units.ndim == 1:
            return np.tile(self.scales, (size, 1))
        return _lengths(self.at(self._arbitrary_points[0] * units)[1] * units[:, None])

    def linear_part(self) -> tuple[Floats, Floats]:
        """Offsets and gradients at the origin, which define the linear constraints."""
        return self._probes[0][0], self._probes[1][0]

    def select(self, kept: Flags) -> "Constraints":
        return replace(self, relations=tuple(r for r, keep in zip(self.relations, kept, strict=True) if keep))

    def names(self, chosen: Flags) -> str:
        return listing(self.select(chosen).relations)


def _lengths(gradients: Floats) -> Floats:
    lengths = np.linalg.norm(gradients, axis=-1)
    return np.where(np.isfinite(lengths) & (lengths > 0), lengths, 1.0)


def compile_constraints(table: ParameterTable, units: Floats) -> tuple[Constraints | None, Floats]:
    """The constraints, and the bounds (2, parameters). A simple constraint such as `a > 0` becomes a bound."""
    limits = np.array([[row.lower for row in table.free_rows()], [row.upper for row in table.free_rows()]])
    if not table.constraints:
        return None, limits
    constraints = Constraints(table, table.constraints, units)
    offsets, gradients = constraints.linear_part()
    n_involved = constraints.involved.sum(axis=1)
    for k in np.flatnonzero(n_involved == 0):
        if not (offsets[k] >= 0 if constraints.is_inequality[k] else abs(offsets[k]) < 1e-12):
            raise mistake(table.constraints[k].span, "This constraint is false, and involves no free parameter.")
    is_bound = constraints.is_inequality & constraints.is_linear & (n_involved == 1)
    for k in np.flatnonzero(is_bound):
        (i,) = np.flatnonzero(gradients[k])
        side, tighter = (0, max) if gradients[k, i] > 0 else (1, min)
        limits[side, i] = tighter(limits[side, i], 0.0 - offsets[k] / gradients[k, i])
        if limits[0, i] > limits[1, i]:
            problem = f"This constraint contradicts another constraint or bound on '{table.free_rows()[i]}'."
            raise mistake(table.constraints[k].span, problem)
    constraints = constraints.select(~is_bound & (n_involved > 0))
    _check_consistency(constraints.select(constraints.is_linear & ~constraints.is_inequality))
    return constraints if constraints.relations else None, limits


def _check_consistency(equalities: Constraints) -> None:
    if not equalities.relations:
        return
    offsets, gradients = equalities.linear_part()
    system = gradients * equalities.units / equalities.scales[:, None]
    offsets = offsets / equalities.scales
    misses = np.abs(system @ np.linalg.lstsq(system, offsets)[0] - offsets) > 1e-9 * (1 + np.abs(offsets).max())
    if misses.any():
        raise contradiction(equalities, misses)


def contradiction(constraints: Constraints, violated: Flags) -> ModelError:
    return ModelError(
        f"These constraints contradict each other or the parameters' bounds: {constraints.names(violated)}. "
        "Remove or change one of them."
    )


def free_directions(gradients: Floats | Sequence[Floats], units: Floats) -> Floats | None:
    """A basis (parameters, directions) of the moves that keep constraints with these gradients; None if all do."""
    scaled = np.reshape(gradients, (-1, len(units))) * units if len(units) else np.empty((0, 0))
    scaled = scaled[np.isfinite(scaled).all(axis=1) & scaled.any(axis=1)]
    if not len(scaled):
        return None
    involved = scaled.any(axis=0)
    mixed = null_space(scaled[:, involved] / np.linalg.norm(scaled, axis=1, keepdims=True), rcond=1e-9)
    turned = np.zeros((len(units), mixed.shape[1]))
    turned[involved] = np.where(np.abs(mixed) < 1e-13, 0.0, mixed)
    return np.hstack([np.eye(len(units))[:, ~involved], turned]) * units[:, None]

"""The bounds and constraints that an estimate touches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.model.compiled import Model
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True)
class Restrictions:
    model: Model
    theta: Floats

    @cached_property
    def on_bound(self) -> Flags:
        """The optimizers put a parameter exactly on its bound, so no tolerance is needed."""
        return (self.theta == self.model.lower) | (self.theta == self.model.upper)

    @cached_property
    def held(self) -> Flags:
        return self.model.held_at(self.theta)

    @cached_property
    def active(self) -> Flags:
        """Which constraints bind: all equalities, and the inequalities that the estimate touches."""
        constraints = self.model.constraints
        if constraints is None:
            return np.zeros(0, dtype=bool)
        return ~constraints.is_inequality | (constraints.at(self.theta[None])[0][0] < 1e-7 * constraints.scales)

    @cached_property
    def gradients(self) -> Floats:
        """The gradients of the binding constraints and written bounds."""
        held = 1.0 * (np.flatnonzero(self.held)[:, None] == np.arange(len(self.theta)))
        constraints = self.model.constraints
        return held if constraints is None else np.vstack([held, constraints.at(self.theta[None])[1][0, self.active]])

    @property
    def are_equalities(self) -> bool:
        """Whether nothing binds but the model's equality constraints, if it has any."""
        constraints = self.model.constraints
        touches = (
            constraints is not None and constraints.is_inequality.any() and self.active[constraints.is_inequality].any()
        )
        return not (touches or self.held.any())

"""What every estimator takes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from lavpy.estimators.discrepancies import ML, Discrepancy
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.resampling.plans import Plan
from lavpy.kinds.sample import Sample
from lavpy.kinds.statistics import Structure
from lavpy.model.compiled import Model
from lavpy.numerics.arrowhead import Arrowhead
from lavpy.numerics.box import Box
from lavpy.numerics.constrained import maximize_subject_to
from lavpy.numerics.least_squares import LeastSquares, Term, WithCurvature
from lavpy.numerics.likelihood import Evaluation, Likelihood
from lavpy.numerics.linalg import LARGE
from lavpy.numerics.newton import THOROUGH, Optimum, SearchSpace, Settings, Surface, maximize
from lavpy.numerics.operators import Symmetric
from lavpy.numerics.penalized import CostFunction, Penalized
from lavpy.support.arrays import Floats

_LAST_STEPS = 30  # the most full Newton steps of a least-squares search; each costs many Gauss-Newton steps
_RUNAWAY = 10.0  # a parameter this many units from its start value is taken to diverge


class Procedure(Protocol):
    """An estimator that does not maximize one function of all parameters."""

    def estimate(self) -> Estimate: ...

    def refits(self, plan: Plan) -> Floats:
        """The estimates in the plan's resamples, (resamples, parameters), NaN where a fit fails."""


@dataclass(frozen=True)
class Problem:
    """A compiled model with its sample, and the discrepancy between them."""

    model: Model
    sample: Sample
    discrepancy: Discrepancy = ML
    known_weights: tuple[Symmetric, ...] | None = None  # saves computing them again
    procedure: Procedure | None = None  # takes the place of the search
    memory: dict[object, Any] = field(default_factory=dict, init=False, repr=False)  # caches costly results

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.sample.kind.likelihood_of(self.sample.groups, self.model)

    def at_estimate(self, theta: Floats, keep: bool = False) -> Evaluation:
        """The likelihood at `theta`. A correction can `keep` the evaluation, so that inference reuses it."""
        key = (Evaluation, theta.tobytes())
        point = self.memory.pop(key, None) or self.likelihood.at(theta)
        if keep:
            self.memory[key] = point
        return point

    @cached_property
    def structures(self) -> tuple[Structure, ...]:
        model, groups = self.model, enumerate(self.sample.groups)
        return tuple(group.statistics.structure(model.templates_of(i), len(model.start)) for i, group in groups)

    @cached_property
    def weights(self) -> tuple[Symmetric, ...] | None:
        """Each group's least-squares weights."""
        return self.known_weights or self.discrepancy.weights_of(self.sample.groups)

    @cached_property
    def surface(self) -> Likelihood | LeastSquares:
        """What the estimator maximizes."""
        if self.weights is None:
            return self.likelihood
        parts = zip(self.structures, self.sample.groups, self.weights, strict=True)
        return LeastSquares(tuple(Term(s, group.statistics.vector[None], weights) for s, group, weights in parts))

    @cached_property
    def arrowhead(self) -> Arrowhead | None:
        """The sparse layout for the information of many groups, or None if constraints or levels link them."""
        if not self.discrepancy.is_likelihood or self.model.constraints is not None:
            return None
        if len(self.model.start) <= LARGE:  # checked first, to avoid building the likelihood
            return None
        blocks = self.likelihood.independent_blocks
        return None if blocks is None else Arrowhead.if_smaller(blocks)

    def climb(self, surface: Surface, starts: Floats, settings: Settings = THOROUGH) -> Optimum:
        """Maximize inside the bounds and constraints, from each of `starts` (batch, parameters)."""
        optimum = self.search(surface, starts, settings, self.space)
        return self.finished(optimum, surface, self.space, self.model.start, settings.tolerance)

    def search(
        self, surface: Surface, starts: Floats, settings: Settings, space: SearchSpace, cost: CostFunction | None = None
    ) -> Optimum:
        """The first part of `climb`, on the surface less any `cost`. Each member may have its own `space`."""
        constraints, n = self.model.constraints, self.sample.n
        if cost is not None:  # its curvature is a square matrix, which may tie the groups
            surface = Penalized(surface, cost)
        elif self.arrowhead is not None and isinstance(surface, Likelihood):
            surface, space = replace(surface, layout=self.arrowhead), space._replace(layout=self.arrowhead)
        if constraints is None:
            return maximize(surface, starts, space, settings, n_cases=n)
        return maximize_subject_to(constraints, n, surface, starts, space, settings)

    def finished(
        self,
        optimum: Optimum,
        surface: Surface,
        space: SearchSpace,
        model_starts: Floats,
        tolerance: float = THOROUGH.tolerance,
        cost: CostFunction | None = None,
    ) -> Optimum:
        """Least-squares members that neither converged nor diverged under Gauss-Newton go on with the full Hessian."""
        if not isinstance(surface, LeastSquares):
            return optimum
        is_near = (np.abs(optimum.theta - model_starts) < _RUNAWAY * space.units).all(axis=1)
        if not len(slow := np.flatnonzero(~optimum.converged & np.isfinite(optimum.value) & is_near)):
            return optimum
        curved, settings = WithCurvature(surface, space.units).take(slow), Settings(tolerance, _LAST_STEPS, near=True)
        again = self.search(curved, optimum.theta[slow], settings, space.take(slow), cost and cost.take(slow))
        again = again._replace(iterations=again.iterations + optimum.iterations[slow])
        finished = Optimum._make(values.copy() for values in optimum)
        for values, new_values in zip(finished, again, strict=True):
            values[slow[again.definite]] = new_values[again.definite]
        return finished

    @cached_property
    def space(self) -> SearchSpace:
        model = self.model
        return SearchSpace(Box.of(model.least_values, model.upper), model.units, model.is_intercept)

    def names(self, chosen: object) -> list[str]:
        """The names, as messages give them, of the parameters that the mask `chosen` selects."""
        return [str(self.model.free_rows[i]) for i in np.flatnonzero(np.asarray(chosen))]

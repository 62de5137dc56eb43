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
from lavpy.support.arrays import Floats

_LAST_STEPS = 30  # of a least-squares search with the whole Hessian, each of which costs as much as many plain ones
_RUNAWAY = 10.0  # a parameter's distance from its start value, in its units


class Procedure(Protocol):
    """An estimator that does not maximize one function of all parameters."""

    def estimate(self) -> Estimate: ...

    def refits(self, plan: Plan) -> Floats:
        """Its estimates (resamples, parameters), NaN where it fails."""


@dataclass(frozen=True)
class Problem:
    """A compiled model with its sample, and the discrepancy between them."""

    model: Model
    sample: Sample
    discrepancy: Discrepancy = ML
    known_weights: tuple[Symmetric, ...] | None = None  # saves computing them again
    procedure: Procedure | None = None  # takes the place of the search
    memory: dict[object, Any] = field(default_factory=dict, init=False, repr=False)  # of costly results

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.sample.kind.likelihood_of(self.sample.groups, self.model)

    def at_estimate(self, theta: Floats, keep: bool = False) -> Evaluation:
        """The likelihood there. A correction can `keep` its evaluation for the inference, which needs the same."""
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
        """The layout that keeps the information of many groups apart, unless constraints or levels tie its blocks."""
        if not self.discrepancy.is_likelihood or self.model.constraints is not None:
            return None
        if len(self.model.start) <= LARGE:  # which saves building the likelihood
            return None
        blocks = self.likelihood.independent_blocks
        return None if blocks is None else Arrowhead.if_smaller(blocks)

    def climb(
        self,
        surface: Surface,
        starts: Floats,
        settings: Settings = THOROUGH,
        space: SearchSpace | None = None,
        model_starts: Floats | None = None,
    ) -> Optimum:
        """Maximize inside the bounds and constraints, from each of `starts` (batch, parameters).

        Members that belong to other samples have a `space` and `model_starts` of their own.
        """
        space = space or self.space
        found = self._climb(surface, starts, settings, space)
        if not isinstance(surface, LeastSquares):
            return found
        # Members that have used up their steps without running away go on with the whole Hessian.
        distances = np.abs(found.theta - (self.model.start if model_starts is None else model_starts))
        is_near = (distances < _RUNAWAY * space.units).all(axis=1)
        if len(slow := np.flatnonzero(~found.converged & np.isfinite(found.value) & is_near)):
            curved, last_steps = (
                WithCurvature(surface, space.units),
                Settings(settings.tolerance, _LAST_STEPS, near=True),
            )
            again = self._climb(curved.take(slow), found.theta[slow], last_steps, space.take(slow))
            again = again._replace(iterations=again.iterations + found.iterations[slow])
            for whole, part in zip(found, again, strict=True):
                whole[slow[again.definite]] = part[again.definite]
        return found

    def _climb(self, surface: Surface, starts: Floats, settings: Settings, space: SearchSpace) -> Optimum:
        constraints, n = self.model.constraints, self.sample.n
        if self.arrowhead is not None and isinstance(surface, Likelihood):
            surface, space = replace(surface, layout=self.arrowhead), space._replace(layout=self.arrowhead)
        if constraints is None:
            return maximize(surface, starts, space, settings, n_cases=n)
        return maximize_subject_to(constraints, n, surface, starts, space, settings)

    @cached_property
    def space(self) -> SearchSpace:
        model = self.model
        return SearchSpace(Box.of(model.least_values, model.upper), model.units, model.is_intercept)

    def names(self, chosen: object) -> list[str]:
        """The parameters that a mask picks, as a message names them."""
        return [str(self.model.free_rows[i]) for i in np.flatnonzero(np.asarray(chosen))]

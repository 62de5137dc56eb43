"""What every estimator takes and returns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lavpy.arrays import Floats
from lavpy.data.resamples import Plan
from lavpy.data.sample import Sample
from lavpy.estimators.least_squares import weights
from lavpy.model.compiled import Model
from lavpy.numerics.box import Box
from lavpy.numerics.constrained import maximize_subject_to
from lavpy.numerics.least_squares import LeastSquares, Term
from lavpy.numerics.likelihood import Likelihood
from lavpy.numerics.moment_vectors import MomentLayout
from lavpy.numerics.newton import Optimum, Surface, Terrain, maximize
from lavpy.numerics.ordinal_vectors import OrdinalLayout


@dataclass(frozen=True)
class Problem:
    """A compiled model with its sample."""

    model: Model
    sample: Sample
    discrepancy: str = "ML"  # or one of the least-squares estimators
    known_weights: tuple[Floats, ...] | None = None  # saves computing them again

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.of(self.model, self.sample)

    @cached_property
    def layouts(self) -> tuple[MomentLayout, ...]:
        layout = OrdinalLayout if self.sample.categories else MomentLayout
        return tuple(layout(block.template, block.slots) for block in self.likelihood.blocks)

    @cached_property
    def weights(self) -> tuple[Floats, ...] | None:
        """Each group's least-squares weights."""
        if self.discrepancy == "ML" or self.known_weights:
            return self.known_weights
        pairs = zip(self.layouts, self.sample.groups, strict=True)
        return tuple(group.count * weights(self.discrepancy, layout, group) for layout, group in pairs)

    @cached_property
    def surface(self) -> Surface:
        """What the estimator maximizes."""
        if self.weights is None:
            return self.likelihood
        parts = zip(self.layouts, self.sample.groups, self.weights, strict=True)
        return LeastSquares(tuple(Term(layout.implied, layout.statistics(group), w) for layout, group, w in parts))

    def climb(self, surface: Surface, starts: Floats, **settings: Any) -> Optimum:
        """Maximize inside the bounds and constraints, from each of `starts` (batch, parameters).

        The `settings` go to `maximize`. A constrained search ignores them, since its rounds have settings of their own.
        """
        model = self.model
        if model.constraints is None:
            return maximize(surface, starts, self.terrain, n_cases=self.sample.n, **settings)
        return maximize_subject_to(model.constraints, self.sample.n, surface, starts, self.terrain)

    @cached_property
    def box(self) -> Box:
        model = self.model
        return Box.of(np.where(model.is_scale, np.maximum(model.lower, 0.0), model.lower), model.upper)

    @cached_property
    def terrain(self) -> Terrain:
        return Terrain(self.box, self.model.units, self.model.is_intercept)

    def names(self, chosen: object) -> list[str]:
        """The parameters that a mask picks, as a message names them."""
        return [str(self.model.free_rows[i]) for i in np.flatnonzero(np.asarray(chosen))]


@dataclass(frozen=True)
class Refits:
    """Estimates from resamples. Its methods take any quantities computed from `successes`, NaN where undefined."""

    plan: Plan
    thetas: Floats  # (resamples, parameters), NaN where a refit failed
    origin: Floats  # the same estimator's value in the full sample
    strata: tuple[int, ...]  # the numbers of cases or clusters in the groups

    @cached_property
    def successes(self) -> Floats:
        return self.thetas[~np.isnan(self.thetas).any(axis=1)]

    @property
    def n_failed(self) -> int:
        return len(self.thetas) - len(self.successes)

    @property
    def is_usable(self) -> bool:
        """The jackknife multiplies by n - 1, so one missing refit shifts it by as much as the bias it corrects."""
        return not self.n_failed if self.plan.kind == "jackknife" else len(self.successes) > max(self.n_failed, 1)

    def describe_failures(self) -> str:
        return f"{self.n_failed} of the {len(self.thetas)} {self.plan.kind} refits failed."

    def _by_stratum(self, draws: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The draws with their counts and means: those of each group for the jackknife, all for the bootstrap."""
        for part in np.split(draws, np.cumsum(self.strata)[:-1]) if self.plan.kind == "jackknife" else [draws]:
            count = (~np.isnan(part)).sum(axis=0)
            count = np.where(count > 1, count, np.nan)
            yield part, count, np.nansum(part, axis=0) / count

    def correct(self, origin: Floats, draws: Floats) -> Floats:
        """`origin` less the bias that the draws show."""
        is_jackknife = self.plan.kind == "jackknife"
        biases = [(mean - origin) * (count - 1 if is_jackknife else 1) for _, count, mean in self._by_stratum(draws)]
        return origin - np.sum(biases, axis=0)

    def deviations(self, draws: Floats) -> Floats:
        """Deviations from the mean, scaled so that their sums of squares and products are (co)variances."""
        is_jackknife = self.plan.kind == "jackknife"
        return np.concatenate(
            [
                np.where(np.isnan(part), 0.0, part - mean)
                * np.sqrt((count - 1) / count if is_jackknife else 1 / (count - 1))
                for part, count, mean in self._by_stratum(draws)
            ]
        )


@dataclass(frozen=True)
class Estimate:
    theta: Floats
    iterations: int
    method: str  # of optimization, for the summary
    failure: str = ""  # why `theta` is not the estimator's value, and what to do about it
    caveats: tuple[str, ...] = ()  # what the user should know although there is an estimate
    refits: Refits | None = None
    vcov: Floats | None = None  # from an estimator that has a likelihood of its own

    @property
    def converged(self) -> bool:
        return not self.failure


def without_ml(ml: Estimate, correction: str) -> Estimate:
    """The result of a correction whose ML fit failed."""
    failure = f"{correction} corrects the ML estimate, but there is none. {ml.failure} iRBM may still work."
    return replace(ml, failure=failure)

"""What every estimator takes and returns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.arrays import Floats
from lavpy.data.resamples import Plan
from lavpy.data.sample import Sample
from lavpy.model.compiled import Model
from lavpy.numerics.box import Box
from lavpy.numerics.likelihood import Likelihood


@dataclass(frozen=True)
class Problem:
    """A compiled model with its sample."""

    model: Model
    sample: Sample

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.of(self.model, self.sample)

    @property
    def box(self) -> Box:
        return Box(self.model.lower[None], self.model.upper[None])

    def names(self, chosen: object) -> list[str]:
        """The parameters that a mask picks, as a message names them."""
        return [str(self.model.free_rows[i]) for i in np.flatnonzero(np.asarray(chosen))]


@dataclass(frozen=True)
class Refits:
    """Estimates from resamples. Its methods take any quantities computed from `successes`, NaN where undefined."""

    plan: Plan
    thetas: Floats  # (resamples, parameters), NaN where a refit failed
    origin: Floats  # the same estimator's value in the full sample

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

    @np.errstate(all="ignore")
    def correct(self, origin: Floats, draws: Floats) -> Floats:
        """`origin` less the bias that the draws show."""
        shift = np.nansum(draws - origin, axis=0) / (~np.isnan(draws)).sum(axis=0)
        return origin - shift * (len(draws) - 1 if self.plan.kind == "jackknife" else 1)

    def deviations(self, draws: Floats) -> Floats:
        """Deviations from the mean, scaled so that their sums of squares and products are (co)variances."""
        count = (~np.isnan(draws)).sum(axis=0)
        count = np.where(count > 1, count, np.nan)
        factor = (count - 1) / count if self.plan.kind == "jackknife" else 1 / (count - 1)
        return np.where(np.isnan(draws), 0.0, draws - np.nansum(draws, axis=0) / count) * np.sqrt(factor)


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

"""What every estimator takes and returns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.arrays import Floats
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
class Estimate:
    theta: Floats
    iterations: int
    method: str  # of optimization, for the summary
    failure: str = ""  # why `theta` is not the estimator's value, and what to do about it
    caveats: tuple[str, ...] = ()  # what the user should know although there is an estimate

    @property
    def converged(self) -> bool:
        return not self.failure

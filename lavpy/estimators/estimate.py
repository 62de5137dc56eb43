"""What every estimator returns."""

from dataclasses import dataclass, replace

import numpy as np

from lavpy.estimators.resampling.draws import Refits
from lavpy.support.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    theta: Floats
    iterations: int
    method: str  # the optimizer's name, for the summary
    failure: str = ""  # why `theta` is not the estimator's value, and what to do about it
    caveats: tuple[str, ...] = ()  # what the user should know although there is an estimate
    refits: Refits | None = None
    vcov: Floats | None = None  # from an estimator that has a likelihood of its own
    uncorrected: Floats | None = None  # the estimate before a bias correction, if that fit converged

    @property
    def converged(self) -> bool:
        return not self.failure

    def times(self, signs: Floats) -> "Estimate":
        """The same solution with some factors turned round, which multiplies each parameter by 1 or −1."""
        refits = self.refits
        return replace(
            self,
            theta=signs * self.theta,
            refits=refits and replace(refits, thetas=signs * refits.thetas, origin=signs * refits.origin),
            vcov=None if self.vcov is None else np.outer(signs, signs) * self.vcov,
            uncorrected=None if self.uncorrected is None else signs * self.uncorrected,
        )

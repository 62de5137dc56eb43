"""What every estimator returns."""

from dataclasses import dataclass

from lavpy.estimators.resampling.draws import Refits
from lavpy.support.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    theta: Floats
    iterations: int
    method: str  # of optimization, for the summary
    failure: str = ""  # why `theta` is not the estimator's value, and what to do about it
    caveats: tuple[str, ...] = ()  # what the user should know although there is an estimate
    refits: Refits | None = None
    vcov: Floats | None = None  # from an estimator that has a likelihood of its own
    uncorrected: Floats | None = None  # what a correction started from, if that had converged

    @property
    def converged(self) -> bool:
        return not self.failure

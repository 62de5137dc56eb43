"""The estimates from resamples, and the bias and variance that they show."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.estimators.resampling.plans import Plan
from lavpy.support.arrays import Floats


@dataclass(frozen=True)
class Refits:
    """Estimates from resamples. Its methods take any quantities computed from `successes`, NaN where undefined."""

    plan: Plan
    thetas: Floats  # (resamples, parameters), NaN where a refit failed
    origin: Floats  # the estimate in the original sample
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
        """Each stratum's draws, count and mean. The jackknife's strata are the groups; the bootstrap has one."""
        for stratum in np.split(draws, np.cumsum(self.strata)[:-1]) if self.plan.kind == "jackknife" else [draws]:
            count = (~np.isnan(stratum)).sum(axis=0)
            count = np.where(count > 1, count, np.nan)
            yield stratum, count, np.nansum(stratum, axis=0) / count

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
                np.where(np.isnan(stratum), 0.0, stratum - mean)
                * np.sqrt((count - 1) / count if is_jackknife else 1 / (count - 1))
                for stratum, count, mean in self._by_stratum(draws)
            ]
        )

"""`ItemChecks`: whether a set of items is worth factoring, and into how many factors."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lavpy.errors import DataError, NotSupportedError
from lavpy.inference import factorability
from lavpy.kinds.group import Group
from lavpy.options.values import probability, whole_number
from lavpy.report import exploration as report
from lavpy.report.layout import Fact, Facts, Section
from lavpy.report.overview import whole
from lavpy.results.fit import Fit, solution_of
from lavpy.results.hypothesis import Test, as_test
from lavpy.support.arrays import Floats
from lavpy.support.keywords import ChecksKeywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ItemChecks(ChecksKeywords):
    """A base of `Exploration`. Its methods need only the items, which all fits share."""

    _fits: dict[int, Fit]

    def kmo(self) -> Any:
        """The Kaiser-Meyer-Olkin measure of each item and then "overall", from the correlations that are fitted."""

        def of_group(group: Group) -> "pd.Series[float]":
            each, overall = factorability.sampling_adequacy(group.descriptives[0].cov)
            return pd.Series([*each, overall], [*group.names, "(overall)" if "overall" in group.names else "overall"])

        return self._by_group(list(map(of_group, self._groups)))

    def bartlett_test(self) -> Any:
        """Bartlett's test that no two items correlate, from the Pearson correlations of the complete cases."""
        return self._by_group(list(map(self._sphericity, self._groups)))

    def parallel_analysis(self, *, draws: int = 200, quantile: float = 0.95, seed: int = 0) -> Any:
        """Horn's comparison of the Pearson correlations' eigenvalues with those of unrelated items.

        The columns are `eigenvalue`, `chance_mean`, `chance_quantile` and `retain`, whose sum is the number of factors
        that it suggests.

        Parameters
        ----------
        draws : int
            The number of data sets in which each item is shuffled, or for `sample_cov` is normal.
        quantile : float
            Components are retained until one fails to exceed this quantile.
        seed : int
            The same seed gives the same table.
        """
        return self._by_group([self._parallel(group, draws, quantile, seed) for group in self._groups])

    def plot_scree(self, *, draws: int = 200, quantile: float = 0.95, seed: int = 0) -> "Figure":
        """The eigenvalues, with the line of the parallel analysis (extra `plot`).

        Parameters
        ----------
        draws, quantile, seed
            As for `parallel_analysis`.
        """
        tables = [self._parallel(group, draws, quantile, seed) for group in self._groups]
        return report.plot_scree(tables, [group.label for group in self._groups])

    @property
    def _first(self) -> Fit:
        return next(iter(self._fits.values()))

    @property
    def _groups(self) -> tuple[Group, ...]:
        return solution_of(self._first).problem.sample.groups

    def _by_group(self, found: list[Any]) -> Any:
        return found[0] if len(found) == 1 else {g.label: own for g, own in zip(self._groups, found, strict=True)}

    def _cases(self, group: Group, wanted: str) -> Floats | None:
        design = solution_of(self._first).problem.sample.design
        if design.cluster is not None or design.sampling_weights is not None:
            raise NotSupportedError(f"{wanted} cannot be combined with cluster or sampling_weights.")
        return None if group.cases is None else group.with_missing_values()

    def _sphericity(self, group: Group) -> Test:
        if (values := self._cases(group, "Bartlett's test")) is None:
            return as_test(factorability.sphericity_test(group.descriptives[0].cov, group.n))
        complete = values[~np.isnan(values).any(axis=1)]
        if len(complete) <= len(group.names):
            raise DataError(f"Bartlett's test needs more complete cases than items, but there are {len(complete)}.")
        return as_test(factorability.sphericity_test(factorability.pairwise_products(complete), len(complete)))

    def _parallel(self, group: Group, draws: int = 200, quantile: float = 0.95, seed: int = 0) -> pd.DataFrame:
        values, p = self._cases(group, "Parallel analysis"), len(group.names)
        cov = group.descriptives[0].cov if values is None else factorability.pairwise_products(values)
        settings = whole_number("draws", draws, 2), whole_number("seed", seed, 0)
        own = factorability.component_eigenvalues(cov)
        chance = factorability.chance_eigenvalues(values, group.n, p, *settings)
        limits = np.quantile(chance, probability("quantile", quantile), axis=0)
        columns = {"eigenvalue": own, "chance_mean": chance.mean(axis=0), "chance_quantile": limits}
        retain = np.logical_and.accumulate(own > limits)
        return pd.DataFrame(columns | {"retain": retain}, pd.RangeIndex(1, p + 1, name="component"))

    def _adequacy(self) -> Iterator[Section]:
        for group in self._groups:
            facts = [
                Fact("Kaiser-Meyer-Olkin measure", (factorability.sampling_adequacy(group.descriptives[0].cov)[1],))
            ]
            with suppress(NotSupportedError, DataError):  # asked for by themselves, they say why there are none
                test = self._sphericity(group)
                facts.append(Fact("Bartlett's test statistic", (test.stat,)))
                facts += [Fact("Degrees of freedom", (whole(test.df),)), Fact("P-value", (test.pvalue,))]
            with suppress(NotSupportedError):
                facts.append(Fact("Factors by parallel analysis", (int(self._parallel(group).retain.sum()),)))
            yield Facts(f"Items{in_brackets(group)}", facts)


def in_brackets(group: Group) -> str:
    return f" [{group.label}]" if group.label else ""

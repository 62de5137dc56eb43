"""`ItemChecks`: whether a set of items is worth factoring, and into how many factors."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lavpy.errors import DataError, NotSupportedError, listing, noting_warnings, quietly, warn
from lavpy.inference import factorability
from lavpy.kinds.group import Group
from lavpy.options.values import probability, whole_number
from lavpy.report import exploration as report
from lavpy.report.layout import Fact, Facts, Prose, Section, whole
from lavpy.results.fit import Fit, solution_of
from lavpy.results.hypothesis import Test, as_test
from lavpy.support.arrays import Floats
from lavpy.support.keywords import ChecksKeywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALL_CASES = "The baseline test in fit_measures() asks the same of all cases."


class ItemChecks(ChecksKeywords):
    """A base of `Exploration`. Its methods need only the items, which all fits share."""

    _fits: dict[int, Fit]

    def kmo(self) -> Any:
        """The Kaiser-Meyer-Olkin measure of each item and then "overall", from the correlations that are fitted."""
        return self._by_group(list(map(_kmo, self._groups)))

    def bartlett_test(self) -> Any:
        """Bartlett's test that no two items correlate, from the Pearson correlations of the complete cases."""
        tests = []
        for group in self._groups:
            test, n_complete = self._sphericity(group)
            if n_complete < group.n:
                cases = f"the {n_complete} complete cases of the {group.n}{group.outline.where}"
                warn(f"Bartlett's test uses only {cases}. {_ALL_CASES}")
            tests.append(test)
        return self._by_group(tests)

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
        if group.cases is None:
            return None
        values = group.with_missing_values()[:, : group.n_variables]
        return values[~np.isnan(values).all(axis=1)]  # a case may show auxiliary variables alone

    def _sphericity(self, group: Group) -> tuple[Test, int]:
        """With the number of cases that it rests on."""
        if (values := self._cases(group, "Bartlett's test")) is None:
            return as_test(factorability.sphericity_test(_item_cov(group), group.n)), group.n
        complete, where = values[~np.isnan(values).any(axis=1)], group.outline.where
        if len(complete) <= group.n_variables:
            raise DataError(
                f"Bartlett's test needs more complete cases than items, but there are {len(complete)}{where}. "
                + _ALL_CASES
            )
        if constant := [name for name, own in zip(group.names, complete.T, strict=False) if not np.ptp(own)]:
            raise DataError(
                f"There is no Bartlett's test, because {listing(constant)} does not vary in the {len(complete)} "
                f"complete cases{where}. {_ALL_CASES}"
            )
        cov = factorability.pairwise_products(complete)
        return as_test(factorability.sphericity_test(cov, len(complete))), len(complete)

    def _parallel(self, group: Group, draws: int = 200, quantile: float = 0.95, seed: int = 0) -> pd.DataFrame:
        values, p = self._cases(group, "Parallel analysis"), group.n_variables
        _warn_of_unknown_correlations(group, "Parallel analysis takes them to be 0, and so can find too many factors.")
        cov = _item_cov(group) if values is None else factorability.pairwise_products(values)
        settings = whole_number("draws", draws, 2), whole_number("seed", seed, 0)
        own = factorability.component_eigenvalues(cov)
        chance = factorability.chance_eigenvalues(values, group.n if values is None else len(values), p, *settings)
        limits = np.quantile(chance, probability("quantile", quantile), axis=0)
        columns = {"eigenvalue": own, "chance_mean": chance.mean(axis=0), "chance_quantile": limits}
        retain = np.logical_and.accumulate(own > limits)
        return pd.DataFrame(columns | {"retain": retain}, pd.RangeIndex(1, p + 1, name="component"))

    def _adequacy(self) -> Iterator[Section]:
        for group in self._groups:
            facts, notes = [], []
            with quietly(), noting_warnings() as caveats:
                facts.append(Fact("Kaiser-Meyer-Olkin measure", (_kmo(group).iloc[-1],)))
                with suppress(NotSupportedError):  # asked for by themselves, they say why there are none
                    try:
                        facts += self._sphericity_facts(group)
                    except DataError as error:
                        notes.append(str(error))
                    facts.append(Fact("Factors by parallel analysis", (int(self._parallel(group).retain.sum()),)))
            yield Facts(f"Items{in_brackets(group)}", facts)
            yield from [Prose("Notes", [*notes, *caveats])] if notes or caveats else ()

    def _sphericity_facts(self, group: Group) -> Iterator[Fact]:
        test, n_complete = self._sphericity(group)
        if n_complete < group.n:
            yield Fact("Complete cases for Bartlett's test", (n_complete,))
        yield Fact("Bartlett's test statistic", (test.stat,))
        yield Fact("Degrees of freedom", (whole(test.df),))
        yield Fact("P-value", (test.pvalue,))


def _item_cov(group: Group) -> Floats:
    """The covariances that are fitted, less those of auxiliary variables."""
    return group.descriptives[0].cov[: group.n_variables, : group.n_variables]


def _kmo(group: Group) -> "pd.Series[float]":
    _warn_of_unknown_correlations(group, "The Kaiser-Meyer-Olkin measure depends on them, and so is arbitrary.")
    (each, overall), items = factorability.sampling_adequacy(_item_cov(group)), group.names[: group.n_variables]
    return pd.Series([*each, overall], [*items, "(overall)" if "overall" in items else "overall"])


def _warn_of_unknown_correlations(group: Group, consequence: str) -> None:
    shown = group.missing_patterns()[1][:, : group.n_variables]
    if pairs := [f"{group.names[i]} with {group.names[j]}" for i, j in np.argwhere(np.triu(~(shown.T @ shown)))]:
        warn(f"No case{group.outline.where} shows {listing(pairs, 3)}, so some correlations are unknown. {consequence}")


def in_brackets(group: Group) -> str:
    return f" [{group.label}]" if group.label else ""

"""`Exploration`: the exploratory factor models of one set of items."""

import os
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lavpy.errors import LavpyError, NotSupportedError, OptionError, listing
from lavpy.kinds.sample import Sample
from lavpy.options.values import flag, whole_number
from lavpy.partable.exploratory import count_factors
from lavpy.report import exploration as report
from lavpy.report.layout import Facts, Prose, Section, whole
from lavpy.report.summary import Summary, rounded
from lavpy.report.wording import as_facts, rotation_lines, sample_facts
from lavpy.report.workbook import save_workbook, workbook_path
from lavpy.results import items
from lavpy.results.base_fit import results_of
from lavpy.results.blocks import by_group, each_group
from lavpy.results.confirmatory_text import confirmatory_text
from lavpy.results.fit import Fit, solution_of
from lavpy.results.moments import matrices
from lavpy.results.sheets import factor_sheets
from lavpy.rotation.settings import Settings as RotationSettings
from lavpy.storage.formats import checked_format
from lavpy.support.keywords import ChecksKeywords
from lavpy.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT = 1
_SHOWN_MEASURES = ("chisq", "df", "pvalue", "cfi", "tli", "rmsea", "srmr", "aic", "bic")
_ONE_LEVEL = (
    "With cluster, efa() fits one level and corrects its standard errors and tests for the clusters, so its factors "
    "mix differences within and between clusters. Factors at two levels, as in lavaan, are not supported yet."
)


class Exploration(ChecksKeywords, Mapping[int, Fit]):
    """What `efa` returns: a `Fit` for each number of factors, as in `found[2]`. It never changes, and can be pickled.

    With several groups, a method that describes one returns a dict by group label.
    """

    def __init__(self, fits: Mapping[int, Fit]) -> None:
        self._fits = dict(fits)

    def __getitem__(self, nfactors: int) -> Fit:
        if nfactors not in self._fits:
            raise _NotFitted(f"There is no solution with {nfactors!r} factors, only with {listing(self, 30)}.")
        return self._fits[nfactors]

    def __iter__(self) -> Iterator[int]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def kmo(self) -> Any:
        """The Kaiser-Meyer-Olkin measure of each item and then "overall", from the correlations that are fitted."""
        return each_group(self._sample, items.kmo)

    def bartlett_test(self) -> Any:
        """Bartlett's test that no two items correlate, from the Pearson correlations of the complete cases."""
        return each_group(self._sample, partial(items.bartlett_test, self._sample))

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
        return by_group(self._labels, self._parallel_analyses(draws, quantile, seed))

    def plot_scree(self, *, draws: int = 200, quantile: float = 0.95, seed: int = 0) -> "Figure":
        """The eigenvalues, with the line of the parallel analysis (extra `plot`).

        Parameters
        ----------
        draws, quantile, seed
            As for `parallel_analysis`.
        """
        return report.plot_scree(self._parallel_analyses(draws, quantile, seed), self._labels)

    def fit_measures(self, names: str | Iterable[str] | None = None) -> pd.DataFrame:
        """A row for each number of factors.

        Parameters
        ----------
        names : str or list, optional
            The measures to give, as for `Fit.fit_measures`; by default all.
        """
        wanted = list(names) if isinstance(names, Iterator) else names
        return pd.DataFrame({m: fit.fit_measures(wanted) for m, fit in self.items()}).T.rename_axis("nfactors")

    def loadings(self, nfactors: int | None = None) -> Any:
        """The standardized loadings (the pattern matrix), a row for each item.

        Parameters
        ----------
        nfactors : int, optional
            Which solution, if there are several.
        """
        return by_group(self._labels, [tables.loadings for tables in self._tables(nfactors)])

    def communalities(self, nfactors: int | None = None) -> Any:
        """The share of each item's variance that the factors explain.

        Parameters
        ----------
        nfactors
            As for `loadings`.
        """
        return by_group(self._labels, [tables.communalities for tables in self._tables(nfactors)])

    def explained_variance(self, nfactors: int | None = None) -> Any:
        """Each factor's part of the summed communalities (`ss_loadings`), and its share of the items' variance.

        Parameters
        ----------
        nfactors
            As for `loadings`.
        """
        return by_group(self._labels, [tables.explained_variance for tables in self._tables(nfactors)])

    def factor_correlations(self, nfactors: int | None = None) -> Any:
        """The factors' correlation matrix.

        Parameters
        ----------
        nfactors
            As for `loadings`.
        """
        return by_group(self._labels, [tables.correlations for tables in self._tables(nfactors)])

    def plot_loadings(self, nfactors: int | None = None, *, cutoff: float = 0.3, sort: bool = False) -> "Figure":
        """A heat map of the standardized loadings (extra `plot`).

        Parameters
        ----------
        nfactors
            As for `loadings`.
        cutoff, sort
            As for `summary`.
        """
        loadings = [tables.loadings for tables in self._tables(nfactors)]
        if flag("sort", sort):
            loadings = list(map(report.by_strongest_factor, loadings))
        return report.plot_loadings(loadings, self._labels, _cutoff(cutoff))

    def to_cfa(self, nfactors: int | None = None, *, cutoff: float = 0.3, cross_loadings: bool = False) -> str:
        """Model text for `cfa`, in which each item measures the factor on which it loads most.

        A factor's strongest item comes first, and so sets its scale. Factors of an orthogonal rotation stay
        uncorrelated, and each item of a bifactor solution keeps the general factor too.

        Parameters
        ----------
        nfactors
            As for `loadings`.
        cutoff : float
            Smaller standardized loadings are left out. A warning names the items and factors that this drops.
        cross_loadings : bool
            Keep all loadings that reach the cutoff.
        """
        tables, *further_groups = self._tables(nfactors)
        if further_groups:
            raise NotSupportedError("to_cfa() needs one solution, but each group has its own. Fit without group=.")
        settings = _rotation_of(self._solved(nfactors))
        return confirmatory_text(tables.loadings, settings, _cutoff(cutoff), flag("cross_loadings", cross_loadings))

    def summary(self, nfactors: int | None = None, *, cutoff: float = 0.3, sort: bool = False, nd: int = 3) -> Summary:
        """The items' adequacy, the fit by number of factors, and each solution's tables. Print the returned object.

        Parameters
        ----------
        nfactors : int, optional
            Show the tables of this solution alone.
        cutoff : float
            Smaller standardized loadings are left blank.
        sort : bool
            Order the items by the factor on which they load most, and by that loading.
        nd : int
            The number of decimals.
        """
        sections = [*self._opening(), *items.adequacy_sections(self._sample)]
        cutoff, sort = _cutoff(cutoff), flag("sort", sort)
        for m, fit in self.items() if nfactors is None else [(nfactors, self[nfactors])]:
            for tables, group in zip(self._tables(m), self._sample.groups, strict=True) if fit.converged else ():
                sections += report.solution_tables(tables, count_factors(m) + items.in_brackets(group), cutoff, sort)
        return Summary([rounded(section, whole_number("nd", nd, 0, 15)) for section in sections])

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Save the fit measures, all solutions' tables and the warnings as a workbook (extra `excel`).

        Parameters
        ----------
        path : str or path
            A file that ends in .xlsx. One that exists is replaced.
        """
        target = workbook_path(path)
        save_workbook(exploration_sheets(self), target)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of all fits, with the numbers of factors that each concerns."""
        concerned: dict[str, list[int]] = {}
        if self._sample.design.cluster is not None:
            concerned[_ONE_LEVEL] = list(self)
        for m, fit in self.items():
            for message in fit.warnings:
                concerned.setdefault(message, []).append(m)
        return tuple(
            message
            if len(counts) == len(self)
            else f"With {', '.join([*map(str, counts[:-1]), count_factors(counts[-1])])}: {message}"
            for message, counts in concerned.items()
        )

    @property
    def _first(self) -> Fit:
        return next(iter(self._fits.values()))

    @property
    def _sample(self) -> Sample:
        """The sample, which all fits share."""
        return solution_of(self._first).problem.sample

    @property
    def _labels(self) -> list[str]:
        return [group.label for group in self._sample.groups]

    def _parallel_analyses(self, draws: int, quantile: float, seed: int) -> list[pd.DataFrame]:
        return [items.parallel_analysis(self._sample, group, draws, quantile, seed) for group in self._sample.groups]

    def _solved(self, nfactors: int | None) -> Fit:
        if nfactors is None and len(self) > 1:
            raise OptionError(f"Say which solution you mean: nfactors is one of {listing(self, 30)}.")
        fit = self._first if nfactors is None else self[nfactors]
        if not fit.converged:
            raise LavpyError(f"This solution has no loadings. {fit.warnings[0]}")
        return fit

    def _tables(self, nfactors: int | None) -> list[report.FactorTables]:
        fit = self._solved(nfactors)
        model, values = solution_of(fit).model, results_of(fit).values("std.all")
        tables = []
        for block in model.table.blocks:
            lisrel = matrices(model, block.number, values)
            communalities = pd.Series(1 - np.diagonal(lisrel["theta"]), lisrel["theta"].index)
            tables.append(report.FactorTables(lisrel["lambda"], communalities, lisrel["psi"]))
        return tables

    def _opening(self) -> Iterator[Section]:
        description = results_of(self._first).describe()
        yield Prose(f"lavpy {__version__} exploratory factor analysis")
        if self.warnings:
            yield Prose("Warnings", self.warnings)
        method = as_facts([("Estimator", description.estimator.name), *rotation_lines(_rotation_of(self._first))])
        yield Facts("", [*method, *sample_facts(description.sample)])
        yield from self._fit_table()

    def _fit_table(self) -> Iterator[Section]:
        measures = self.fit_measures().dropna(axis="columns", how="all")
        # Of each measure, the first version that the fits have is shown.
        kinds = ["_robust", "_scaled", ""]
        if solution_of(self._first).method.small_sample:
            kinds.insert(0, "_small_sample")
        chosen = {
            name: column
            for name in _SHOWN_MEASURES
            if (column := next((name + kind for kind in kinds if name + kind in measures), None))
        }
        table = measures[list(chosen.values())].set_axis(list(chosen), axis="columns").astype(object)
        table["df"] = pd.Series([whole(df) for df in table["df"]], table.index, object)
        yield report.as_table("Fit by Number of Factors", table.rename(index=count_factors))
        if special := [column for name, column in chosen.items() if name != column]:
            yield Prose(f"  Shown are {', '.join(special)}.")

    def __repr__(self) -> str:
        return str(Summary(list(self._opening())))

    def _repr_html_(self) -> str:
        return Summary(list(self._opening())).to_html()

    def __getstate__(self) -> dict[str, Any]:
        """The fits' own states, less the data that they share."""
        states = [fit.__getstate__() for fit in self.values()]
        data = [state["request"].pop("data") for state in states]
        return {"format": _FORMAT, "nfactors": list(self), "data": data[0], "fits": states}

    def __setstate__(self, state: dict[str, Any]) -> None:
        checked_format(state.get("format"), _FORMAT, "exploratory analysis")
        self._fits = {m: object.__new__(Fit) for m in state["nfactors"]}
        for fit, fit_state in zip(self.values(), state["fits"], strict=True):
            fit.__setstate__(fit_state | {"request": fit_state["request"] | {"data": state["data"]}})

    def __copy__(self) -> "Exploration":
        return self

    def __deepcopy__(self, memo: object) -> "Exploration":
        return self


def exploration_sheets(exploration: Exploration) -> dict[str, pd.DataFrame]:
    """The tables of an exploration's workbook, for the solutions that converged."""
    return {
        "Fit measures": exploration.fit_measures().reset_index(),
        **factor_sheets(
            {nfactors: exploration._tables(nfactors) for nfactors, fit in exploration.items() if fit.converged}
        ),
        "Warnings": pd.DataFrame({"warning": exploration.warnings}),
    }


class _NotFitted(OptionError, KeyError):
    """A mapping's `in` and `get` need a KeyError, whose own text would come in quotes."""

    def __str__(self) -> str:
        return str(self.args[0])


def _rotation_of(fit: Fit) -> RotationSettings:
    settings = results_of(fit).describe().model.rotation
    assert settings is not None
    return settings


def _cutoff(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise OptionError(f"cutoff must be a number from 0 to 1, not {value!r}.")
    return float(value)

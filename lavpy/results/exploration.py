"""`Exploration`: the exploratory factor models of one set of items."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lavpy.errors import DataError, LavpyError, NotSupportedError, OptionError, listing
from lavpy.inference import factorability
from lavpy.inference.rotated import describe_rotation
from lavpy.kinds.group import Group
from lavpy.options.values import flag, probability, whole_number
from lavpy.report import exploration as report
from lavpy.report.layout import Fact, Facts, Prose, Section
from lavpy.report.overview import as_facts, sample_facts, whole
from lavpy.report.summary import Summary, rounded
from lavpy.report.workbook import save_workbook, workbook_path
from lavpy.results.confirmatory_text import confirmatory_text
from lavpy.results.estimates import results_of
from lavpy.results.fit import Fit, solution_of
from lavpy.results.hypothesis import Test, as_test
from lavpy.results.tables import matrices
from lavpy.storage.formats import checked_format
from lavpy.support.arrays import Floats
from lavpy.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT = 1
_SHOWN_MEASURES = ("chisq", "df", "pvalue", "cfi", "tli", "rmsea", "srmr", "aic", "bic")


class Exploration(Mapping[int, Fit]):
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
        return self._by_group([tables.loadings for tables in self._tables(nfactors)])

    def communalities(self, nfactors: int | None = None) -> Any:
        """The share of each item's variance that the factors explain.

        Parameters
        ----------
        nfactors
            As for `loadings`.
        """
        return self._by_group([tables.communalities for tables in self._tables(nfactors)])

    def explained_variance(self, nfactors: int | None = None) -> Any:
        """Each factor's part of the summed communalities (`ss_loadings`), and its share of the items' variance.

        Parameters
        ----------
        nfactors
            As for `loadings`.
        """
        return self._by_group([tables.explained_variance for tables in self._tables(nfactors)])

    def factor_correlations(self, nfactors: int | None = None) -> Any:
        """The factors' correlation matrix.

        Parameters
        ----------
        nfactors
            As for `loadings`.
        """
        return self._by_group([tables.correlations for tables in self._tables(nfactors)])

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

    def plot_loadings(self, nfactors: int | None = None, *, cutoff: float = 0.3, sort: bool = False) -> "Figure":
        """A heat map of the standardized loadings (extra `plot`).

        Parameters
        ----------
        nfactors
            As for `loadings`.
        cutoff, sort
            As for `summary`.
        """
        tables = [own.loadings for own in self._tables(nfactors)]
        tables = list(map(report.by_strongest_factor, tables)) if flag("sort", sort) else tables
        return report.plot_loadings(tables, [group.label for group in self._groups], _cutoff(cutoff))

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
        tables, *others = self._tables(nfactors)
        if others:
            raise NotSupportedError("to_cfa() needs one solution, but each group has its own. Fit without group=.")
        rotation = solution_of(self._solved(nfactors)).model.rotation
        assert rotation is not None
        settings, kept = rotation.sets[0].rotator.settings, (_cutoff(cutoff), flag("cross_loadings", cross_loadings))
        return confirmatory_text(tables.loadings, settings, *kept)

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
        sections, cutoff, sort = [*self._opening(), *self._adequacy()], _cutoff(cutoff), flag("sort", sort)
        for m, fit in self.items() if nfactors is None else [(nfactors, self[nfactors])]:
            for tables, group in zip(self._tables(m), self._groups, strict=True) if fit.converged else ():
                sections += report.solution_tables(tables, _counted(m) + _within(group), cutoff, sort)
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
        concerned: dict[str, list[str]] = {}
        for m, fit in self.items():
            for message in fit.warnings:
                concerned.setdefault(message, []).append(str(m))
        return tuple(
            message if len(own) == len(self) else f"With {', '.join(own)} factor{'s' * (own != ['1'])}: {message}"
            for message, own in concerned.items()
        )

    @property
    def _first(self) -> Fit:
        return next(iter(self._fits.values()))

    @property
    def _groups(self) -> tuple[Group, ...]:
        return solution_of(self._first).problem.sample.groups

    def _by_group(self, found: list[Any]) -> Any:
        return found[0] if len(found) == 1 else {g.label: own for g, own in zip(self._groups, found, strict=True)}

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
        found = (matrices(model, block.number, values) for block in model.table.blocks)
        return [
            report.FactorTables(m["lambda"], pd.Series(1 - np.diagonal(m["theta"]), m["theta"].index), m["psi"])
            for m in found
        ]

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

    def _opening(self) -> Iterator[Section]:
        solution = solution_of(self._first)
        assert solution.model.rotation is not None
        yield Prose(f"lavpy {__version__} exploratory factor analysis")
        if self.warnings:
            yield Prose("Warnings", self.warnings)
        rotation = describe_rotation(solution.model.rotation.sets[0].rotator.settings)
        sample = sample_facts(results_of(self._first).describe())
        yield Facts("", [*as_facts([("Estimator", solution.method.estimator), *rotation]), *sample])
        yield from self._fit_table()

    def _fit_table(self) -> Iterator[Section]:
        measures = self.fit_measures().dropna(axis="columns", how="all")
        kinds = ("_small_sample",) * solution_of(self._first).method.small_sample + ("_robust", "_scaled", "")
        chosen = {
            name: found
            for name in _SHOWN_MEASURES
            if (found := next((name + kind for kind in kinds if name + kind in measures), None))
        }
        table = measures[list(chosen.values())].set_axis(list(chosen), axis="columns").astype(object)
        table["df"] = pd.Series([whole(df) for df in table["df"]], table.index, object)
        yield report.as_table("Fit by Number of Factors", table.rename(index=_counted))
        if special := [found for name, found in chosen.items() if name != found]:
            yield Prose(f"  Shown are {', '.join(special)}.")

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
            yield Facts(f"Items{_within(group)}", facts)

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
        for fit, own in zip(self.values(), state["fits"], strict=True):
            fit.__setstate__(own | {"request": own["request"] | {"data": state["data"]}})

    def __copy__(self) -> "Exploration":
        return self

    def __deepcopy__(self, memo: object) -> "Exploration":
        return self


class _NotFitted(OptionError, KeyError):
    """A mapping's `in` and `get` need a KeyError, whose own text would come in quotes."""

    def __str__(self) -> str:
        return str(self.args[0])


def _counted(nfactors: int) -> str:
    return f"{nfactors} factor{'s' * (nfactors != 1)}"


def _within(group: Group) -> str:
    return f" [{group.label}]" if group.label else ""


def _cutoff(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise OptionError(f"cutoff must be a number from 0 to 1, not {value!r}.")
    return float(value)


def exploration_sheets(found: Exploration) -> dict[str, pd.DataFrame]:
    """Long tables over all solutions that converged, for workbooks and the command line."""
    solved = [
        ({"nfactors": m, "group": number}, tables)
        for m, fit in found.items()
        for number, tables in enumerate(found._tables(m) if fit.converged else (), start=1)
    ]

    def stacked(of_solution: Callable[[report.FactorTables], pd.DataFrame], row: str) -> pd.DataFrame:
        parts = [of_solution(own).rename_axis(row).reset_index().assign(**keys) for keys, own in solved]
        table, first = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(), ["nfactors", "group", row]
        return table.reindex(columns=list(dict.fromkeys([*first, *table.columns])))

    return {
        "Fit measures": found.fit_measures().reset_index(),
        "Loadings": stacked(lambda own: own.communalities.to_frame("communality").join(own.loadings), "item"),
        "Explained variance": stacked(lambda own: own.explained_variance, "factor"),
        "Factor correlations": stacked(lambda own: own.correlations, "factor"),
        "Warnings": pd.DataFrame({"warning": found.warnings}),
    }

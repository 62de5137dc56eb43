"""`Estimated`: the tables and reports that need only estimates, their covariance matrix and tests."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lavpy.errors import NotSupportedError, OptionError, noting_warnings, warn
from lavpy.inference.intervals.bootstrap import BOOTSTRAP_INTERVALS
from lavpy.inference.missing_information import missing_fractions
from lavpy.inference.results import Measures, Results
from lavpy.inference.single_results import SingleResults
from lavpy.model.reporting import Scaling
from lavpy.options.values import choice, flag, one_or_more, probability, whole_number
from lavpy.partable.frames import relation_rows, to_frame
from lavpy.report.overview import overview
from lavpy.report.summary import Summary, summarize
from lavpy.report.workbook import save_workbook, workbook_path
from lavpy.results.scalings import named_scaling
from lavpy.results.sheets import sheets_of
from lavpy.support.arrays import Floats
from lavpy.support.keywords import ChecksKeywords


class Estimated(ChecksKeywords):
    """A base of `Fit`. With several groups, a method that describes one returns a dict by group label."""

    _results: Results

    @property
    def converged(self) -> bool:
        """Whether the estimator's value was found. If not, the numbers in the tables are not estimates."""
        return self._results.converged

    @property
    def admissible(self) -> bool:
        """Whether the fit converged, is identified, and lies inside the parameter space and off its bounds."""
        return not any(finding.inadmissible for finding in self._results.findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong or doubtful about the solution, the model or the data. The summary shows these too."""
        return tuple(finding.message for finding in self._results.findings)

    @property
    def iterations(self) -> int:
        """The number of the optimizer's steps."""
        return self._results.describe().estimator.iterations

    def summary(
        self,
        *,
        fit_measures: bool = False,
        standardized: bool = False,
        rsquare: bool = False,
        ci: bool = False,
        modindices: bool = False,
        header: bool = True,
        estimates: bool = True,
        nd: int = 3,
        fmi: bool = False,
        remove_step1: bool = True,
    ) -> Summary:
        """The results in lavaan's layout. Print the returned object.

        Parameters
        ----------
        fit_measures : bool
            Add the baseline model's test, the fit indices and the information criteria.
        standardized : bool
            Add the columns Std.lv and Std.all.
        rsquare : bool
            Add the explained share of each endogenous variable's variance.
        ci : bool
            Add 95% confidence intervals.
        modindices : bool
            Add the modification indices.
        header, estimates : bool
            Whether to show the facts of the fit with its test, and the estimates. Warnings are always shown.
        nd : int
            The number of decimals.
        fmi : bool
            Under FIML, add each estimate's fraction of missing information. A pooled fit always has it.
        remove_step1 : bool
            For a fit of `sam`, leave out the measurement parameters.
        """
        if not flag("estimates", estimates) and (standardized or rsquare or ci or fmi):
            raise OptionError("standardized, rsquare, ci and fmi add to the estimates, so need estimates=True.")
        with noting_warnings() as notes:
            modifications = self._modifications() if flag("modindices", modindices) else None
        return summarize(
            self._results,
            measures=flag("fit_measures", fit_measures),
            standardized=flag("standardized", standardized),
            rsquare=flag("rsquare", rsquare),
            ci=flag("ci", ci),
            header=flag("header", header),
            estimates=estimates,
            modifications=modifications,
            decimals=whole_number("nd", nd, 0, 15),
            fmi=flag("fmi", fmi),
            remove_step1=flag("remove_step1", remove_step1),
            notes=notes,
        )

    def _missing_fractions(self, fmi: object) -> Floats | None:
        """None unless they are asked for and are not there anyway."""
        results = self._results
        return missing_fractions(results.solution) if flag("fmi", fmi) and isinstance(results, SingleResults) else None

    def _modifications(self) -> pd.DataFrame:
        raise NotSupportedError("These results have no modification indices, which need a single fitted solution.")

    def parameter_table(self) -> pd.DataFrame:
        """Every parameter with its status, bounds, start value, estimate and standard error.

        The table can be edited and passed to `sem` in place of the model text.
        """
        results, frame = self._results, to_frame(self._results.table)
        columns = results.limits() | {"est": results.values(), "se": results.standard_errors()}
        blanks = {"lower": -np.inf, "upper": np.inf}
        frame = frame.assign(
            **{
                name: np.append(v, np.full(len(frame) - len(v), blanks.get(name, np.nan)))
                for name, v in columns.items()
            }
        )
        hidden = [position for position, row in enumerate(results.table.rows) if row.auxiliary]
        return frame.drop(index=hidden).reset_index(drop=True) if hidden else frame

    def parameter_estimates(
        self,
        *,
        standardized: bool | str | Sequence[str] = False,
        level: float = 0.95,
        boot_ci_type: str | None = None,
        se: bool = True,
        zstat: bool = True,
        pvalue: bool = True,
        ci: bool = True,
        rsquare: bool = False,
        remove_nonfree: bool = False,
        remove_def: bool = False,
        fmi: bool = False,
    ) -> pd.DataFrame:
        """Estimates with standard errors, tests and confidence intervals.

        Parameters
        ----------
        standardized : bool, str or list
            Add `std_lv` (latent variables scaled to variance 1) and `std_all` (all variables), or those that are named
            of "std.lv", "std.all" and "std.nox" (all but the fixed covariates).
        level : float
            The intervals' confidence level.
        boot_ci_type : str, optional
            With bootstrap standard errors: "perc" (the default), "norm" (the default of the bootstrap correction),
            "basic", "stud", "bca" or "bca.simple".
        se, zstat, pvalue, ci : bool
            Whether to give these columns. Without `se` there are none of them, and without `zstat` no p-values.
        rsquare : bool
            Add a row with the operator "r2" for each endogenous variable.
        remove_nonfree, remove_def : bool
            Leave out the fixed parameters, or the defined ones.
        fmi : bool
            As for `summary`.
        """
        results, shown = self._results, _shown(se, zstat, pvalue, ci)
        with noting_warnings() as notes:
            columns = self._keys("label") | self._estimates("raw", level, boot_ci_type, shown)
        if isinstance(standardized, bool | np.bool_):
            standardized = ("std.lv", "std.all") if standardized else ()
        for name in one_or_more("standardized", standardized):
            scaling = named_scaling(results.table, "standardized", name)
            columns[scaling.replace(".", "_")] = results.values(scaling)
        if (fractions := self._missing_fractions(fmi)) is not None:
            columns["fmi"] = fractions
        table = self._without(pd.DataFrame(columns, copy=False), remove_nonfree, remove_def)
        shares = [
            {"lhs": name, "op": "r2", "rhs": name, **results.table.keys_of(block), "label": "", "est": share}
            for block in (results.table.blocks if flag("rsquare", rsquare) else ())
            for name, share in results.r_squared(block.number).items()
        ]
        return with_notes(pd.concat([table, pd.DataFrame(shares)], ignore_index=True) if shares else table, notes)

    def standardized_solution(
        self,
        *,
        type: str = "std.all",
        level: float = 0.95,
        boot_ci_type: str | None = None,
        se: bool = True,
        zstat: bool = True,
        pvalue: bool = True,
        ci: bool = True,
        remove_def: bool = False,
    ) -> pd.DataFrame:
        """Standardized estimates with their own standard errors and intervals.

        Parameters
        ----------
        type : {"std.all", "std.lv", "std.nox"}
            Which variables are scaled to variance 1: all, the latent ones, or all but the fixed covariates.
        level : float
            The intervals' confidence level.
        boot_ci_type, se, zstat, pvalue, ci, remove_def
            As for `parameter_estimates`.
        """
        scaling = named_scaling(self._results.table, "type", type)
        with noting_warnings() as notes:
            columns = self._estimates(scaling, level, boot_ci_type, _shown(se, zstat, pvalue, ci))
        table = pd.DataFrame(self._keys() | {"est_std": columns.pop("est")} | columns)
        return with_notes(self._without(table, False, remove_def), notes)

    def fit_measures(self, names: str | Iterable[str] | None = None) -> "pd.Series[float]":
        """The test statistic and fit indices. One that is undefined, or blind to what the model restricts, is NaN.

        Parameters
        ----------
        names : str or list, optional
            The measures to give, under lavaan's names; by default all.
        """
        return chosen_measures(self._results.measures(), names)

    def coef(self) -> "pd.Series[float]":
        """The free parameters, named by label or as in "f=~x2". Rows that share a label appear once."""
        return pd.Series(self._results.theta, index=self._parameter_names, copy=True)

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of `coef()`."""
        return pd.DataFrame(self._results.vcov, self._parameter_names, self._parameter_names, copy=True)

    def rsquare(self) -> Any:
        """The explained share of each endogenous variable's variance, as a Series."""
        return self._by_block(lambda block: pd.Series(self._results.r_squared(block), dtype=float))

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Save the results as a workbook in which all text, such as "=~", stays text (extra `excel`).

        Its sheets hold the estimates, the standardized solution, the fit measures, R-squared, the parameter table,
        and the fit's status with its warnings.

        Parameters
        ----------
        path : str or path
            A file that ends in .xlsx. One that exists is replaced.
        """
        target = workbook_path(path)
        save_workbook(sheets_of(self), target)

    @property
    def _parameter_names(self) -> list[str]:
        return [row.label or row.name for row in self._results.table.free_rows()]

    def _estimates(self, scaling: Scaling, level: object, kind: object, shown: list[str]) -> dict[str, Any]:
        results, asked = self._results, (probability("level", level), interval_kind(kind))
        if set(shown) <= {"se"}:  # tests and intervals can be costly
            return {"est": results.values(scaling)} | {name: results.standard_errors(scaling) for name in shown}
        found = results.estimates(scaling, *asked)
        return {name: getattr(found, name) for name in ("est", *shown)}

    def _without(self, frame: pd.DataFrame, fixed: object, defined: object) -> pd.DataFrame:
        table, fixed, defined = self._results.table, flag("remove_nonfree", fixed), flag("remove_def", defined)
        kept = [(row.free > 0 or not fixed) and not row.auxiliary for row in table.rows]
        kept += [not defined] * len(table.definitions)
        return frame if all(kept) else frame[kept]

    def _by_group(self, of_group: Callable[[int], Any]) -> Any:
        labels = self._results.group_labels
        return of_group(0) if len(labels) == 1 else {label: of_group(i) for i, label in enumerate(labels)}

    def _by_block(self, of_block: Callable[[int], Any]) -> Any:
        table = self._results.table
        if not table.has_levels:
            return self._by_group(lambda group: of_block(table.groups[group][0].number))
        names = self._results.level_names
        return self._by_group(lambda group: {names[b.level - 1]: of_block(b.number) for b in table.groups[group]})

    def _keys(self, *more: str) -> dict[str, Any]:
        table = self._results.table
        rows = [*table.rows, *relation_rows(table.definitions)]
        columns = ("lhs", "op", "rhs", "group", *["level"] * table.has_levels, *more)
        return {column: [getattr(row, column) for row in rows] for column in columns}

    def _overview(self) -> Summary:
        return Summary(list(overview(self._results, self._results.describe())))

    def __repr__(self) -> str:
        return str(self._overview())

    def _repr_html_(self) -> str:
        return self._overview().to_html()


def chosen_measures(measures: Measures, names: str | Iterable[str] | None) -> "pd.Series[float]":
    if names is None or (isinstance(names, str) and names == "all"):
        return pd.Series(np.array(list(measures.values()), dtype=float), list(measures), copy=False)
    wanted = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    aliases = {"agfi": "agfi_lisrel"} if "agfi_lisrel" in measures else {}
    chosen = [choice("A fit measure", str(name).replace(".", "_"), measures, aliases) for name in wanted]
    if "gfi" in chosen and "gfi_lisrel" not in chosen:
        warn(
            "gfi is the index of lavaan 0.7 (Maydeu-Olivares et al. 2024). What older lavaan, LISREL and AMOS call GFI "
            "is gfi_lisrel here, and their cut-offs are for that. fit_measures()['gfi'] gives gfi without this warning."
        )
    return pd.Series({name: measures[name] for name in chosen}, dtype=float)


def with_notes(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    """What a summary would say of the table's intervals, such as why a limit is infinite."""
    if notes:
        table.attrs["notes"] = list(notes)
    return table


def _shown(se: object, zstat: object, pvalue: object, ci: object) -> list[str]:
    """The columns that follow the estimates."""
    se, zstat, pvalue, ci = flag("se", se), flag("zstat", zstat), flag("pvalue", pvalue), flag("ci", ci)
    wanted = {"se": True, "z": zstat, "pvalue": zstat and pvalue, "ci_lower": ci, "ci_upper": ci}
    return [name for name, is_wanted in wanted.items() if se and is_wanted]


def interval_kind(boot_ci_type: object) -> str | None:
    aliases = {"normal": "norm", "percentile": "perc", "studentized": "stud"}
    return None if boot_ci_type is None else choice("boot_ci_type", boot_ci_type, BOOTSTRAP_INTERVALS, aliases)


def results_of(fit: Estimated) -> Results:
    """The inside of a fit, for the package's functions that take fits."""
    return fit._results

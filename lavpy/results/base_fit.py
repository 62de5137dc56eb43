"""`BaseFit`: the methods that `Fit` and `PooledFit` share, which need only `Results`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from lavpy.errors import NotSupportedError, OptionError, noting_warnings
from lavpy.inference.results import Results, is_admissible
from lavpy.options.values import flag, whole_number
from lavpy.report.diagram.dot import dot_text
from lavpy.report.overview import overview
from lavpy.report.summary import Summary, summarize
from lavpy.report.workbook import save_workbook, workbook_path
from lavpy.results import estimates as tables
from lavpy.results.diagram_choices import check_choices
from lavpy.results.scalings import named_scaling
from lavpy.results.sheets import fit_sheets
from lavpy.support.keywords import ChecksKeywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BaseFit(ChecksKeywords):
    """A fit of any kind. With several groups, a method that describes one returns a dict by group label."""

    _results: Results

    @property
    def converged(self) -> bool:
        """Whether the estimator's value was found. If not, the numbers in the tables are not estimates."""
        return self._results.converged

    @property
    def admissible(self) -> bool:
        """Whether the fit converged, is identified, and lies inside the parameter space and off its bounds."""
        return is_admissible(self._results)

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

    def parameter_table(self) -> pd.DataFrame:
        """Every parameter with its status, bounds, start value, estimate and standard error.

        The table can be edited and passed to `sem` in place of the model text.
        """
        return tables.parameter_table(self._results)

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
        return tables.parameter_estimates(
            self._results,
            tables.asked_uncertainty(level, boot_ci_type, se, zstat, pvalue, ci),
            standardized=standardized,
            rsquare=rsquare,
            remove_nonfree=remove_nonfree,
            remove_def=remove_def,
            fmi=fmi,
        )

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
        uncertainty = tables.asked_uncertainty(level, boot_ci_type, se, zstat, pvalue, ci)
        return tables.standardized_solution(self._results, uncertainty, scaling, remove_def)

    def coef(self) -> "pd.Series[float]":
        """The free parameters, named by label or as in "f=~x2". Rows that share a label appear once."""
        return pd.Series(self._results.theta, index=tables.parameter_names(self._results), copy=True)

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of `coef()`."""
        return tables.covariance_table(self._results)

    def rsquare(self) -> Any:
        """The explained share of each endogenous variable's variance, as a Series."""
        return tables.explained_shares(self._results)

    def plot(
        self,
        *,
        standardized: bool | str = False,
        group: object = None,
        level: int | str | None = None,
        variances: bool = True,
        intercepts: bool = False,
        covariances: bool = True,
        structural: bool = False,
        omit: str | Iterable[str] | None = None,
        show: str | Iterable[str] | None = "est",
        stars: bool = False,
        digits: int = 2,
        labels: Mapping[str, str] | None = None,
        layout: Iterable[Iterable[str | None]] | None = None,
        direction: str | None = None,
    ) -> "Figure":
        """The path diagram (extra `plot`).

        Parameters
        ----------
        standardized : bool or {"std.all", "std.lv", "std.nox"}
            Show standardized estimates instead of raw ones. True is "std.all".
        group : optional
            With several groups, the label of the one to draw.
        level : {1, 2}, optional
            In a two-level model, the level to draw.
        variances, intercepts, covariances : bool
            Whether to show these.
        structural : bool
            Leave out the observed indicators, except those in a regression.
        omit : str or list, optional
            Variables to leave out with their arrows, such as control variables.
        show : str or list
            What the arrows carry: any of "est", "se", "ci" (95%), "pvalue" and "label" (from the model text),
            or "none".
        stars : bool
            Mark p-values below 0.05, 0.01 and 0.001 with one, two and three stars.
        digits : int
            The number of decimals.
        labels : dict, optional
            The text to show for a variable, by its name.
        layout : list of lists, optional
            The variables' names in the rows of a grid, with "" or None for an empty cell. Observed indicators that
            it lacks go next to their factor.
        direction : {"down", "right", "up", "left"}, optional
            Which way an automatic layout runs: from causes to effects, or from the first wave to the last.
        """
        choices = check_choices(self._results, locals())
        from lavpy.report.diagram.drawing import draw_diagram  # its geometry is slow to import

        return draw_diagram(self._results, choices)

    def to_dot(
        self,
        *,
        standardized: bool | str = False,
        group: object = None,
        level: int | str | None = None,
        variances: bool = True,
        intercepts: bool = False,
        covariances: bool = True,
        structural: bool = False,
        omit: str | Iterable[str] | None = None,
        show: str | Iterable[str] | None = "est",
        stars: bool = False,
        digits: int = 2,
        labels: Mapping[str, str] | None = None,
        layout: Iterable[Iterable[str | None]] | None = None,
        direction: str | None = None,
    ) -> str:
        """The path diagram as text in Graphviz's DOT language.

        Parameters
        ----------
        standardized, group, level, variances, intercepts, covariances, structural, omit, show, stars, digits, labels
            As for `plot`.
        layout : list of lists, optional
            As for `plot`. The variables are pinned to their places, for Graphviz's engine neato.
        direction : {"down", "right", "up", "left"}, optional
            Which way Graphviz's own layout runs.
        """
        return dot_text(self._results, check_choices(self._results, locals()))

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
        save_workbook(fit_sheets(self._results), target)

    def _modifications(self) -> pd.DataFrame:
        raise NotSupportedError("These results have no modification indices, which need a single fitted solution.")

    def _overview(self) -> Summary:
        return Summary(list(overview(self._results, self._results.describe())))

    def __repr__(self) -> str:
        return str(self._overview())

    def _repr_html_(self) -> str:
        return self._overview().to_html()

    def __copy__(self) -> Self:
        return self  # it never changes, and a copy made by pickling would lose a penalty function

    def __deepcopy__(self, memo: object) -> Self:
        return self


def results_of(fit: BaseFit) -> Results:
    """A fit's private `Results`, for the package's functions that take fits."""
    return fit._results

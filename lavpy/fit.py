"""`Fit`: a fitted model, with its results as pandas objects."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from lavpy import tables
from lavpy.data.design import label_text
from lavpy.data.frames import as_frame
from lavpy.errors import DataError, LavpyError, ModelError, OptionError, listing, noting_warnings, quietly, warn
from lavpy.estimators.registry import estimate
from lavpy.inference import bootstrap
from lavpy.inference.diagnostics import Finding, diagnose
from lavpy.inference.fit_measures import fit_measures
from lavpy.inference.quantities import Scaling
from lavpy.inference.reliability import reliability
from lavpy.inference.residuals import implied_moments, r_squared, residuals
from lavpy.inference.solution import Solution
from lavpy.inference.wald import monte_carlo_limits, wald_test
from lavpy.numerics.casewise import casewise_scores
from lavpy.numerics.process import set_up_for_fitting
from lavpy.options.resolve import resolve_options
from lavpy.options.values import choice, flag, probability, text, whole_number
from lavpy.partable.frames import relation_rows
from lavpy.pipeline import Request, make_request, prepare
from lavpy.report.diagram.dot import dot_text
from lavpy.report.overview import overview
from lavpy.report.summary import Summary, summarize
from lavpy.report.workbook import save_workbook, workbook_path
from lavpy.storage.fits import REFITTED, StoredFit, to_state
from lavpy.storage.old_pickles import end_loading
from lavpy.storage.pickling import Stored
from lavpy.syntax.parser import parse_constraints
from lavpy.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def fit_model(function: str, model: Any, data: object, options: dict[str, Any], **reading: Any) -> "Fit":
    """Fit a model with the defaults of `function`, and warn of whatever is wrong with the result."""
    return _fit_and_warn(make_request(function, model, data, options, reading))


def _fit_and_warn(request: Request) -> "Fit":
    fit = Fit(request)
    for finding in fit._diagnoses:
        warn(finding.message)
    if request.options.get("bootstrap") and not fit._solution.method.uses_bootstrap:
        warn("bootstrap only sets the number of draws. To use the bootstrap, also pass se='bootstrap'.")
    return fit


class Fit(Stored):
    """A fitted model, as `sem`, `cfa`, `growth` and `lavaan` return it. It never changes, and can be pickled."""

    @set_up_for_fitting()
    def __init__(self, request: Request, stored: StoredFit | None = None) -> None:
        options = resolve_options(request.function, request.options)
        with noting_warnings() as notes:
            problem, method = prepare(request.model, request.data, options, request.seed)
        self._request = request
        found = stored.estimate_for(problem, method) if stored else estimate(problem, method)
        self._solution = Solution(problem, found, method)
        self._diagnoses = diagnose(self._solution)
        self._findings = (*self._diagnoses, *(Finding(note, False) for note in (*request.file_warnings, *notes)))

    @property
    def converged(self) -> bool:
        """Whether the estimator's value was found. If not, the numbers in the tables are not estimates."""
        return self._solution.estimate.converged

    @property
    def admissible(self) -> bool:
        """Whether the fit converged, is identified, and lies inside the parameter space and off its bounds."""
        return not any(finding.inadmissible for finding in self._findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong or doubtful about the solution, the model or the data. The summary shows these too."""
        return tuple(finding.message for finding in self._findings)

    @property
    def iterations(self) -> int:
        return self._solution.estimate.iterations

    def summary(
        self,
        *,
        fit_measures: bool = False,
        standardized: bool = False,
        rsquare: bool = False,
        ci: bool = False,
    ) -> Summary:
        """The results in lavaan's layout. Print the returned object."""
        return summarize(
            self._solution,
            self._findings,
            measures=flag("fit_measures", fit_measures),
            standardized=flag("standardized", standardized),
            rsquare=flag("rsquare", rsquare),
            ci=flag("ci", ci),
        )

    def parameter_table(self) -> pd.DataFrame:
        """Every parameter with its status, bounds, start value, estimate and standard error.

        The table can be edited and passed to `sem` in place of the model text.
        """
        return tables.parameter_table(self._solution)

    def parameter_estimates(
        self, *, standardized: bool = False, level: float = 0.95, boot_ci_type: str | None = None
    ) -> pd.DataFrame:
        """Estimates with standard errors, z tests and confidence intervals at `level`.

        `standardized` adds `std_lv` (latent variables scaled to variance 1) and `std_all` (all variables).
        With bootstrap standard errors, `boot_ci_type` is "perc" (the default), "norm" (the default of the
        bootstrap estimator), "basic", "stud", "bca" or "bca.simple".
        """
        columns = (
            self._keys("label")
            | bootstrap.inferences(
                self._solution, "raw", probability("level", level), _interval(boot_ci_type)
            )._asdict()
        )
        if flag("standardized", standardized):
            columns |= {
                "std_lv": self._solution.values("std.lv"),
                "std_all": self._solution.values("std.all"),
            }
        return pd.DataFrame(columns, copy=False)

    def standardized_solution(
        self, *, type: str = "std.all", level: float = 0.95, boot_ci_type: str | None = None
    ) -> pd.DataFrame:
        """Standardized estimates with their own standard errors and intervals.

        `type` is "std.all", "std.lv" or "std.nox" (all variables but the fixed covariates).
        """
        scaling = cast(Scaling, choice("type", type, ("std.all", "std.lv", "std.nox")))
        columns = bootstrap.inferences(
            self._solution, scaling, probability("level", level), _interval(boot_ci_type)
        )._asdict()
        return pd.DataFrame(self._keys() | {"est_std": columns.pop("est")} | columns)

    def fit_measures(self, names: str | Iterable[str] | None = None) -> "pd.Series[float]":
        """The test statistic and fit indices under lavaan's names: all of them, or those in `names`."""
        if names is None or (isinstance(names, str) and names == "all"):
            return pd.Series(fit_measures(self._solution))
        wanted = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        chosen = [choice("A fit measure", str(name).replace(".", "_"), fit_measures(self._solution)) for name in wanted]
        return pd.Series({name: fit_measures(self._solution)[name] for name in chosen}, dtype=float)

    def coef(self) -> "pd.Series[float]":
        """The free parameters, named by label or as in "f=~x2". Rows that share a label appear once."""
        return pd.Series(self._solution.theta, index=self._parameter_names, copy=True)

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of `coef()`."""
        return pd.DataFrame(self._solution.vcov, self._parameter_names, self._parameter_names, copy=True)

    def refits(self) -> pd.DataFrame:
        """The free parameters in each bootstrap or jackknife resample. A failed refit is a row of NaN."""
        refits = self._solution.estimate.refits
        if refits is None:
            raise OptionError("This fit has no refits. They come with the bootstrap or jackknife as estimator or se.")
        return pd.DataFrame(refits.thetas, columns=self._parameter_names, copy=True)

    def fitted(self) -> dict[str, Any]:
        """The implied covariance matrix under "cov" and, with a mean structure, the implied means under "mean".

        Ordinal data add thresholds ("th") and any covariates' "slopes", and the rest is then given the covariates.
        With several groups, this method and the others that describe one group return a dict by group label.
        """
        return self._by_group(
            lambda group: tables.labelled_moments(self._solution, group, implied_moments(self._solution, group))
        )

    def residuals(self, type: str = "raw") -> dict[str, Any]:
        """Sample minus implied moments, laid out like `fitted()`.

        `type` is "raw", "cor.bollen" (or "cor": each as correlations), "cor.bentler" (both divided by the
        sample's standard deviations), "normalized" (divided by the sample moments' standard errors) or
        "standardized" (divided by the residuals' own).
        """
        kind = choice(
            "type", type, ("raw", "cor.bollen", "cor.bentler", "normalized", "standardized"), {"cor": "cor.bollen"}
        )
        return self._by_group(
            lambda group: tables.labelled_moments(self._solution, group, residuals(self._solution, group, kind))
        )

    def rsquare(self) -> Any:
        """The explained share of each endogenous variable's variance, as a Series."""
        return self._by_group(lambda group: pd.Series(r_squared(self._solution, group), dtype=float))

    def reliability(self) -> Any:
        """Composite reliability (`omega`) and average variance extracted (`ave`), a row for each first-order factor.

        With ordinal indicators these describe the latent responses, and overstate the reliability of a sum score.
        """
        return self._by_group(
            lambda group: pd.DataFrame.from_dict(reliability(self._solution, group), "index", columns=["omega", "ave"])
        )

    def missing_patterns(self) -> Any:
        """Which variables the used cases show: a row of flags for each pattern, indexed by its number of cases."""
        return self._by_group(partial(tables.missing_patterns, self._solution))

    def coverage(self) -> Any:
        """The share of the used cases that show each pair of variables."""
        return self._by_group(partial(tables.coverage_table, self._solution))

    def modindices(
        self, *, sort: bool = False, minimum_value: float = 0.0, maximum_number: int | None = None
    ) -> pd.DataFrame:
        """Modification indices (`mi`) and expected parameter changes, raw (`epc`) and standardized.

        `sort` puts the largest first; `minimum_value` and `maximum_number` then cut the table.
        """
        table = tables.modification_table(self._sound("modification indices"))
        if not isinstance(minimum_value, Real):
            raise OptionError(f"minimum_value must be a number, not {minimum_value!r}.")
        table = table.sort_values("mi", ascending=False, kind="stable") if flag("sort", sort) else table
        most = None if maximum_number is None else whole_number("maximum_number", maximum_number, 0)
        return table[table.mi >= minimum_value].iloc[:most]

    def wald_test(self, constraints: str) -> tables.Test:
        """Test equalities among labelled parameters, such as "a == b; c == 0". The result has stat, df and pvalue."""
        return tables.as_test(wald_test(self._sound("Wald test"), parse_constraints(text("constraints", constraints))))

    def score_test(self, add: str | None = None) -> tables.Test:
        """Test releasing the model's equalities or, with `add="x1 ~~ x2; f =~ x3"`, freeing those parameters.

        The result has stat, df and pvalue, and in `each` a table of the single tests. As in lavaan, it is not scaled.
        """
        return tables.score_test(self._sound("score test"), None if add is None else text("add", add))

    def monte_carlo(
        self, *, level: float = 0.95, draws: int = 20_000, seed: int | None = None, standardized: bool = False
    ) -> pd.DataFrame:
        """Monte Carlo confidence intervals for the defined parameters, which allow for their skewness."""
        solution, table = self._sound("intervals"), self._solution.model.table
        if not table.definitions:
            raise ModelError("The model defines no parameter. Add one, as in 'indirect := a*b'.")
        scaling: Scaling = "std.all" if flag("standardized", standardized) else "raw"
        seed = None if seed is None else whole_number("seed", seed, 0)
        lower, upper = monte_carlo_limits(
            solution, scaling, probability("level", level), whole_number("draws", draws, 2), seed
        )
        columns = {"est": solution.values(scaling)[len(table.rows) :], "ci_lower": lower, "ci_upper": upper}
        return pd.DataFrame(columns, [str(definition.lhs) for definition in table.definitions])

    def predict(self, newdata: object = None, method: str = "regression") -> pd.DataFrame:
        """Factor scores by the "regression" or "Bartlett" method, under the data's index.

        They are for the cases used in the fit, or for all of `newdata`, each from the variables that it shows.
        """
        data = self._request.data if newdata is None else as_frame(newdata, self._request.options.get("na_values"))
        if data is None:
            raise DataError("This model was fitted to sample_cov, so pass the cases to score as newdata.")
        method = choice("method", method, ("regression", "Bartlett"), {"ebm": "regression", "ml": "Bartlett"})
        solution = self._sound("factor scores")
        return tables.predictions(solution, data, self._request.options.get("group"), method, newdata is not None)

    def scores(self) -> pd.DataFrame:
        """The gradient of each used case's log-likelihood at the estimates, under the data's index."""
        data, groups = self._request.data, self._solution.problem.sample.groups
        if data is None:
            raise DataError("Casewise scores need the individual cases, but this model was fitted to sample_cov.")
        if self._solution.problem.discrepancy != "ML":
            raise OptionError(
                f"Casewise scores need a likelihood, which estimator='{self._solution.method.estimator}' lacks."
            )
        positions = np.concatenate([group.cases.positions for group in groups if group.cases])
        order = np.argsort(positions)
        return pd.DataFrame(
            casewise_scores(self._solution.likelihood)[order], data.index[positions[order]], self._parameter_names
        )

    def matrices(self) -> dict[str, Any]:
        """The estimates in lavaan's matrices: lambda, theta, psi and, where the model has them, beta, nu and alpha."""
        return self._by_group(partial(tables.matrices, self._solution))

    def plot(
        self, *, standardized: bool = False, group: object = None, variances: bool = True, intercepts: bool = False
    ) -> "Figure":
        """The path diagram, with raw or standardized estimates. With several groups, name one by its label."""
        from lavpy.report.diagram.drawing import draw_diagram  # its geometry is slow to import

        return draw_diagram(self._solution, **self._diagram_options(standardized, group, variances, intercepts))

    def to_dot(
        self, *, standardized: bool = False, group: object = None, variances: bool = True, intercepts: bool = False
    ) -> str:
        """The path diagram as text in Graphviz's DOT language."""
        return dot_text(self._solution, **self._diagram_options(standardized, group, variances, intercepts))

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

    def update(self, model: str | pd.DataFrame | None = None, data: object = None, **options: Any) -> "Fit":
        """Fit again with another model, other data or other options, keeping everything else."""
        old = self._request
        model, cases = old.model if model is None else model, old.data if data is None else data
        request = make_request(old.function, model, cases, old.options | options, {})
        return _fit_and_warn(replace(request, file_warnings=old.file_warnings) if data is None else request)

    @property
    def _parameter_names(self) -> list[str]:
        return [row.label or row.name for row in self._solution.model.free_rows]

    def _by_group(self, of_group: Callable[[int], Any]) -> Any:
        groups = self._solution.problem.sample.groups
        return of_group(0) if len(groups) == 1 else {group.label: of_group(i) for i, group in enumerate(groups)}

    def _diagram_options(self, standardized: bool, group: object, variances: bool, intercepts: bool) -> dict[str, Any]:
        labels = [sample.label for sample in self._solution.problem.sample.groups]
        label = labels[0] if group is None and len(labels) == 1 else label_text(group)
        if label not in labels:
            raise OptionError(
                f"group must be one of {listing(labels)}." if labels != [""] else "This fit has no groups."
            )
        if not self.converged:
            warn("This fit did not converge, so the numbers in its diagram are not estimates.")
        flags = {"standardized": standardized, "variances": variances, "intercepts": intercepts}
        return {"group": labels.index(label), **{name: flag(name, value) for name, value in flags.items()}}

    def _sound(self, result: str) -> Solution:
        solution = self._solution
        if not self.converged or not solution.has_likelihood or solution.unidentified.any():
            raise LavpyError(f"This fit has no {result}. {self.warnings[0]}")
        return solution

    def _keys(self, *more: str) -> dict[str, Any]:
        table = self._solution.model.table
        rows = [*table.rows, *relation_rows(table.definitions)]
        return {column: [getattr(row, column) for row in rows] for column in ("lhs", "op", "rhs", "group", *more)}

    def __repr__(self) -> str:
        return str(Summary(list(overview(self._solution, self._findings))))

    def _repr_html_(self) -> str:
        return Summary(list(overview(self._solution, self._findings))).to_html()

    def __getstate__(self) -> dict[str, Any]:
        return to_state(self._request, self._solution.problem, self._solution.estimate)

    def __setstate__(self, state: dict[str, Any]) -> None:
        end_loading(id(self))
        stored = StoredFit.from_state(state)
        with quietly():
            Fit.__init__(self, stored.request, stored)
        if stored.names is None and REFITTED in self._solution.estimate.caveats:
            warn(REFITTED)

    def __copy__(self) -> "Fit":
        return self  # it never changes, and a copy made by pickling would lose a penalty function

    def __deepcopy__(self, memo: object) -> "Fit":
        return self


def _interval(kind: object) -> str | None:
    aliases = {"normal": "norm", "percentile": "perc", "studentized": "stud"}
    return None if kind is None else choice("boot_ci_type", kind, bootstrap.INTERVALS, aliases)


def solution_of(fit: Fit) -> Solution:
    """The inside of a fit, for the package's functions that take fits."""
    return fit._solution


def with_group_labels(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """With several groups, their labels follow their numbers."""
    labels = ["", *(group.label for group in fit._solution.problem.sample.groups)]
    if len(labels) > 2:
        table.insert(list(table).index("group") + 1, "group_label", [labels[number] for number in table["group"]])
    return table


def sheets_of(fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables of a fit's workbook."""
    solution = fit._solution
    shares = [
        (name, number + 1, share)
        for number in range(len(solution.problem.sample.groups))
        for name, share in r_squared(solution, number).items()
    ]
    status = [
        ("lavpy", __version__),
        ("estimator", solution.method.estimator),
        ("se", solution.method.se),
        ("test", solution.method.test),
        ("converged", fit.converged),
        ("admissible", fit.admissible),
        *(("warning", message) for message in fit.warnings),
    ]
    sheets = {
        "Estimates": with_group_labels(fit, fit.parameter_estimates(standardized=True)),
        "Standardized": with_group_labels(fit, fit.standardized_solution()),
        "Fit measures": fit.fit_measures().rename_axis("measure").reset_index(name="value"),
        "R-squared": with_group_labels(fit, pd.DataFrame(shares, columns=["variable", "group", "rsquare"])),
        "Parameter table": fit.parameter_table(),
        "Status": pd.DataFrame(status, columns=["item", "value"]),
    }
    # Whoever opens the workbook must see first that its numbers are not estimates.
    return sheets if fit.converged else {"Status": sheets["Status"]} | sheets

"""`Fit`: one fitted model. Its methods call the plain functions of the other modules, which do not know the class."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from lavpy.errors import CombinationError, OptionError, noting_warnings, quietly, warn
from lavpy.inference.availability import check_available
from lavpy.inference.diagnostics import diagnose
from lavpy.inference.measures.fit_measures import measures_against
from lavpy.inference.model_tests.comparable import check_baseline
from lavpy.inference.results import Finding
from lavpy.inference.rotated import solved
from lavpy.inference.sam.results import results_for
from lavpy.inference.single_results import SingleResults
from lavpy.inference.solution import Solution
from lavpy.options.declared import FitOptions
from lavpy.options.documentation import shows_options
from lavpy.options.resolve import defaults_of, resolve_options
from lavpy.options.start import as_start_table
from lavpy.options.unused import without_unused
from lavpy.options.values import flag
from lavpy.pipeline.collinear import collinear_covariates, estimate_unless_hopeless, with_fixed_covariates
from lavpy.pipeline.copies import detached
from lavpy.pipeline.exploratory import with_pivots
from lavpy.pipeline.problems import prepare
from lavpy.pipeline.request import Request, make_request
from lavpy.report.plots import plot_slopes
from lavpy.results import cases, factor_scores, inspection, measurement, modifications, moments, significance
from lavpy.results.base_fit import BaseFit
from lavpy.results.blocks import asked_level
from lavpy.results.draws import monte_carlo_table, refit_table
from lavpy.results.effects import PLOTTED_RANGE, PROBES, ModeratorValues, Names, effect_table, slope_table
from lavpy.results.estimates import chosen_measures
from lavpy.results.hypothesis import Test
from lavpy.storage.fits import StoredFit, to_state
from lavpy.storage.old_pickles import end_loading
from lavpy.storage.pickling import Stored
from lavpy.support.arrays import Floats
from lavpy.support.process import set_up_for_fitting

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def fit_model(
    function: str, model: Any, data: object, given: Mapping[str, Any], file_warnings: tuple[str, ...] = ()
) -> "Fit":
    """Fit a model with the defaults of `function`. `file_warnings` are those from reading `data`."""
    given = {name: as_start_table(value) if name == "start" else value for name, value in without_unused(given).items()}
    options = resolve_options(function, given := detached(given))
    request = make_request(function, model, data, given)
    fit = Fit(replace(request, file_warnings=file_warnings) if file_warnings else request, options)
    if given.get("bootstrap") and not fit._solution.method.uses_bootstrap:
        warn("bootstrap only sets the number of draws. To use the bootstrap, also pass se='bootstrap'.")
    return fit


class Fit(Stored, BaseFit):
    """A fitted model, as `sem`, its kin and `sam` return it. It never changes, and can be pickled."""

    # The summary, the tables of estimates and the diagrams, which a pooled fit has too, are in `BaseFit`.
    _results: SingleResults

    @set_up_for_fitting()
    def __init__(self, request: Request, options: FitOptions, stored: StoredFit | None = None) -> None:
        with noting_warnings() as notes:
            problem, specification = prepare(request.model, request.data, options, request.options, request.seed)
            if not stored and not request.collinear_covariates:
                request = replace(request, collinear_covariates=collinear_covariates(problem, specification.method))
            if request.collinear_covariates:
                problem, specification = with_fixed_covariates(request, options)
        if stored and stored.names and "pivots" in stored.names:
            problem = with_pivots(problem, stored.names["pivots"], options)
        if stored:
            estimate = stored.estimate_for(problem, specification.method)
        else:
            estimate = estimate_unless_hopeless(problem, specification.method)
        self._request, self._solution = request, solved(problem, estimate, specification.method, specification)
        findings = diagnose(self._solution)
        for finding in findings:
            warn(finding.message)
        issued = (Finding(note, inadmissible=False) for note in (*request.file_warnings, *notes))
        self._results = results_for(self._solution, (*findings, *issued))

    @shows_options(FitOptions, dict.fromkeys(defaults_of("sem"), ...))
    def update(
        self, model: str | pd.DataFrame | None = None, data: object = None, **options: Unpack[FitOptions]
    ) -> "Fit":
        """Fit again, keeping whatever is not given.

        Parameters
        ----------
        model : str or DataFrame, optional
            Another model.
        data : optional
            Other data.

        Notes
        -----
        The keyword arguments are the options of `sem`. None restores an option's default.
        """
        old = self._request
        data, file_warnings = (old.data, old.file_warnings) if data is None else (data, ())
        return fit_model(
            old.function, old.model if model is None else model, data, old.options | options, file_warnings
        )

    def fit_measures(
        self, names: str | Iterable[str] | None = None, *, baseline_model: object = None, level: int | str | None = None
    ) -> "pd.Series[float]":
        """The test statistic and fit indices. One that is undefined, or blind to what the model restricts, is NaN.

        Parameters
        ----------
        names : str or list, optional
            The measures to give, under lavaan's names; by default all. "gfi" draws a warning that it is not the index
            of older lavaan, which is "gfi_lisrel".
        baseline_model : Fit, optional
            A fit to the same data that takes the place of the independence model in CFI, TLI and their kin.
        level : {1, 2}, optional
            In a two-level model, the fit of that level alone, with the other saturated (Ryu and West 2009).
        """
        if level is not None:
            if baseline_model is not None or len(self._results.level_names) == 1:
                raise CombinationError("level needs a two-level model, and cannot be combined with baseline_model.")
            return chosen_measures(self._results.measures_by_level()[asked_level(self._results, level) - 1], names)
        if baseline_model is None:
            return chosen_measures(self._results.measures(), names)
        check_available(self._solution, "baseline_model")
        if not isinstance(baseline_model, Fit):
            raise OptionError(f"baseline_model must be a Fit, not {type(baseline_model).__name__}.")
        check_available(baseline_model._solution, "baseline_model")
        check_baseline(self._solution, baseline_model._solution)
        return chosen_measures(measures_against(self._solution, baseline_model._solution), names)

    def test(self, name: str | None = None) -> Test:
        """A test of the model, like lavaan's `lavTest`.

        Parameters
        ----------
        name : str, optional
            Any name that the option `test` takes, such as "small.sample", "peba4_rls" or "satorra.bentler".
            By default the test that the fit's options choose.
        """
        return significance.model_test(self._results, self._request, name)

    def wald_test(self, constraints: str) -> Test:
        """Test equalities among labelled parameters.

        Under `small_sample=True` the test is the likelihood ratio, calibrated like the fit's intervals and p-values.

        Parameters
        ----------
        constraints : str
            The equalities, such as "a == b; c == 0".
        """
        return significance.constraints_test(self._results, constraints)

    def score_test(self, add: str | None = None) -> Test:
        """Test releasing the model's equalities, jointly and in `each` one by one. As in lavaan, it is not scaled.

        Parameters
        ----------
        add : str, optional
            Test freeing these parameters instead, such as "x1 ~~ x2; f =~ x3".
        """
        return significance.score_test(self._results, add)

    def modindices(
        self,
        *,
        sort: bool = False,
        minimum_value: float = 0.0,
        maximum_number: int | None = None,
        op: str | Sequence[str] | None = None,
        standardized: bool = True,
        power: bool = False,
        delta: float = 0.1,
        alpha: float = 0.05,
        high_power: float = 0.75,
    ) -> pd.DataFrame:
        """Modification indices (`mi`) and expected parameter changes, raw (`epc`) and standardized.

        Parameters
        ----------
        sort : bool
            Put the largest first.
        minimum_value : float
            Leave out smaller indices.
        maximum_number : int, optional
            Keep only so many of the rows that the other arguments leave.
        op : str or list, optional
            Keep only these operators, such as "~~".
        standardized : bool
            Whether to give the standardized changes.
        power : bool
            Add each test's `power` and a `decision`: misspecified ("**(m)**"), not so ("(nm)"), inconclusive ("(i)")
            or, if a powerful test is significant, as the size of the change says ("*epc:m*" or "epc:nm").
        delta, alpha, high_power : float
            For `power`: the smallest raw change that matters, the tests' level, and what power counts as high.
        """
        table = modifications.modification_table(self._results, standardized)
        if flag("power", power):
            table = modifications.with_power(table, delta, alpha, high_power)
        return modifications.selected_rows(table, sort, minimum_value, maximum_number, op)

    def _modifications(self) -> pd.DataFrame:
        return self.modindices()

    def fitted(self) -> dict[str, Any]:
        """The implied covariance matrix under "cov" and, with a mean structure, the implied means under "mean".

        Ordinal data add thresholds ("th") and any covariates' "slopes", and the rest is then given the covariates.
        With several groups, this method and the others that describe one group return a dict by group label.
        In a two-level model, that holds a dict by level: "within", and the name of the cluster column.
        """
        return moments.fitted(self._results)

    def residuals(self, type: str = "raw") -> dict[str, Any]:
        """Sample minus implied moments, laid out like `fitted()`.

        Parameters
        ----------
        type : str
            "raw", "cor.bollen" (or "cor": each as correlations), "cor.bentler" (both divided by the sample's standard
            deviations), "normalized" (divided by the sample moments' standard errors) or "standardized" (divided by
            the residuals' own).
        """
        return moments.residual_tables(self._results, type)

    def matrices(self) -> dict[str, Any]:
        """The estimates in lavaan's matrices: lambda, theta, psi and, where the model has them, beta, nu and alpha."""
        return moments.estimated_matrices(self._results, self._solution.model)

    def effects(
        self,
        of: Names = None,
        on: Names = None,
        *,
        standardized: bool | str = False,
        at: ModeratorValues | None = None,
        products: Mapping[str, str] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> pd.DataFrame:
        """The direct, indirect and total effect of each `rhs` on each `lhs` that paths lead to. No labels are needed.

        Standard errors and intervals are of the fit's own kind, as they would be for effects defined with ":=".

        Parameters
        ----------
        of, on : str or list, optional
            The causes and the outcomes; by default the latent variables and those on either side of "~".
        standardized : bool or str
            True or "std.all", "std.lv" or "std.nox", as in `standardized_solution`.
        at : dict, optional
            Give the effects at these levels of moderators, such as {"w": [-1, 0, 1]}, and at the mean of any other.
            Without it, a product term counts as a variable of its own.
        products : dict, optional
            With `at`, the predictors that you computed as products, such as {"xw": "x:w"}.
        level, boot_ci_type
            As for `parameter_estimates`.
        """
        return effect_table(self._results, of, on, standardized, at, products, level, boot_ci_type)

    def simple_slopes(
        self,
        predictor: str,
        at: ModeratorValues | None = None,
        *,
        products: Mapping[str, str] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> pd.DataFrame:
        """The slope of a predictor at several levels of the variables that it is multiplied with.

        Parameters
        ----------
        predictor : str
            A variable in a product term, such as "x" in "y ~ x + w + x:w".
        at : dict, optional
            The levels, such as {"w": [20, 40]}. By default they are the mean and one standard deviation to either
            side, or the values of a variable that has only two.
        products, level, boot_ci_type
            As for `effects`.
        """
        return slope_table(self._results, predictor, at, products, level, boot_ci_type, PROBES)

    def plot_slopes(
        self,
        predictor: str,
        at: ModeratorValues | None = None,
        *,
        products: Mapping[str, str] | None = None,
        level: float = 0.95,
    ) -> "Figure":
        """A predictor's slope against its moderator, with a pointwise confidence band (extra `plot`).

        Parameters
        ----------
        predictor, products, level
            As for `simple_slopes`.
        at : dict, optional
            The first moderator goes on the horizontal axis, by default two standard deviations to either side of its
            mean. Each level of a further one has its own line.
        """
        slopes = slope_table(self._results, predictor, at, products, level, None, PLOTTED_RANGE)
        return plot_slopes(slopes, self._results.group_labels)

    def monte_carlo(
        self, *, level: float = 0.95, draws: int = 20_000, seed: int | None = None, standardized: bool = False
    ) -> pd.DataFrame:
        """Monte Carlo confidence intervals for the defined parameters, which allow for their skewness.

        Parameters
        ----------
        level : float
            The confidence level.
        draws : int
            How many parameter vectors to draw.
        seed : int, optional
            The same seed gives the same intervals.
        standardized : bool
            Compute the definitions from standardized estimates.
        """
        return monte_carlo_table(self._results, level, draws, seed, standardized)

    def refits(self) -> pd.DataFrame:
        """The free parameters in each bootstrap or jackknife resample. A failed refit is a row of NaN."""
        return refit_table(self._results)

    def reliability(
        self, *, higher: bool = False, total: bool = False, ord_scale: bool = True, omit: str | Sequence[str] = ()
    ) -> Any:
        """The reliability of the sum of each first-order factor's indicators, and the average variance extracted.

        The columns are `omega`, `ave`, Cronbach's `alpha`, and `omega1`, `omega2` and `omega3`. These three divide the
        variance that the factor explains by itself plus the errors', by the implied variance, and by the observed one.
        For ordinal items they and `alpha` describe the sum of the scores, whereas `omega`, `ave` and `alpha_ord`
        describe the latent responses. For continuous items `omega` is `omega2`. A warning names the items that run
        against the rest of their sum.

        Parameters
        ----------
        higher : bool
            Add a row for each higher-order factor, for the sum of all items below it. The further column `omega_l2`
            is for the sum of its own latent indicators.
        total : bool
            Add the row "total", for the sum of all indicators and what all factors explain of it.
        ord_scale : bool
            If False, all columns describe the latent responses of ordinal items.
        omit : str or list
            Indicators to leave out of the sums, and factors to leave out of the table and its total.
        """
        return measurement.reliability(self._results, higher, total, ord_scale, omit)

    def htmt(self, *, absolute: bool = True, htmt2: bool = True) -> Any:
        """The heterotrait-monotrait ratio of each pair of first-order factors, from the sample's correlations.

        Parameters
        ----------
        absolute : bool
            Ignore the correlations' signs.
        htmt2 : bool
            Take geometric means, which allow for unequal loadings, rather than the original arithmetic ones.
        """
        return measurement.htmt(self._results, absolute, htmt2)

    def predict(
        self,
        newdata: object = None,
        method: str = "regression",
        *,
        type: str = "lv",
        se: bool | str = False,
        append_data: bool = False,
        level: int | str = 1,
    ) -> pd.DataFrame:
        """Factor scores under the data's index, each case's from the variables that it shows.

        Parameters
        ----------
        newdata : DataFrame, dict or path, optional
            The cases to score; by default those used in the fit.
        method : {"regression", "Bartlett"}
            Bartlett scores are unbiased for each case; regression scores have the smaller error. With ordinal data
            they are the most likely values ("ML") and the posterior modes ("EBM").
        type : {"lv", "ov", "resid"}
            The scores, the values of the indicators that they predict, or the indicators' residuals.
        se : bool
            Add each score's standard error, in a column such as "visual_se". It takes the estimates as known.
        append_data : bool
            Add the data's own columns.
        level : {1, 2}
            In a two-level model, 2 scores the clusters, under their labels. A score at either level uses all that its
            cluster shows.
        """
        asked = factor_scores.asked_prediction(self._results, method, type, se, append_data, level)
        return factor_scores.predict(self._results, self._request, newdata, asked)

    def scores(self) -> pd.DataFrame:
        """The gradient of each used case's log-likelihood at the estimates, under the data's index."""
        return cases.casewise_score_table(self._results, self._request)

    def missing_patterns(self) -> Any:
        """Which variables the used cases show: a row of flags for each pattern, indexed by its number of cases."""
        return cases.missing_patterns(self._solution.problem.sample)

    def coverage(self) -> Any:
        """The share of the used cases that show each pair of variables."""
        return cases.coverage(self._solution.problem.sample)

    def inspect(self, what: str = "free") -> Any:
        """A part of the fit, under lavInspect's name. Its lists are dicts, matrices DataFrames and vectors Series.

        Parameters
        ----------
        what : str
            Such as "est", "std", "se", "free", "sampstat", "implied", "cov.lv", "cor.lv", "theta", "rsquare",
            "vcov.def", "nobs", "converged" or "vartable". The error for an unknown name lists them all.
        """
        return inspection.inspect(self._results, self._request, what)

    def __getstate__(self) -> dict[str, Any]:
        return to_state(self._request, self._solution.problem, self._solution.estimate)

    def __setstate__(self, state: dict[str, Any]) -> None:
        end_loading(id(self))
        stored = StoredFit.from_state(state)
        with quietly():
            Fit.__init__(self, stored.request, resolve_options(stored.request.function, stored.request.options), stored)
        for message in stored.news_in(self._solution.estimate):
            warn(message)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "Fit":
        fit = object.__new__(cls)
        fit.__setstate__(state)
        return fit


def solution_of(fit: Fit) -> Solution:
    """A fit's private solution, for the package's functions that take fits."""
    return fit._solution


def turned(fit: Fit, signs: Floats) -> Fit:
    """The fit with some factors turned round, which multiplies each parameter by 1 or −1."""
    if (signs > 0).all():
        return fit
    copy, old = object.__new__(Fit), fit._solution
    copy._request, copy._solution = fit._request, Solution(old.problem, old.estimate.times(signs), old.method)
    copy._results = results_for(copy._solution, fit._results.findings)
    return copy


def data_of(fit: Fit) -> pd.DataFrame:
    """The data that a fit to cases was given."""
    assert fit._request.data is not None
    return fit._request.data

"""`Fit`: how a model is fitted, fitted again and stored. Its bases hold the results."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd

from lavpy.errors import OptionError, noting_warnings, quietly, warn
from lavpy.estimators.method import estimate
from lavpy.inference.availability import check_available
from lavpy.inference.diagnostics import diagnose
from lavpy.inference.measures.fit_measures import measures_against
from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.model_tests.choice import further_test, own_test
from lavpy.inference.model_tests.comparable import check_baseline
from lavpy.inference.results import Finding
from lavpy.inference.rotated import solved
from lavpy.inference.sam.results import results_for
from lavpy.inference.solution import Solution
from lavpy.options.compatibility import check_compatibility
from lavpy.options.declared import FitOptions
from lavpy.options.documentation import shows_options
from lavpy.options.methods import choose_method
from lavpy.options.resolve import defaults_of, resolve_options
from lavpy.options.start import as_start_table
from lavpy.options.tests import names_standard_test
from lavpy.options.unused import without_unused
from lavpy.options.values import text
from lavpy.pipeline.copies import detached
from lavpy.pipeline.exploratory import with_pivots
from lavpy.pipeline.problems import prepare
from lavpy.pipeline.request import Request, make_request
from lavpy.results.diagrams import Drawable
from lavpy.results.estimates import chosen_measures
from lavpy.results.follow_ups import Examinable
from lavpy.results.hypothesis import Test, as_test
from lavpy.results.levels import asked_level
from lavpy.storage.fits import REFITTED, StoredFit, to_state
from lavpy.storage.old_pickles import end_loading
from lavpy.storage.pickling import Stored
from lavpy.support.arrays import Floats
from lavpy.support.process import set_up_for_fitting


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


class Fit(Stored, Examinable, Drawable):
    """A fitted model, as `sem`, its kin and `sam` return it. It never changes, and can be pickled."""

    @set_up_for_fitting()
    def __init__(self, request: Request, options: FitOptions, stored: StoredFit | None = None) -> None:
        with noting_warnings() as notes:
            problem, method = prepare(request.model, request.data, options, request.options, request.seed)
        if stored and stored.names and "pivots" in stored.names:
            problem = with_pivots(problem, stored.names["pivots"], options)
        found = stored.estimate_for(problem, method) if stored else estimate(problem, method)
        self._request, self._solution = request, solved(problem, found, method)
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
        model, cases = old.model if model is None else model, old.data if data is None else data
        return fit_model(old.function, model, cases, old.options | options, old.file_warnings if data is None else ())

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
            if baseline_model is not None or not self._results.table.has_levels:
                raise OptionError("level needs a two-level model, and cannot be combined with baseline_model.")
            return chosen_measures(
                self._results.measures_by_level()[asked_level(self._results.table, level) - 1], names
            )
        if baseline_model is None:
            return super().fit_measures(names)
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
        solution, request = self._valid_solution("test"), self._request
        if name is not None and solution.method.sam is not None:
            if not names_standard_test(name):
                check_available(solution, "test() by name", f"test('{name}')")
        elif name is not None:
            options, is_ordinal = self._used_options(), bool(solution.problem.sample.design.categories)
            options["test"] = resolve_options(request.function, {"test": text("name", name)})["test"]
            table = solution.model.table
            method = choose_method(options, is_ordinal, request.seed, table.has_levels)
            check_compatibility(
                options, method, is_ordinal, has_composites=table.has_composites, has_levels=table.has_levels
            )
            if method.further_tests:
                return as_test(further_test(solution, method.further_tests[0]))
            solution = Solution(solution.problem, solution.estimate, method)
        return as_test(standard_test(solution.tested) if name and names_standard_test(name) else own_test(solution))

    def __getstate__(self) -> dict[str, Any]:
        return to_state(self._request, self._solution.problem, self._solution.estimate)

    def __setstate__(self, state: dict[str, Any]) -> None:
        end_loading(id(self))
        stored = StoredFit.from_state(state)
        with quietly():
            Fit.__init__(self, stored.request, resolve_options(stored.request.function, stored.request.options), stored)
        if REFITTED in self._solution.estimate.caveats and REFITTED not in stored.estimate.caveats:
            warn(REFITTED)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "Fit":
        fit = object.__new__(cls)
        fit.__setstate__(state)
        return fit

    def __copy__(self) -> "Fit":
        return self  # it never changes, and a copy made by pickling would lose a penalty function

    def __deepcopy__(self, memo: object) -> "Fit":
        return self


def solution_of(fit: Fit) -> Solution:
    """The inside of a fit, for the package's functions that take fits."""
    return fit._solution


def turned(fit: Fit, signs: Floats) -> Fit:
    """The fit with some factors turned round, which multiplies each parameter by 1 or −1."""
    if (signs > 0).all():
        return fit
    found, old = object.__new__(Fit), fit._solution
    found._request, found._solution = fit._request, Solution(old.problem, old.estimate.times(signs), old.method)
    found._results = results_for(found._solution, fit._results.findings)
    return found


def data_of(fit: Fit) -> pd.DataFrame:
    """The data that a fit to cases was given."""
    assert fit._request.data is not None
    return fit._request.data

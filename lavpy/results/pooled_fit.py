"""`PooledFit`: one model fitted to several imputed data sets."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, Unpack

import numpy as np
import pandas as pd

from lavpy.errors import CombinationError, DataError, LavpyError, OptionError, listing, quietly, warn
from lavpy.inference.availability import check_available
from lavpy.inference.model_tests.comparable import check_baseline, check_comparable
from lavpy.inference.pooling.findings import check_alike, pooled_findings, usable
from lavpy.inference.pooling.measures import mean_residuals
from lavpy.inference.pooling.model_tests import Imputed, pooled_standard_test, pooled_test, pooled_wald_test
from lavpy.inference.pooling.pooled_results import PooledResults, student_estimates
from lavpy.inference.pooling.rules import rubins_rules
from lavpy.inference.results import Finding
from lavpy.inference.single_results import SingleResults
from lavpy.inference.solution import Solution
from lavpy.model.signs import aligned, alignment, oriented
from lavpy.options.declared import FitOptions
from lavpy.options.documentation import shows_options
from lavpy.options.resolve import defaults_of
from lavpy.options.tests import names_standard_test
from lavpy.options.values import choice, probability, text
from lavpy.partable.table import Row
from lavpy.results.base_fit import BaseFit
from lavpy.results.blocks import by_group
from lavpy.results.effects import ModeratorValues, Names
from lavpy.results.estimates import chosen_measures, with_pooling_columns
from lavpy.results.fit import Fit, fit_model, solution_of, turned
from lavpy.results.hypothesis import Test, as_test
from lavpy.results.imputations import fit_each, fit_stack, is_imputed
from lavpy.results.moments import as_pandas, estimated_matrices
from lavpy.results.scalings import asked_scaling
from lavpy.storage.pooled_fits import REPOOLED, fit_states, to_state
from lavpy.syntax.parser import parse_constraints


def fit_or_pool(function: str, model: Any, data: object, given: Mapping[str, Any]) -> "Fit | PooledFit":
    if is_imputed(data):
        return PooledFit(fit_each(function, model, data, given))
    return fit_model(function, model, data, given)


class PooledFit(BaseFit):
    """What `sem` and its kin return for a list of imputed data sets. It never changes, and can be pickled.

    Its tables have `t` in place of `z`, with its `df`, the fraction of missing information `fmi`, and the relative
    increase in variance `riv`. What needs a single fit, such as `predict`, is for each of `imputations`.
    """

    _results: PooledResults

    def __init__(self, fits: Sequence[Fit]) -> None:
        self._pool(fits)
        for message in self.warnings:
            warn(message)

    def _pool(self, fits: Sequence[Fit], is_stored: bool = False) -> None:
        check_available(solution_of(fits[0]), "imputed data", "imputed data sets")
        check_alike(list(map(solution_of, fits)))
        given, fits = fits, _turned_alike(fits)
        members = [SingleResults(solution_of(fit), fit._results.findings) for fit in fits]
        used = usable(members)
        self._fits, self._used = tuple(fits), used if len(used) > 1 else list(range(len(fits)))
        imputed = Imputed([members[i].solution for i in self._used], partial(fit_stack, [fits[i] for i in self._used]))
        findings = tuple(pooled_findings(members, used))
        if is_stored and any(fits[i] is not given[i] for i in self._used):
            warn(REPOOLED)
            findings += (Finding(REPOOLED, inadmissible=False),)
        self._results = PooledResults([members[i] for i in self._used], imputed, len(used) > 1, findings)

    @property
    def imputations(self) -> tuple[Fit, ...]:
        """The fit to each data set."""
        return self._fits

    def fit_measures(
        self,
        names: str | Iterable[str] | None = None,
        *,
        baseline_model: object = None,
        pool_method: str | None = None,
        level: None = None,
    ) -> "pd.Series[float]":
        """The pooled test and the fit indices that follow from it.

        `chisq` over `df` is an F statistic with `df` and `df2` degrees of freedom, from which `pvalue` comes.

        Parameters
        ----------
        names : str or list, optional
            The measures to give; by default all.
        baseline_model : PooledFit, optional
            A fit to the same data that takes the place of the independence model in CFI, TLI and their kin.
        pool_method : {"D4", "D2"}, optional
            D4 pools likelihood ratios, and is the default where there is a likelihood. D2 pools any statistics.
        level : None
            The fit of one level of a two-level model is not pooled. Each of `imputations` gives its own.
        """
        if level is not None:
            raise CombinationError("level cannot be combined with multiple imputation. Ask each of fit.imputations.")
        baseline = None
        if baseline_model is not None:
            _, other = check_same_imputations({"The fit": self, "baseline_model": baseline_model})
            baseline = imputed_of(other)
            check_baseline(self._results.imputed.solutions[0], baseline.solutions[0])
        return chosen_measures(self._results.measures(checked_pool_method(pool_method), baseline), names)

    def test(self, name: str | None = None, *, pool_method: str | None = None) -> Test:
        """The pooled test of the model, scaled if the estimator's is.

        Parameters
        ----------
        name : str, optional
            "standard", or a scaled test such as "satorra.bentler". By default the test that the fit's options choose.
        pool_method : {"D4", "D2"}, optional
            As for `fit_measures`.
        """
        imputed = self._valid("test")
        method = imputed.pool_method(checked_pool_method(pool_method))
        if name is not None and names_standard_test(name):
            return as_test(pooled_standard_test(imputed, method))
        if name is not None:
            with quietly():
                refitted = self.update(test=name)
            assert isinstance(refitted, PooledFit)
            imputed = refitted._valid("test")
        return as_test(pooled_test(imputed, method))

    def wald_test(self, constraints: str, *, pool_method: str = "D1") -> Test:
        """Test equalities among labelled parameters.

        Parameters
        ----------
        constraints : str
            The equalities, such as "a == b; c == 0".
        pool_method : {"D1", "D2"}
            D1 pools the estimates and their covariance matrices, and D2 the imputations' Wald statistics.
        """
        relations = parse_constraints(text("constraints", constraints))
        pool_method = choice("pool_method", pool_method, ("D1", "D2"))
        return as_test(pooled_wald_test(self._valid("Wald test").solutions, relations, pool_method))

    def effects(
        self,
        of: Names = None,
        on: Names = None,
        *,
        standardized: bool | str = False,
        at: ModeratorValues | None = None,
        products: Mapping[str, str] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Direct, indirect and total effects, each pooled by Rubin's rules.

        Parameters
        ----------
        of, on, standardized, at, products, level
            As for `Fit.effects`. A moderator that `at` omits is at each imputation's mean, and their average is shown.
        """
        self._valid("effects")
        each = [self._fits[i].effects(of, on, standardized=standardized, at=at, products=products) for i in self._used]
        with quietly():
            scaling = asked_scaling(self._results.table, standardized)
        values = np.array([table.est for table in each]) * self._results.signs_of(_as_paths(each[0]), scaling)
        combined = rubins_rules(values, np.array([table.se for table in each]))
        columns = student_estimates(combined, probability("level", level))._asdict()
        return _pooled_keys(each).assign(**with_pooling_columns(columns, combined._asdict()))

    def residuals(self, type: str = "raw") -> dict[str, Any]:
        """Sample minus implied moments, averaged over the imputations.

        Parameters
        ----------
        type : {"raw", "cor.bollen", "cor.bentler"}
            As for `Fit.residuals`.
        """
        kinds = ("raw", "cor.bollen", "cor.bentler")
        kind = choice("With multiple imputation, type", type, kinds, {"cor": "cor.bollen"})
        imputed, labels = self._results.imputed, self._results.group_labels
        return by_group(labels, [as_pandas(mean_residuals(imputed, group, kind)) for group in range(len(labels))])

    def matrices(self) -> dict[str, Any]:
        """The pooled estimates in lavaan's matrices."""
        return estimated_matrices(self._results, solution_of(self._fits[0]).model)

    @shows_options(FitOptions, dict.fromkeys(defaults_of("sem"), ...))
    def update(
        self, model: str | pd.DataFrame | None = None, data: object = None, **options: Unpack[FitOptions]
    ) -> "Fit | PooledFit":
        """Fit again, keeping whatever is not given.

        Parameters
        ----------
        model, data
            As for `Fit.update`, and so are the options.
        """
        old = self._fits[0]._request
        data = [fit._request.data for fit in self._fits] if data is None else data
        return fit_or_pool(old.function, old.model if model is None else model, data, old.options | options)

    def _valid(self, wanted: str) -> Imputed:
        imputed = self._results.imputed
        are_valid = (solution.evaluated.has_value and not solution.unidentified.any() for solution in imputed.solutions)
        if not self.converged or not all(are_valid):
            raise LavpyError(f"This fit has no {wanted}. {self.warnings[0]}")
        return imputed

    def _modifications(self) -> pd.DataFrame:
        _refuse("modindices")

    if not TYPE_CHECKING:  # type checkers should know that these do not exist

        def __getattr__(self, name):
            if name.startswith("_") or not hasattr(Fit, name):
                raise AttributeError(f"'PooledFit' object has no attribute '{name}'", name=name, obj=self)
            return lambda *arguments, **options: _refuse(name)

    def __getstate__(self) -> dict[str, Any]:
        return to_state(fit.__getstate__() for fit in self._fits)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._pool([Fit._from_state(fit_state) for fit_state in fit_states(state)], is_stored=True)


AnyFit = Fit | PooledFit


def _turned_alike(fits: Sequence[Fit]) -> list[Fit]:
    """The fits with each factor pointing one way in all of them, so that their estimates can be averaged."""
    model, thetas = solution_of(fits[0]).model, np.array([solution_of(fit).theta for fit in fits])
    converged = thetas[[fit.converged for fit in fits]] if any(fit.converged for fit in fits) else thetas
    average = oriented(model, aligned(model, converged, converged[0]).mean(axis=0))
    return list(map(turned, fits, alignment(model, thetas, average)))


def imputed_of(fit: PooledFit) -> Imputed:
    """A pooled fit's private solutions, for the package's functions that take fits."""
    return fit._results.imputed


def solutions_of(fit: AnyFit) -> Sequence[Solution]:
    """The solution of each pooled imputation, or a single fit's only one."""
    return imputed_of(fit).solutions if isinstance(fit, PooledFit) else [solution_of(fit)]


def check_same_imputations(named: Mapping[str, object]) -> list[PooledFit]:
    fits = {label: fit for label, fit in named.items() if isinstance(fit, PooledFit)}
    if unpooled := [label for label in named if label not in fits]:
        raise OptionError(f"{listing(unpooled)} is not pooled, so it cannot be compared with multiple imputation.")
    if len({tuple(fit._used) for fit in fits.values()}) > 1:
        raise DataError(
            f"{listing(fits)} do not pool the same imputations. Fit all to one list, without any that a fit left out."
        )
    for solutions in zip(*(imputed_of(fit).solutions for fit in fits.values()), strict=True):
        check_comparable(dict(zip(fits, solutions, strict=True)))
    return list(fits.values())


def checked_pool_method(pool_method: object) -> str | None:
    return None if pool_method is None else choice("pool_method", pool_method, ("D4", "D2"))


def _as_paths(effects: pd.DataFrame) -> list[Row]:
    """Each effect as a path between the same variables, which changes its sign as the effect does."""
    records = effects.to_dict("records")
    return [Row(row["lhs"], "~", row["rhs"], row.get("group", 1), level=row.get("level", 1)) for row in records]


def _pooled_keys(each: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The columns up to `est`, with the average of any moderator's level that differs between imputations."""
    keys = each[0].loc[:, :"est"]
    levels = {name: np.array([table[name] for table in each]) for name in keys.columns if name.startswith("at_")}
    # Averaging the differences from the first keeps a level that all share free of rounding.
    return keys.assign(**{name: at[0] + (at - at[0]).mean(axis=0) for name, at in levels.items()})


def _refuse(name: str) -> NoReturn:
    raise CombinationError(
        f"{name}() needs a single fitted solution, so it cannot be combined with multiple imputation. "
        f"Each of fit.imputations has it, as in fit.imputations[0].{name}(...)."
    )

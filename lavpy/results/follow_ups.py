"""`Examinable`: what can be asked of one solution and its data, beyond the estimates."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from lavpy.errors import DataError, ModelError, OptionError, warn
from lavpy.inference.availability import check_available
from lavpy.inference.intervals.monte_carlo import monte_carlo_limits
from lavpy.inference.model_tests.joint import calibrated_test
from lavpy.inference.model_tests.score_tests import additions_test, equalities_test
from lavpy.inference.model_tests.wald import wald_test
from lavpy.inference.rotated import as_rotated
from lavpy.model.reporting import Scaling
from lavpy.numerics.casewise import casewise_scores
from lavpy.options.values import choice, flag, one_or_more, probability, text, whole_number
from lavpy.partable.additions import rows_to_add
from lavpy.results import tables
from lavpy.results.effects import Traceable
from lavpy.results.hypothesis import Test, as_test
from lavpy.results.inspection import Inspectable, Parts
from lavpy.results.levels import cluster_score_table
from lavpy.results.measurement import Measuring
from lavpy.results.scalings import warn_if_same_as_std_all
from lavpy.syntax.parser import parse_constraints

_OPERATORS = ("=~", "~", "~~", "~1", "|", "~*~")
_FREE_AND_TEST = "For a calibrated test, free the parameters, refit, and read their p-values or use wald_test()."


class Examinable(Inspectable, Measuring, Traceable):
    """A base of `Fit`."""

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
        check_available(self._solution, "modindices()")
        table = tables.modification_table(as_rotated(self._valid_solution("modification indices")))
        self._warn_if_uncalibrated("Modification indices", _FREE_AND_TEST)
        if not isinstance(minimum_value, Real):
            raise OptionError(f"minimum_value must be a number, not {minimum_value!r}.")
        if op is not None:
            table = table[table.op.isin([choice("op", name, _OPERATORS) for name in one_or_more("op", op)])]
        if flag("standardized", standardized):
            warn_if_same_as_std_all(self._results.table, "std.nox", "sepc_nox equals sepc_all")
        else:
            table = table.loc[:, :"epc"]
        if flag("power", power):
            if not isinstance(delta, Real) or not delta > 0:
                raise OptionError(f"delta must be a positive number, not {delta!r}.")
            table = tables.with_power(table, delta, probability("alpha", alpha), probability("high_power", high_power))
        table = table.sort_values("mi", ascending=False, kind="stable") if flag("sort", sort) else table
        most = None if maximum_number is None else whole_number("maximum_number", maximum_number, 0)
        return table[table.mi >= minimum_value].iloc[:most]

    def _warn_if_uncalibrated(self, what: str, advice: str) -> None:
        if self._solution.method.small_sample:
            warn(f"{what} are not calibrated by small_sample=True, and can mislead with few cases. {advice}")

    def _modifications(self) -> pd.DataFrame:
        return self.modindices()

    def _parts(self) -> Parts:
        return super()._parts() | {"mi": self.modindices}

    def wald_test(self, constraints: str) -> Test:
        """Test equalities among labelled parameters.

        Under `small_sample=True` the test is the likelihood ratio, calibrated like the fit's intervals and p-values.

        Parameters
        ----------
        constraints : str
            The equalities, such as "a == b; c == 0".
        """
        solution, relations = self._valid_solution("Wald test"), parse_constraints(text("constraints", constraints))
        if solution.method.small_sample:
            return as_test(calibrated_test(solution, relations))
        return as_test(wald_test(as_rotated(solution), relations))

    def score_test(self, add: str | None = None) -> Test:
        """Test releasing the model's equalities, jointly and in `each` one by one. As in lavaan, it is not scaled.

        Parameters
        ----------
        add : str, optional
            Test freeing these parameters instead, such as "x1 ~~ x2; f =~ x3".
        """
        check_available(self._solution, "score_test()")
        solution = as_rotated(self._valid_solution("score test"))
        self._warn_if_uncalibrated("Score tests", _FREE_AND_TEST)
        if add is not None:
            return as_test(*additions_test(solution, rows_to_add(solution.model.table, text("add", add))))
        joint, each = equalities_test(solution)
        if not each:
            raise ModelError("The model has no equality constraints to release. Name parameters to free with add=.")
        return as_test(joint, each)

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
        solution, table = self._valid_solution("intervals"), self._solution.model.table
        if not table.definitions:
            raise ModelError("The model defines no parameter. Add one, as in 'indirect := a*b'.")
        self._warn_if_uncalibrated(
            "Monte Carlo intervals", "Those of parameter_estimates() are, and allow for skewness."
        )
        scaling: Scaling = "std.all" if flag("standardized", standardized) else "raw"
        seed = None if seed is None else whole_number("seed", seed, 0)
        lower, upper = monte_carlo_limits(
            solution, scaling, probability("level", level), whole_number("draws", draws, 2), seed
        )
        columns = {"est": solution.values(scaling)[len(table.rows) :], "ci_lower": lower, "ci_upper": upper}
        return pd.DataFrame(columns, [str(definition.lhs) for definition in table.definitions])

    def scores(self) -> pd.DataFrame:
        """The gradient of each used case's log-likelihood at the estimates, under the data's index."""
        check_available(self._solution, "scores()")
        data, problem = self._request.data, self._solution.problem
        if data is None:
            raise DataError("Casewise scores need the individual cases, but this model was fitted to sample_cov.")
        if not problem.discrepancy.is_likelihood:
            raise OptionError(f"Casewise scores need a likelihood, which estimator='{problem.discrepancy.name}' lacks.")
        if problem.sample.design.missing == "pairwise":
            raise OptionError("Casewise scores need each case's likelihood, which missing='pairwise' lacks.")
        if problem.sample.design.has_levels:
            return cluster_score_table(self._solution, data, self._parameter_names)
        positions = np.concatenate([group.cases.positions for group in problem.sample.groups if group.cases])
        order = np.argsort(positions)
        scores = casewise_scores(as_rotated(self._solution).likelihood)
        return pd.DataFrame(scores[order], data.index[positions[order]], self._parameter_names)

"""`Solved`: one solution and its data, and the tables that only describe them."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from lavpy.errors import LavpyError, OptionError
from lavpy.inference.availability import check_available
from lavpy.inference.residuals import residuals
from lavpy.inference.rotated import reported_parameters
from lavpy.inference.solution import Solution
from lavpy.kinds.group import MomentTables
from lavpy.options.declared import FitOptions
from lavpy.options.mimic import mimicking
from lavpy.options.resolve import resolve_options
from lavpy.options.values import choice
from lavpy.pipeline.request import Request
from lavpy.results import tables
from lavpy.results.estimates import Estimated


class Solved(Estimated):
    """A base of `Fit`."""

    _request: Request
    _solution: Solution

    def refits(self) -> pd.DataFrame:
        """The free parameters in each bootstrap or jackknife resample. A failed refit is a row of NaN."""
        refits = self._solution.estimate.refits
        if refits is None:
            raise OptionError("This fit has no refits. They come with the bootstrap or jackknife as estimator or se.")
        thetas = reported_parameters(self._solution.model, refits.thetas)
        return pd.DataFrame(thetas, columns=self._parameter_names, copy=True)

    def fitted(self) -> dict[str, Any]:
        """The implied covariance matrix under "cov" and, with a mean structure, the implied means under "mean".

        Ordinal data add thresholds ("th") and any covariates' "slopes", and the rest is then given the covariates.
        With several groups, this method and the others that describe one group return a dict by group label.
        In a two-level model, that holds a dict by level: "within", and the name of the cluster column.
        """
        return self._moments_by_block(lambda group: self._solution.group_fits[group].tables)

    def residuals(self, type: str = "raw") -> dict[str, Any]:
        """Sample minus implied moments, laid out like `fitted()`.

        Parameters
        ----------
        type : str
            "raw", "cor.bollen" (or "cor": each as correlations), "cor.bentler" (both divided by the sample's standard
            deviations), "normalized" (divided by the sample moments' standard errors) or "standardized" (divided by
            the residuals' own).
        """
        kinds = ("raw", "cor.bollen", "cor.bentler", "normalized", "standardized")
        kind = choice(
            "type", type, kinds, {"cor": "cor.bentler" if self._solution.method.mimic == "EQS" else "cor.bollen"}
        )
        if kind == "standardized":
            check_available(self._solution, "standardized residuals", "type='standardized'")
        return self._moments_by_block(lambda group: residuals(self._solution, group, kind))

    def matrices(self) -> dict[str, Any]:
        """The estimates in lavaan's matrices: lambda, theta, psi and, where the model has them, beta, nu and alpha."""
        model, values = self._solution.model, self._solution.values()
        return self._by_block(lambda block: tables.matrices(model, block, values))

    def missing_patterns(self) -> Any:
        """Which variables the used cases show: a row of flags for each pattern, indexed by its number of cases."""
        return self._by_group(lambda group: tables.missing_patterns(self._solution.problem.sample.groups[group]))

    def coverage(self) -> Any:
        """The share of the used cases that show each pair of variables."""
        return self._by_group(lambda group: tables.coverage_table(self._solution.problem.sample.groups[group]))

    def _moments_by_block(
        self, of_group: Callable[[int], MomentTables], shown: Callable[[MomentTables], MomentTables] = dict
    ) -> Any:
        def of_block(number: int) -> dict[str, Any]:
            _, group, level, *_ = self._results.table.blocks[number]
            own = self._solution.problem.sample.groups[group - 1].of_level(of_group(group - 1), level)
            return tables.as_pandas(shown(own))

        return self._by_block(of_block)

    def _used_options(self) -> FitOptions:
        """With the defaults filled in."""
        request, sample = self._request, self._solution.problem.sample
        options = resolve_options(request.function, request.options)
        return mimicking(options, request.options, bool(sample.design.categories), len(sample.groups))

    def _valid_solution(self, wanted: str) -> Solution:
        solution = self._solution
        if not self.converged or not solution.has_likelihood or solution.unidentified.any():
            raise LavpyError(f"This fit has no {wanted}. {self.warnings[0]}")
        return solution

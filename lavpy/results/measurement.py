"""`Measuring`: the reliability and validity of a fit's factors, and their scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from lavpy.errors import DataError, ModelError, NotSupportedError, OptionError, listing, warn
from lavpy.files.frames import as_frame
from lavpy.inference.moderators import variable_names
from lavpy.inference.predictions import predicted
from lavpy.inference.reliability import COLUMNS, Measurement, Scale
from lavpy.options.values import choice, flag, one_or_more
from lavpy.pipeline.new_cases import new_cases
from lavpy.results.levels import asked_level, by_cluster, nested_scores
from lavpy.results.solved import Solved


class Measuring(Solved):
    """A base of `Fit`."""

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
        omitted, known = [str(name) for name in one_or_more("omit", omit)], variable_names(self._solution)
        if unknown := [name for name in omitted if name not in known]:
            raise OptionError(f"omit names {listing(unknown)}, which is no variable of the model.")

        def of_block(block: int) -> pd.DataFrame:
            measurement = Measurement(self._solution, block, omitted, flag("ord_scale", ord_scale))
            scales = dict(measurement.first_order())
            scales |= dict(measurement.higher_order()) if flag("higher", higher) else {}
            if flag("total", total):
                scales["(total)" if "total" in known else "total"] = measurement.total()
            _warn_of_reversed_items(scales, self._place_of(block))
            rows = {name: scale.coefficients for name, scale in scales.items()}
            columns = dict.fromkeys([*COLUMNS, *(name for row in rows.values() for name in row)])
            return pd.DataFrame(list(rows.values()), list(rows), list(columns), dtype=float)

        return self._by_block(of_block)

    def _place_of(self, block: int) -> str:
        table, own = self._results.table, self._results.table.blocks[block]
        group = self._solution.problem.sample.groups[own.group - 1].outline.where
        return f"{group} at level {own.level}" if table.has_levels else group

    def htmt(self, *, absolute: bool = True, htmt2: bool = True) -> Any:
        """The heterotrait-monotrait ratio of each pair of first-order factors, from the sample's correlations.

        Parameters
        ----------
        absolute : bool
            Ignore the correlations' signs.
        htmt2 : bool
            Take geometric means, which allow for unequal loadings, rather than the original arithmetic ones.
        """
        if self._results.table.is_exploratory:
            raise ModelError("htmt() needs factors with items of their own, but those of an efa() block share theirs.")
        kinds = flag("absolute", absolute), flag("htmt2", htmt2)

        def of_block(block: int) -> pd.DataFrame:
            values, names, _ = Measurement(self._solution, block).htmt(*kinds)
            return pd.DataFrame(values, list(names), list(names))

        return self._by_block(of_block)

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
        options, kind = self._request.options, choice("type", type, ("lv", "ov", "resid"), {"yhat": "ov"})
        data = self._request.data if newdata is None else as_frame(newdata, options.get("na_values"))
        if data is None:
            raise DataError("This model was fitted to sample_cov, so pass the cases to score as newdata.")
        method = choice("method", method, ("regression", "Bartlett"), {"ebm": "regression", "ml": "Bartlett"})
        se = choice("se", se, ("none", "standard")) == "standard" if isinstance(se, str) else flag("se", se)
        solution = self._valid_solution("factor scores")
        sample, table = solution.problem.sample, solution.model.table
        level, append_data = asked_level(table, level), flag("append_data", append_data)
        if not any(blocks[level - 1].roles.latent for blocks in table.groups):
            where = f" at level {level}" if table.has_levels else ""
            raise ModelError(f"The model has no latent variables to predict{where}.")
        if table.has_levels and (method != "regression" or kind != "lv" or (append_data and level == 2)):
            raise NotSupportedError(
                "A two-level model has only type='lv' with method='regression', and append_data only at level 1."
            )
        if se and kind != "lv":
            raise NotSupportedError(f"se is for the factor scores, and not available with type='{kind}'.")
        if kind == "resid" and sample.design.categories:
            raise NotSupportedError("type='resid' needs continuous data: latent responses are not observed.")
        own = ((group.cases.positions, group.with_missing_values()) for group in sample.groups if group.cases)
        cases = own if newdata is None else new_cases(data, options.get("group"), table, sample)
        parts = []
        for blocks, (positions, values) in zip(table.groups, cases, strict=True):
            if table.has_levels:
                parts.append(nested_scores(solution, blocks[level - 1], data, positions, values, se))
            else:
                parts.append(pd.DataFrame(predicted(solution, blocks[0], values, method, kind, se), positions))
        if level == 2:
            return by_cluster(parts, self._results.group_labels)
        scores = pd.concat([part for part in parts if len(part)] or parts[:1]).sort_index()
        used = data.iloc[scores.index.to_numpy()]
        return _beside(scores.set_axis(used.index), used if append_data else None)


def _warn_of_reversed_items(scales: Mapping[str, Scale], where: str) -> None:
    """A sum of sums repeats their reversed items, which are named only once."""
    named: set[str] = set()
    for name, scale in scales.items():
        if set(scale.reversed_items) - named:
            warn(
                f"The sum for '{name}'{where} has items that correlate negatively with the rest: "
                f"{listing(scale.reversed_items, 30)}. That lowers its alpha and omegas, and can make them negative. "
                "If they are worded in reverse, recode them and fit again."
            )
        named |= set(scale.reversed_items)


def _beside(scores: pd.DataFrame, data: pd.DataFrame | None) -> pd.DataFrame:
    if data is None:
        return scores
    if shared := [name for name in scores.columns if name in data.columns]:
        raise OptionError(f"append_data would give two columns for {listing(shared)}. Join the tables yourself.")
    return pd.concat([scores, data], axis="columns")

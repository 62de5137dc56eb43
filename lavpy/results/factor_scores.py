"""Factor scores, and the values of the indicators that they predict."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from lavpy.errors import DataError, ModelError, NotSupportedError, OptionError, listing
from lavpy.files.frames import as_frame
from lavpy.inference.availability import check_available
from lavpy.inference.predictions import predicted
from lavpy.inference.results import Results
from lavpy.inference.single_results import SingleResults
from lavpy.inference.solution import Solution
from lavpy.options.values import choice, flag
from lavpy.partable.table import TableBlock
from lavpy.pipeline.new_cases import new_cases
from lavpy.pipeline.request import Request
from lavpy.results.blocks import asked_level, at_level
from lavpy.results.clusters import by_cluster, nested_scores
from lavpy.results.solved import valid_solution
from lavpy.support.arrays import Floats, Indices


class Prediction(NamedTuple):
    """The checked arguments of `Fit.predict`."""

    method: str
    kind: str
    se: bool
    append_data: bool
    level: int


def asked_prediction(
    results: Results, method: object, kind: object, se: object, append_data: object, level: object
) -> Prediction:
    return Prediction(
        choice("method", method, ("regression", "Bartlett"), {"ebm": "regression", "ml": "Bartlett"}),
        choice("type", kind, ("lv", "ov", "resid"), {"yhat": "ov"}),
        choice("se", se, ("none", "standard")) == "standard" if isinstance(se, str) else flag("se", se),
        flag("append_data", append_data),
        asked_level(results, level),
    )


def predict(results: SingleResults, request: Request, newdata: object, asked: Prediction) -> pd.DataFrame:
    data = request.data if newdata is None else as_frame(newdata, request.options.get("na_values"))
    if data is None:
        raise DataError("This model was fitted to sample_cov, so pass the cases to score as newdata.")
    solution = valid_solution(results, "factor scores")
    sample, table = solution.problem.sample, solution.model.table
    blocks = [block for block in table.blocks if block.level == asked.level]
    if not any(block.roles.latent for block in blocks):
        raise ModelError(f"The model has no latent variables to predict{at_level(results, blocks[0])}.")
    score = _scorer(solution, data, asked)
    used = ((group.cases.positions, group.with_missing_values()) for group in sample.groups if group.cases)
    cases = used if newdata is None else new_cases(data, request.options.get("group"), table, sample)
    tables = [score(block, positions, values) for block, (positions, values) in zip(blocks, cases, strict=True)]
    if asked.level == 2:
        return by_cluster(tables, results.group_labels)
    scores = pd.concat([frame for frame in tables if len(frame)] or tables[:1]).sort_index()
    scored = data.iloc[scores.index.to_numpy()]
    scores = scores.set_axis(scored.index)
    return _beside(scores, scored) if asked.append_data else scores


def _scorer(
    solution: Solution, data: pd.DataFrame, asked: Prediction
) -> Callable[[TableBlock, Indices, Floats], pd.DataFrame]:
    """The function that scores one group's cases, given their positions in `data` and their values."""
    method, kind, se, append_data, level = asked
    if method != "regression" or kind != "lv":
        check_available(solution, "other factor scores", f"predict(type='{kind}', method='{method}')")
    if kind == "resid":
        check_available(solution, "predict(type='resid')")
    if append_data and level == 2:
        raise NotSupportedError("append_data is only for level 1, whose scores belong to the rows of the data.")
    if se and kind != "lv":
        raise NotSupportedError(f"se is for the factor scores, and not available with type='{kind}'.")
    if solution.problem.sample.kind.models_clusters:
        return lambda block, positions, values: nested_scores(solution, block, data, positions, values, se)
    return lambda block, positions, values: pd.DataFrame(
        predicted(solution, block, values, method, kind, se), positions
    )


def _beside(scores: pd.DataFrame, data: pd.DataFrame) -> pd.DataFrame:
    if shared := [name for name in scores.columns if name in data.columns]:
        raise OptionError(f"append_data would give two columns for {listing(shared)}. Join the tables yourself.")
    return pd.concat([scores, data], axis="columns")

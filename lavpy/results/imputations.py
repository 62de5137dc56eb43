"""Fitting one model to each of several imputed data sets, and to all of them at once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Number
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from lavpy.errors import DataError, LavpyError, listing, quietly
from lavpy.estimators.search import best_fit
from lavpy.files.frames import as_frame
from lavpy.inference.solution import Solution
from lavpy.options.compatibility import check_poolable
from lavpy.options.resolve import resolve_options
from lavpy.pipeline.copies import detached
from lavpy.pipeline.problems import prepare
from lavpy.results.fit import Fit, data_of, fit_model, solution_of
from lavpy.support.process import set_up_for_fitting


def is_imputed(data: object) -> TypeGuard[Sequence[Any]]:
    """Whether `data` is a list of tables, rather than of rows or numbers."""
    return isinstance(data, list | tuple) and not any(isinstance(x, list | tuple | np.ndarray | Number) for x in data)


def fit_each(function: str, model: Any, imputations: Sequence[Any], given: Mapping[str, Any]) -> list[Fit]:
    """A fit for each imputation. The fits keep their warnings, but do not issue them."""
    if len(imputations) < 2:
        raise DataError(f"A list as data holds two or more imputed data sets, but this one has {len(imputations)}.")
    given = {name: value if name == "start" else detached(value) for name, value in given.items()}
    check_poolable(function, given)
    fits: list[Fit] = []
    for number, data in enumerate(imputations, start=1):
        try:
            with quietly():
                fit = fit_model(function, model, data, given)
                fits.append(_with_groups_of(fits[0], fit) if fits else fit)
        except LavpyError as error:
            if number == 1 and not isinstance(error, DataError):
                raise
            raise type(error)(f"Imputation {number}: {error}") from None
    collinear = max((fit._request.collinear_covariates for fit in fits), key=len)
    return [_with_collinear_covariates(fit, collinear) for fit in fits]


def _with_collinear_covariates(fit: Fit, names: tuple[str, ...]) -> Fit:
    """The fit with these covariates marked as collinear. If one imputation fixes its covariates, all must."""
    request = fit._request
    if request.collinear_covariates == names:
        return fit
    with quietly():
        return Fit(replace(request, collinear_covariates=names), resolve_options(request.function, request.options))


def _with_groups_of(first: Fit, fit: Fit) -> Fit:
    """`fit` with its groups in the order of `first`. An imputed group column can change their order of appearance."""
    expected, labels = first._results.group_labels, fit._results.group_labels
    if set(labels) != set(expected):
        raise DataError(f"It has the groups {listing(labels)}, but the first imputation has {listing(expected)}.")
    return fit if labels == expected else fit.update(group_label=expected)


@set_up_for_fitting()
def fit_stack(fits: Sequence[Fit]) -> Solution:
    """The uncorrected fit to all imputations as one sample."""
    request = fits[0]._request
    frames = [as_frame(data_of(fit)) for fit in fits]
    given = (request.options | {"fixed_x": True}) if request.collinear_covariates else request.options
    with quietly():
        stack = pd.concat(frames, ignore_index=True, join="inner")
        sample = solution_of(fits[0]).problem.sample
        if sample.kind.models_clusters:  # each imputation's clusters are new ones
            copies = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
            codes = pd.factorize(stack[sample.design.cluster])[0]
            stack[sample.design.cluster] = np.where(codes < 0, np.nan, codes * len(frames) + copies)
        problem, _ = prepare(request.model, stack, resolve_options(request.function, given), given, request.seed)
        return Solution(problem, best_fit(problem), solution_of(fits[0]).uncorrected.method)

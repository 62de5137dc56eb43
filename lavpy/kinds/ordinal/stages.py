"""Both stages together: the residual covariances, and each case's influence on them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lavpy.data.design import label_text
from lavpy.errors import DataError, listing, warn
from lavpy.kinds.ordinal.absent import Gaps, fit_with_gaps, without_gaps
from lavpy.kinds.ordinal.correlations import correlate
from lavpy.kinds.ordinal.univariate import Univariate, fit_linear, fit_probit
from lavpy.support.arrays import Floats

_CHUNK_ENTRIES = 2**18  # pairs × cases


def fit_univariate(
    name: str,
    values: Floats,
    categories: Sequence[object] | None,
    covariates: Floats,
    weights: Floats | None = None,
    may_lack: bool = False,
) -> tuple[Univariate, Gaps]:
    """One variable's first-stage estimates. An empty category is an error unless `may_lack`, as in a resample."""
    weights = np.ones(len(values)) if weights is None else weights
    if categories is None:
        return without_gaps(fit_linear(name, values, covariates, weights))
    counts = np.bincount(values[~np.isnan(values)].astype(np.intp), minlength=len(categories))
    if counts.all():
        return without_gaps(fit_probit(name, values, len(categories), covariates, weights))
    if may_lack:
        return fit_with_gaps(name, values, len(categories), covariates, weights)
    empty = [label_text(category) for category, count in zip(categories, counts, strict=True) if not count]
    raise DataError(f"No case has the category {listing(empty)} of '{name}'. Merge it with a neighbour in all groups.")


def covariances(
    variables: Sequence[Univariate], has_covariates: bool, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """The covariance matrix of the residuals, and each case's influence (cases, pairs) on its upper triangle."""
    pairs, by_kind = list(combinations(range(len(variables)), 2)), defaultdict(list)
    present = np.array([variable.present for variable in variables], dtype=np.float32)
    together = present @ present.T
    for number, pair in enumerate(pairs):
        i, j = sorted(pair, key=lambda k: variables[k].codes is not None)
        if not together[i, j]:
            raise DataError(f"'{variables[i].name}' and '{variables[j].name}' are never observed together.")
        by_kind[variables[i].codes is None, variables[j].codes is None].append((number, i, j))
    n = len(variables[0].present)
    weights = np.ones(n) if weights is None else weights
    correlations = np.eye(len(variables))
    influence = np.empty((len(pairs), n))
    length = max(_CHUNK_ENTRIES // n, 1)
    if not has_covariates and all(variable.codes is not None for variable in variables):
        length *= 4  # tables take only two arrays over the cases
    chunks = (alike[first : first + length] for alike in by_kind.values() for first in range(0, len(alike), length))
    for members in chunks:
        numbers, (firsts, seconds) = np.array(members)[:, 0], np.array(members).T[1:]
        rho, influence[numbers] = correlate(variables, np.array([firsts, seconds]), has_covariates, weights)
        correlations[firsts, seconds] = correlations[seconds, firsts] = rho
    if extreme := [f"{variables[i].name} with {variables[j].name}" for i, j in pairs if abs(correlations[i, j]) > 0.99]:
        warn(
            f"The correlation of {listing(extreme)} is nearly ±1, so the estimates are unreliable. "
            "Drop or merge one of each pair."
        )
    deviations = [variable.deviation for variable in variables]
    scales = np.outer(deviations, deviations)
    if (scales != 1).any():
        influence *= scales[np.triu_indices(len(variables), 1)][:, None]
    return correlations * scales, influence.T

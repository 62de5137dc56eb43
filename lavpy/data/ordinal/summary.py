"""Both stages together: a group's statistics, and Γ from each case's influence on them."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from lavpy.arrays import Floats
from lavpy.data.design import label_text
from lavpy.data.ordinal.correlations import correlate
from lavpy.data.ordinal.margins import Margin, linear_margin, probit_margin
from lavpy.data.sample import Cases, Group, Moments, OrdinalStatistics, check_positive_definite, mean_and_cov
from lavpy.errors import DataError, listing, warn

_CHUNK_ENTRIES = 2**18  # pairs × cases


def ordinal_group(
    names: tuple[str, ...],
    cases: Cases,
    n_total: int,
    categories: Mapping[str, Sequence[object]],
    covariates: Collection[str],
) -> Group:
    """`cases` hold the ordinal variables' categories, numbered from 0, and NaN for missing values."""
    is_covariate, n = np.array([name in covariates for name in names]), len(cases.values)
    x = cases.values[:, is_covariate]
    x_mean, x_cov = mean_and_cov(x)
    if covariates:
        check_positive_definite(tuple(name for name in names if name in covariates), x_cov, n, from_cases=True)
    columns = {name: column for name, column in zip(names, cases.values.T, strict=True) if name not in covariates}
    margins = [margin_of(name, column, categories.get(name), x) for name, column in columns.items()]
    residual_cov, influence = covariances(margins, bool(covariates))
    influence = np.vstack([*(margin.influence.T for margin in margins), influence.T])
    statistics = np.concatenate(
        [*(margin.estimates for margin in margins), residual_cov[np.triu_indices(len(margins), 1)]]
    )
    # The joint moments of the latent responses and the covariates serve for start values.
    effects, mean, cov = np.zeros((len(names), x.shape[1])), np.zeros(len(names)), np.zeros((len(names), len(names)))
    effects[is_covariate] = np.eye(x.shape[1])
    for row, margin in zip(np.flatnonzero(~is_covariate), margins, strict=True):
        is_ordinal = margin.codes is not None
        effects[row] = margin.estimates[len(margin.estimates) - x.shape[1] :] if is_ordinal else margin.estimates[1:-1]
        mean[row] = 0.0 if is_ordinal else margin.estimates[0]
    cov[np.ix_(~is_covariate, ~is_covariate)] = residual_cov
    mean, cov = mean + effects @ x_mean, cov + effects @ (x_cov * n / (n - 1)) @ effects.T
    thresholds = {m.name: m.estimates[: len(categories[m.name]) - 1] for m in margins if m.codes is not None}
    group = Group(
        names, n, n_total, mean, cov, Moments(np.array([[n - 1.0]]), mean[None, None], cov[None, None]), cases, 1
    )
    return replace(group, ordinal=OrdinalStatistics(statistics, n * (influence @ influence.T), thresholds))


def margin_of(name: str, values: Floats, categories: Sequence[object] | None, covariates: Floats) -> Margin:
    if categories is None:
        return linear_margin(name, values, covariates)
    counts = np.bincount(values[~np.isnan(values)].astype(np.intp), minlength=len(categories))
    if empty := [label_text(category) for category, count in zip(categories, counts, strict=True) if not count]:
        raise DataError(
            f"No case has the category {listing(empty)} of '{name}'. Merge it with a neighbour in all groups."
        )
    return probit_margin(name, values, len(categories), covariates)


def covariances(margins: Sequence[Margin], has_covariates: bool) -> tuple[Floats, Floats]:
    """The covariance matrix of the residuals, and each case's influence (cases, pairs) on its upper triangle."""
    pairs, by_kind = list(combinations(range(len(margins)), 2)), defaultdict(list)
    for number, pair in enumerate(pairs):
        i, j = sorted(pair, key=lambda k: margins[k].codes is not None)
        if not (margins[i].present & margins[j].present).any():
            raise DataError(f"'{margins[i].name}' and '{margins[j].name}' are never observed together.")
        by_kind[margins[i].codes is None, margins[j].codes is None].append((number, i, j))
    n = len(margins[0].present)
    correlations, influence, length = np.eye(len(margins)), np.empty((len(pairs), n)), max(_CHUNK_ENTRIES // n, 1)
    for members in (same[first : first + length] for same in by_kind.values() for first in range(0, len(same), length)):
        numbers, firsts, seconds = np.array(members).T
        found = correlate([(margins[i], margins[j]) for _, i, j in members], has_covariates)
        correlations[firsts, seconds] = correlations[seconds, firsts] = found.rho
        information = np.einsum("pi,pi->p", found.by_rho, found.by_rho)[:, None]
        own = found.by_rho / np.maximum(information, 1e-300)
        # A case also acts on a correlation through the margins' estimates.
        total = own.copy()
        for side, by_position in ((firsts, found.by_first), (seconds, found.by_second)):
            pulls = np.repeat(own, by_position.shape[2], axis=1) * by_position.reshape(len(own), -1)
            for k in np.unique(side):
                chosen, margin = side == k, margins[k]
                total[chosen] -= pulls[chosen] @ margin.jacobian.reshape(pulls.shape[1], -1) @ margin.influence.T
                if margin.codes is None:  # and on a covariance through the variances
                    total[chosen] += found.rho[chosen, None] * margin.influence[:, -1] / (2 * margin.estimates[-1])
        influence[numbers] = total
    if extreme := [f"{margins[i].name} with {margins[j].name}" for i, j in pairs if abs(correlations[i, j]) > 0.99]:
        warn(
            f"The correlation of {listing(extreme)} is nearly ±1, so the estimates are unreliable. "
            "Drop or merge one of each pair."
        )
    deviations = [margin.deviation for margin in margins]
    scales = np.outer(deviations, deviations)
    influence *= scales[np.triu_indices(len(margins), 1)][:, None]
    return correlations * scales, influence.T

"""The first stage: each variable's regression on the covariates, by ordered probit or by least squares."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from lavpy.errors import DataError, warn
from lavpy.kinds.ordinal.normal import FAR, between, density
from lavpy.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Univariate:
    """A variable's estimates: its thresholds and slopes, or its intercept, slopes and residual variance."""

    name: str
    estimates: Floats
    present: Flags  # (cases,)
    position: Floats  # (cases, 2): the limits of the standardized response; (cases, 1): the standardized residual
    jacobian: Floats  # (cases, 2 or 1, estimates): of `position`
    influence: Floats  # (cases, estimates): each case's share of the estimates' error, before any weighting
    codes: Indices | None = None  # the categories, if the variable is ordinal

    @property
    def deviation(self) -> float:
        return 1.0 if self.codes is not None else float(np.sqrt(self.estimates[-1]))


def _influence(name: str, scores: Floats, weights: Floats) -> Floats:
    """Each case's influence on the estimates. As in lavaan, the information is the scores' outer product."""
    products = (scores.T * weights) @ scores
    scale = np.sqrt(products.diagonal())
    information = products / np.outer(scale, scale) if scale.all() else np.zeros((1, 1))
    spreads, axes = np.linalg.eigh(information)
    if spreads[0] > 1e-13 * spreads[-1]:
        return (scores / scale) @ (axes / spreads @ axes.T) / scale
    warn(
        f"The estimates for '{name}' depend on each other, so their standard errors are unreliable. If it has only "
        "two values, declare it ordered; otherwise look for a covariate that predicts it almost perfectly."
    )
    return scores @ np.linalg.pinv(products, rcond=1e-8, hermitian=True)


def fit_linear(name: str, values: Floats, covariates: Floats, weights: Floats) -> Univariate:
    present = ~np.isnan(values)
    design = np.column_stack([np.ones(len(values)), covariates]) * present[:, None]
    lengths, roots = np.linalg.norm(design, axis=0), np.sqrt(weights)
    coefficients = np.linalg.lstsq(design / lengths * roots[:, None], np.nan_to_num(values) * roots)[0] / lengths
    residuals = np.nan_to_num(values) - design @ coefficients
    variance = weights @ residuals**2 / (weights @ present)
    if not variance > 1e-24 * np.nanmean(values**2):
        raise DataError(f"'{name}' is constant, or an exact linear function of the covariates. Leave it out.")
    z = residuals / np.sqrt(variance)
    jacobian = -np.column_stack([design / np.sqrt(variance), z / (2 * variance)])
    scores = -z[:, None] * jacobian
    scores[:, -1] -= present / (2 * variance)
    return Univariate(
        name,
        np.append(coefficients, variance),
        present,
        z[:, None],
        jacobian[:, None],
        _influence(name, scores, weights),
    )


def fit_probit(name: str, values: Floats, n_categories: int, covariates: Floats, weights: Floats) -> Univariate:
    """`values` number the categories from 0, and every category occurs."""
    present = ~np.isnan(values)
    codes = np.where(present, values, 0).astype(np.intp)
    totals = np.bincount(codes, weights * present, n_categories).astype(float)
    shares = np.cumsum(totals)[:-1] / totals.sum()
    thresholds, levels = scipy.special.ndtri(shares), np.where(present, codes, -1)
    if covariates.shape[1]:
        estimates, (limits, jacobian, scores) = _regress(name, thresholds, levels, covariates, weights)
        return Univariate(name, estimates, present, limits, jacobian, _influence(name, scores, weights), codes)
    # The shares' quantiles are the solution, and all cases of a category are alike.
    each = _one_case_of_each(n_categories)
    limits, _, scores = each.at(thresholds)
    influence = _influence(name, scores, np.append(totals, 0.0))
    limits, jacobian, influence = (part.take(levels, axis=0) for part in (limits, each.jacobian, influence))
    return Univariate(name, thresholds, present, limits, jacobian, influence, codes)


class _Probit:
    """The likelihood of cases in the categories `levels`, where -1 stands for a missing value."""

    def __init__(self, levels: Indices, n_categories: int, covariates: Floats) -> None:
        edges = levels[:, None] + np.array([-1, 0])  # the thresholds below and above each case
        self._is_finite = (edges >= 0) & (edges < n_categories - 1)
        slopes = np.broadcast_to(-covariates[:, None], (len(levels), 2, covariates.shape[1]))
        by_thresholds = edges[..., None] == np.arange(n_categories - 1)
        self.jacobian = np.concatenate([by_thresholds, slopes], axis=2) * self._is_finite[..., None]

    def at(self, estimates: Floats) -> tuple[Floats, Floats, Floats]:
        """Each case's limits, and its log-likelihood's derivatives by them and by the estimates."""
        limits = np.where(self._is_finite, np.clip(self.jacobian @ estimates, -FAR, FAR), [-FAR, FAR])
        by_limits = density(limits) * [-1, 1] / between(limits[:, 0], limits[:, 1])[:, None]
        return limits, by_limits, np.einsum("ie,iek->ik", by_limits, self.jacobian)


@cache
def _one_case_of_each(n_categories: int) -> _Probit:
    """The probit model without covariates for one case in each category, followed by a missing one."""
    return _Probit(np.append(np.arange(n_categories), -1), n_categories, np.zeros((n_categories + 1, 0)))


def _regress(
    name: str, thresholds: Floats, levels: Indices, covariates: Floats, weights: Floats
) -> tuple[Floats, list[Floats]]:
    """The thresholds and slopes by Newton's method, with the limits, their Jacobian and the scores there."""
    probit = _Probit(levels, len(thresholds) + 1, covariates)
    estimates = np.append(thresholds, np.zeros(covariates.shape[1]))
    for _ in range(100):
        limits, by_limits, scores = probit.at(estimates)
        step = _newton_step(scores, probit.jacobian, limits * by_limits * weights[:, None], weights)
        if np.abs(probit.jacobian @ step).max() < 1e-9:
            return estimates, [limits, probit.jacobian, scores]
        if not np.isfinite(step).all():
            break
        while (np.diff((estimates + step)[: len(thresholds)]) <= 0).any():
            step /= 2
        estimates = estimates + step
    raise DataError(
        f"The probit regression of '{name}' on the covariates has no solution: they separate its categories "
        "perfectly. Merge rare categories, or drop a covariate."
    )


def _newton_step(scores: Floats, jacobian: Floats, bends: Floats, weights: Floats) -> Floats:
    flat = jacobian.reshape(-1, jacobian.shape[2])
    information = (scores.T * weights) @ scores + flat.T @ (bends.reshape(-1, 1) * flat)
    try:
        return np.linalg.solve(information, weights @ scores).astype(float)
    except np.linalg.LinAlgError:
        return scores[0] + np.nan

"""The first stage: each variable's regression on the covariates, by ordered probit or by least squares."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from lavpy.arrays import Flags, Floats, Indices
from lavpy.data.ordinal.normal import FAR, between, density
from lavpy.errors import DataError, warn


@dataclass(frozen=True)
class Margin:
    """A variable's estimates: its thresholds and slopes, or its intercept, slopes and residual variance."""

    name: str
    estimates: Floats
    present: Flags  # (cases,)
    position: Floats  # (cases, 2): the limits of the standardized response; (cases, 1): the standardized residual
    jacobian: Floats  # (cases, 2 or 1, estimates): of `position`
    influence: Floats  # (cases, estimates): each case's share of the estimates' error
    codes: Indices | None = None  # the categories, if the variable is ordinal

    @property
    def deviation(self) -> float:
        return 1.0 if self.codes is not None else float(np.sqrt(self.estimates[-1]))


def _influence(name: str, scores: Floats) -> Floats:
    """As in lavaan, the information is the scores' outer product."""
    scale = np.linalg.norm(scores, axis=0)
    information = (scores.T @ scores) / np.outer(scale, scale) if scale.all() else np.zeros((1, 1))
    if np.linalg.cond(information) < 1e13:
        return (scores / scale) @ np.linalg.inv(information) / scale
    warn(
        f"The estimates for '{name}' depend on each other, so their standard errors are unreliable. If it has only "
        "two values, declare it ordered; otherwise look for a covariate that predicts it almost perfectly."
    )
    return scores @ np.linalg.pinv(scores.T @ scores, rcond=1e-8, hermitian=True)


def linear_margin(name: str, values: Floats, covariates: Floats) -> Margin:
    present = ~np.isnan(values)
    design = np.column_stack([np.ones(len(values)), covariates]) * present[:, None]
    lengths = np.linalg.norm(design, axis=0)
    coefficients = np.linalg.lstsq(design / lengths, np.nan_to_num(values))[0] / lengths
    residuals = np.nan_to_num(values) - design @ coefficients
    variance = residuals @ residuals / present.sum()
    if not variance > 1e-24 * np.nanmean(values**2):
        raise DataError(f"'{name}' is constant, or an exact linear function of the covariates. Leave it out.")
    z = residuals / np.sqrt(variance)
    jacobian = -np.column_stack([design / np.sqrt(variance), z / (2 * variance)])
    scores = -z[:, None] * jacobian
    scores[:, -1] -= present / (2 * variance)
    return Margin(
        name, np.append(coefficients, variance), present, z[:, None], jacobian[:, None], _influence(name, scores)
    )


def probit_margin(name: str, values: Floats, n_categories: int, covariates: Floats) -> Margin:
    """`values` number the categories from 0, and every category occurs."""
    present, codes = ~np.isnan(values), np.nan_to_num(values).astype(np.intp)
    edges = codes[:, None] + np.array([-1, 0])  # the thresholds below and above each case
    is_finite = (edges >= 0) & (edges < n_categories - 1) & present[:, None]
    slopes = np.broadcast_to(-covariates[:, None], (len(codes), 2, covariates.shape[1]))
    jacobian = np.concatenate([edges[..., None] == np.arange(n_categories - 1), slopes], axis=2) * is_finite[..., None]
    shares = np.cumsum(np.bincount(codes[present], minlength=n_categories))[:-1] / present.sum()
    estimates = np.append(special.ndtri(shares), np.zeros(covariates.shape[1]))
    for _ in range(100):
        limits = np.where(is_finite, np.clip(jacobian @ estimates, -FAR, FAR), [-FAR, FAR])
        pulls = density(limits) * [-1, 1] / between(limits[:, 0], limits[:, 1])[:, None]
        scores = np.einsum("ie,iek->ik", pulls, jacobian)
        step = _newton_step(scores, jacobian, limits * pulls) if covariates.shape[1] else np.zeros(len(estimates))
        if np.abs(jacobian @ step).max() < 1e-9:
            return Margin(name, estimates, present, limits, jacobian, _influence(name, scores), codes)
        if not np.isfinite(step).all():
            break
        while (np.diff((estimates + step)[: n_categories - 1]) <= 0).any():
            step /= 2
        estimates = estimates + step
    raise DataError(
        f"The probit regression of '{name}' on the covariates has no solution: they separate its categories "
        "perfectly. Merge rare categories, or drop a covariate."
    )


def _newton_step(scores: Floats, jacobian: Floats, bends: Floats) -> Floats:
    flat = jacobian.reshape(-1, jacobian.shape[2])
    try:
        return np.linalg.solve(scores.T @ scores + flat.T @ (bends.reshape(-1, 1) * flat), scores.sum(axis=0))
    except np.linalg.LinAlgError:
        return scores[0] + np.nan

"""Factor scores from ordinal indicators: the mode of each case's posterior (lavaan's "EBM")."""

import numpy as np

from lavpy.errors import LavpyError, NotSupportedError, listing, warn
from lavpy.kinds.ordinal.normal import FAR, between, density
from lavpy.model.template import Implied, Template
from lavpy.support.arrays import Floats


def posterior_modes(template: Template, theta: Floats, values: Floats) -> Floats:
    """(cases, latent variables). Ordinal `values` number the categories from 0."""
    implied = template.implied(theta[None])
    assert template.responses is not None
    p, latent, paths, total = (
        template.n_observed,
        slice(template.n_observed, template.n_variables),
        implied.paths[0],
        implied.total_effects[0],
    )
    x, y = template.covariates, np.setdiff1d(np.arange(p), template.covariates)
    _check_independence(template, implied, y.tolist())
    means = total[:, -1] + (values[:, x] - paths[x, -1]) @ total[:, x].T
    # In coordinates where the prior is standard normal, it may be singular.
    spreads, axes = np.linalg.eigh(template.given_covariates(implied)[0, latent, latent])
    root = axes * np.sqrt(np.maximum(spreads, 0.0))
    deviation = np.sqrt(np.maximum(implied.residual_cov[0].diagonal()[y], 1e-8 * implied.cov[0].diagonal()[y]))
    loadings = paths[y, latent] @ root / deviation[:, None]
    lower, upper = values[:, :p].copy(), values[:, :p].copy()
    thresholds = template.responses.thresholds.at(theta[None])[0]
    for node in template.responses.nodes:
        cuts = np.concatenate([[-np.inf], thresholds[template.responses.threshold_nodes == node], [np.inf]])
        codes = np.nan_to_num(values[:, node]).astype(np.intp)
        lower[:, node], upper[:, node] = cuts[codes], cuts[codes + 1]
    lower, upper = ((limit - means[:, :p])[:, y] / deviation for limit in (lower, upper))
    is_ordinal, seen, scores = (
        np.isin(y, template.responses.nodes),
        ~np.isnan(values[:, y]),
        np.zeros((len(values), len(root))),
    )
    usable = np.asarray(seen.any(axis=1) & ~np.isnan(values[:, x]).any(axis=1))
    for _ in range(200):
        below, above = (np.nan_to_num(limit - scores @ loadings.T, posinf=1e9, neginf=-1e9) for limit in (lower, upper))
        slope, bend = _of_interval(below, above)
        slope, bend = (
            np.where(is_ordinal, ordinal, continuous) * (seen & usable[:, None])
            for ordinal, continuous in ((slope, below), (bend, 1.0))
        )
        curvature = np.eye(len(root)) + (bend[:, None] * loadings.T) @ loadings
        step = np.linalg.solve(curvature, (slope @ loadings - scores)[..., None])[..., 0]
        scores += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1.0)
        if not np.abs(step).max(initial=0.0) > 1e-8:
            return np.where(usable[:, None], means[:, latent] + scores @ root.T, np.nan)
    raise LavpyError("The factor scores did not converge. Check the fit for residual variances near zero.")


def _of_interval(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The slope and minus the curvature of log P(lower < X − shift < upper) in the shift."""
    # Far in a tail the probability underflows, but the interval then acts like a value at its near end.
    excess = np.maximum(lower - FAR / 2, 0.0) + np.minimum(upper + FAR / 2, 0.0)
    lower, upper = lower - excess, upper - excess
    probability = between(lower, upper)
    slope = (density(lower) - density(upper)) / probability
    return slope + excess, slope**2 + (upper * density(upper) - lower * density(lower)) / probability


def _check_independence(template: Template, implied: Implied, endogenous: list[int]) -> None:
    """The method takes the indicators to be independent given the factors."""
    if causes := [template.nodes[node] for node in endogenous if implied.paths[0, :, node].any()]:
        raise NotSupportedError(
            "Factor scores from ordinal data are not supported yet when an observed variable predicts others "
            f"without being a fixed covariate: {listing(causes)}."
        )
    if negative := [template.nodes[node] for node in endogenous if implied.residual_cov[0, node, node] < 0]:
        raise LavpyError(f"There are no factor scores, because {listing(negative)} has a negative residual variance.")
    if related := [template.nodes[node] for node in endogenous if np.delete(implied.residual_cov[0, node], node).any()]:
        warn(f"As in lavaan, these factor scores ignore the residual covariances of {listing(related)}.")

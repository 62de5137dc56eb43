"""Factor scores from ordinal indicators: the mode of each case's posterior ("EBM") or likelihood (lavaan's "ML")."""

from typing import NamedTuple

import numpy as np

from lavpy.errors import LavpyError, NotSupportedError, listing, warn
from lavpy.kinds.ordinal.normal import FAR, between, density
from lavpy.model.template import Implied, Template
from lavpy.support.arrays import Flags, Floats

# A prior with this precision does not move the likelihood's maximum. If there is no maximum, the variance is huge.
_WEAK_PRIOR = 1e-8


class _Answers(NamedTuple):
    """The cases' indicators, centred at their means and divided by their residual standard deviations."""

    lower: Floats  # (cases, indicators): where the latent response lies, or a continuous indicator's value
    upper: Floats
    seen: Flags
    is_ordinal: Flags
    loadings: Floats  # on coordinates whose prior is standard normal


def factor_scores(template: Template, theta: Floats, values: Floats, method: str) -> tuple[Floats, Floats]:
    """Scores and standard errors (cases, latent variables). Ordinal `values` number the categories from 0."""
    implied = template.implied(theta[None])
    assert template.responses is not None
    p = template.n_observed
    latent = slice(template.n_observed, template.n_variables)
    paths = implied.paths[0]
    total = implied.total_effects[0]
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
    seen = ~np.isnan(values[:, y]) & ~np.isnan(values[:, x]).any(axis=1, keepdims=True)
    answers = _Answers(lower, upper, seen, np.isin(y, template.responses.nodes), loadings)
    scores, variances = _modes(answers, root, 1.0)
    if method == "Bartlett":
        ml_scores, ml_variances = _modes(answers, root, _WEAK_PRIOR)
        is_measured = paths[y, latent].any(axis=0)  # a higher-order factor keeps its posterior mode
        is_unbounded = is_measured & (ml_variances * _WEAK_PRIOR > 1e-4 * np.einsum("ij,ij->i", root, root))
        if count := (is_unbounded & (seen @ (paths[y, latent] != 0))).any(axis=1).sum():
            warn(
                f"{count} of {len(values)} cases have no finite Bartlett score on some factor, because all their "
                "answers to it are extreme. These scores are NaN; the default method scores every case."
            )
        scores, variances = (
            np.where(is_unbounded, np.nan, np.where(is_measured, new, old))
            for new, old in ((ml_scores, scores), (ml_variances, variances))
        )
    usable = seen.any(axis=1, keepdims=True)
    return np.where(usable, means[:, latent] + scores, np.nan), np.where(usable, np.sqrt(variances), np.nan)


def _modes(answers: _Answers, root: Floats, precision: float) -> tuple[Floats, Floats]:
    """The posterior modes under a prior of this precision, by Newton's method, and their approximate variances."""
    loadings, n = answers.loadings, len(answers.seen)
    modes, previous, variances = np.zeros((3, n, len(root)))
    reach = np.ones((n, 1))
    active = np.arange(n)
    for _ in range(1000):
        below, above = (
            np.nan_to_num(limit[active] - modes[active] @ loadings.T, posinf=1e9, neginf=-1e9) for limit in answers[:2]
        )
        slope, bend = _of_interval(below, above)
        slope = np.where(answers.is_ordinal, slope, below) * answers.seen[active]
        bend = np.where(answers.is_ordinal, bend, 1.0) * answers.seen[active]
        inverse = np.linalg.inv(precision * np.eye(len(root)) + (bend[:, None] * loadings.T) @ loadings)
        step = np.einsum("nij,nj->ni", inverse, slope @ loadings - precision * modes[active])
        # Where the likelihood is flat a step overshoots, so the longest step is halved at each turn.
        reach[active] *= np.where((step * previous[active]).sum(axis=1, keepdims=True) < 0, 0.5, 1.2)
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / reach[active], 1.0)
        modes[active] += step
        previous[active], variances[active] = step, (root @ inverse * root).sum(axis=2)
        if not len(active := active[np.abs(step).max(axis=1) > 1e-8]):
            return modes @ root.T, variances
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

"""Factor scores from continuous indicators."""

import numpy as np

from lavpy.data.patterns import find_patterns
from lavpy.model.compiled import Model
from lavpy.model.template import Implied
from lavpy.numerics.linalg import invert
from lavpy.support.arrays import Flags, Floats, Indices


def factor_scores(
    model: Model, block: int, theta: Floats, sample_mean: Floats, values: Floats, method: str
) -> tuple[Floats, Floats]:
    template = model.templates[block]
    p, implied = template.n_observed, template.implied(theta[None])
    latent, cov = slice(p, template.n_variables), implied.cov[0]
    centre, latent_mean = sample_mean, np.zeros(template.n_variables - p)
    if template.has_means:
        centre, latent_mean = implied.total_effects[0, :p, -1], implied.total_effects[0, latent, -1]
    else:  # as in lavaan, covariates keep their origin
        covariates = model.covariate_nodes(block)
        latent_mean = implied.total_effects[0, latent][:, covariates] @ sample_mean[covariates]
    scores, errors = np.full((2, len(values), len(latent_mean)), np.nan)
    if not len(values):
        return scores, errors
    patterns = find_patterns(~np.isnan(values))
    for rows, seen in zip(patterns.rows, patterns.observed, strict=True):
        if seen.any():
            weights = cov[latent, :p][:, seen] @ invert(cov[:p, :p][np.ix_(seen, seen)])[0]
            if method == "Bartlett":
                weights = _bartlett(implied, latent, seen, weights)
            cases = patterns.order[rows]
            scores[cases] = latent_mean + (values[np.ix_(cases, seen)] - centre[seen]) @ weights.T
            errors[cases] = _standard_errors(cov, latent, np.flatnonzero(seen), weights)
    return scores, errors


def _standard_errors(cov: Floats, latent: slice, seen: Indices, weights: Floats) -> Floats:
    """The standard deviation of a score minus its factor."""
    of_factors = cov.diagonal()[latent]
    changes = np.einsum("ij,ij->i", weights @ cov[np.ix_(seen, seen)] - 2 * cov[latent][:, seen], weights)
    return error_deviations(of_factors + changes, of_factors)


def error_deviations(variances: Floats, of_factors: Floats) -> Floats:
    """The scores' standard errors. An error variance within rounding of zero counts as zero."""
    is_exact = np.abs(variances) < 1e-12 * np.abs(of_factors)
    return np.sqrt(np.where(is_exact, 0.0, np.where(variances > 0, variances, np.nan)))


def _bartlett(implied: Implied, latent: slice, seen: Flags, by_regression: Floats) -> Floats:
    """(ΛᵀΘ⁻¹Λ)⁻¹ΛᵀΘ⁻¹. A higher-order factor keeps its regression score; one with no indicator seen gets NaN."""
    p, paths = len(seen), implied.paths[0]
    among_observed = np.linalg.inv(np.eye(p) - paths[:p, :p])[seen]
    loadings = among_observed @ paths[:p, latent]
    errors = among_observed @ implied.residual_cov[0, :p, :p] @ among_observed.T
    measured = np.flatnonzero(loadings.any(axis=0))
    # Adding ΛΨΛᵀ to Θ leaves the weights as they are, and allows for indicators without error.
    loadings = loadings[:, measured]
    factor_variances = np.abs(implied.cov[0].diagonal()[latent][measured])
    weighted = loadings.T @ invert(errors + loadings * factor_variances @ loadings.T)[0]
    weights = np.where(paths[:p, latent].any(axis=0)[:, None], np.nan, by_regression)
    weights[measured] = invert(weighted @ loadings)[0] @ weighted
    return weights

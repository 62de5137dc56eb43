"""Factor scores at both levels: each factor's mean given all that its cluster shows, and its standard deviation."""

import numpy as np

from lavpy.kinds.continuous.factor_scores import error_deviations
from lavpy.numerics.two_level.levels import Levels
from lavpy.support.arrays import Floats, Indices


def scores_of_cases(levels: Levels, values: Floats, part: Indices) -> tuple[Floats, Floats]:
    """Level-1 scores and standard errors. `part` numbers each case's combination of cluster and pattern."""
    within, clusters = levels.within, levels.clusters
    p, split = values.shape[1], clusters.split[0]
    latent, cov = slice(p, within.block.template.n_variables), within.implied.cov[0]
    weights = (cov[latent, :p] @ within.precision[0])[clusters.part_pattern.index]
    centres = clusters.part_means[0] - levels.posterior.residuals[0]
    deviations = np.nan_to_num(values - centres[part])
    scores = np.array([np.vecdot(of_factor[part], deviations) for of_factor in weights.swapaxes(0, 1)]).T
    of_effects = levels.posterior.cov[0, clusters.makeup.index[clusters.part_cluster.index]]
    variances = cov.diagonal()[latent] - np.vecdot(weights, cov[latent, :p])
    variances += np.vecdot(weights[..., split] @ of_effects, weights[..., split])
    errors = error_deviations(variances, cov.diagonal()[latent])
    return within.implied.total_effects[0, latent, -1] + scores, errors[part]


def scores_of_clusters(levels: Levels) -> tuple[Floats, Floats]:
    between, template = levels.between, levels.between.block.template
    latent, cov = slice(template.n_observed, template.n_variables), between.implied.cov[0]
    cross = cov[latent, : template.n_observed]
    scores = between.implied.total_effects[0, latent, -1] + levels.posterior.weighted_gaps[0] @ cross.T
    variances = cov.diagonal()[latent] - np.vecdot(cross @ between.precision[0], cross)
    return scores, error_deviations(variances, cov.diagonal()[latent])[levels.clusters.makeup.index]

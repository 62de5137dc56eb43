"""Signs that a maximum may not be the highest one."""

from collections.abc import Sequence

import numpy as np

from lavpy.estimators.problems import Problems
from lavpy.model.markers import weak_markers
from lavpy.model.template import Implied, Template
from lavpy.support.arrays import Flags, Floats

# A residual correlation may point to another solution if it exceeds the first limit, or exceeds the second as a share
# of the strongest correlation that the factor explains.
_LARGE_RESIDUAL, _LARGE_SHARE = 0.35, 0.75


def are_doubtful(problems: Problems, theta: Floats, sample_covs: Sequence[Floats]) -> Flags:
    """Which members have a negative variance, a weak marker, or large residuals from any block's `sample_covs`."""
    model = problems.representative.model
    # Between clusters, chance alone often makes a small variance negative.
    is_checked = model.is_variance & np.array([row.level == 1 for row in model.free_rows], dtype=bool)
    is_doubtful = np.count_nonzero(theta[:, is_checked] < 0, axis=1) > 0
    if not any(roles.latent for roles in model.table.roles):
        return is_doubtful
    matrices = [template.implied(theta) for template in problems.templates]
    for weak in weak_markers(model, matrices):
        is_doubtful[weak.member] = True
    for rivals in map(_have_rival, model.templates, matrices, sample_covs):
        is_doubtful |= rivals
    return is_doubtful


def _have_rival(template: Template, implied: Implied, sample_cov: Floats) -> Flags:
    """Whether a factor leaves correlations unexplained that it might have explained instead."""
    p, has_rival = template.n_observed, np.zeros(len(implied.cov), dtype=bool)
    is_loading = template.is_path & (template.source >= p) & (template.source < template.n_variables)
    if not (factors := set(template.source[is_loading & (template.parameter >= 0)].tolist())):
        return has_rival
    explained, observed = _correlations(implied.cov[:, :p, :p]), _correlations(sample_cov)
    residuals, explained = np.abs(observed - explained).max(axis=2), np.abs(explained - np.eye(p))
    for factor in factors:
        if len(indicators := np.flatnonzero(implied.paths[:, :p, factor].any(axis=0))) > 1:
            loads = implied.paths[:, indicators, factor] != 0  # a bound can hold some members' loadings at zero
            among = explained[:, indicators[:, None], indicators] * (loads[:, None] & loads[..., None])
            limit = np.minimum(_LARGE_RESIDUAL, _LARGE_SHARE * among.max(axis=(1, 2)))
            has_rival |= ((residuals[:, indicators] * loads).max(axis=1) > limit) & (loads.sum(axis=1) > 1)
    return has_rival


def _correlations(cov: Floats) -> Floats:
    scale = np.sqrt(np.abs(cov.diagonal(0, 1, 2)))
    return cov / scale[:, None] / scale[..., None]

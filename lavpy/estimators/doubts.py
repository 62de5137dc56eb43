"""Signs that a maximum may not be the highest one."""

import numpy as np

from lavpy.estimators.problem import Problem
from lavpy.model.markers import weak_markers
from lavpy.model.template import Implied, Template
from lavpy.support.arrays import Floats

# A residual correlation this large, or this large beside the strongest that a factor explains, could be the basis of
# another solution.
_LARGE_RESIDUAL, _LARGE_SHARE = 0.35, 0.75


def is_doubtful(problem: Problem, theta: Floats) -> bool:
    """Whether there is a negative variance, a weak marker, or a rival to a factor."""
    model = problem.model
    matrices = [template.implied(theta[None]) for template in model.templates]
    if (theta[model.is_variance] < 0).any() or any(weak_markers(model, matrices)):
        return True
    return any(map(_has_rival, model.templates, matrices, (moments.cov for moments in problem.sample.descriptives)))


def _has_rival(template: Template, implied: Implied, sample_cov: Floats) -> bool:
    """Whether a factor leaves correlations unexplained that it might have explained instead."""
    p = template.n_observed
    is_loading = template.is_path & (template.source >= p) & (template.source < template.n_variables)
    if not (factors := list(set(template.source[is_loading & (template.parameter >= 0)].tolist()))):
        return False
    explained, observed = _correlations(implied.cov[0, :p, :p]), _correlations(sample_cov)
    residuals, explained = np.abs(observed - explained).max(axis=1), np.abs(explained - np.eye(p))
    for loadings in implied.paths[0, :p, factors]:
        if len(indicators := np.flatnonzero(loadings)) > 1:
            strongest = explained[indicators[:, None], indicators].max()
            if residuals[indicators].max() > min(_LARGE_RESIDUAL, _LARGE_SHARE * strongest):
                return True
    return False


def _correlations(cov: Floats) -> Floats:
    scale = np.sqrt(np.abs(cov.diagonal()))
    return cov / scale / scale[:, None]

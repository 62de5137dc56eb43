"""Signs that a maximum may not be the highest one."""

import numpy as np

from lavpy.estimators.problem import Problem
from lavpy.model.markers import weak_markers
from lavpy.model.template import Template
from lavpy.support.arrays import Floats

# A residual correlation this large, or this large beside the strongest that a factor explains, could be the basis of
# another solution.
_LARGE_RESIDUAL, _LARGE_SHARE = 0.35, 0.75


def is_improper(problem: Problem, theta: Floats) -> bool:
    """A negative variance or a weak marker."""
    return bool((theta[problem.model.is_variance] < 0).any()) or any(weak_markers(problem.model, theta))


def has_rival_structure(problem: Problem, theta: Floats) -> bool:
    """Whether a factor leaves correlations unexplained that it might have explained instead."""
    pairs = zip(problem.model.templates, problem.sample.descriptives, strict=True)
    return any(_has_rival(template, moments.cov, theta) for template, moments in pairs)


def _has_rival(template: Template, sample_cov: Floats, theta: Floats) -> bool:
    p = template.n_observed
    is_loading = template.is_path & (template.source >= p) & (template.source < template.n_variables)
    if not len(factors := np.unique(template.source[is_loading & (template.parameter >= 0)])):
        return False
    implied = template.implied(theta[None])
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

"""Implied moments, and how far the sample's are from them."""

from typing import NamedTuple

import numpy as np

from lavpy.arrays import Floats
from lavpy.inference.solution import Solution


class MeanAndCov(NamedTuple):
    mean: Floats | None  # None without a mean structure
    cov: Floats


def implied_moments(solution: Solution, group: int) -> MeanAndCov:
    template, implied = solution.model.templates[group], solution.point.blocks[group].implied
    p = template.n_observed
    return MeanAndCov(implied.total_effects[0, :p, -1] if template.has_means else None, implied.cov[0, :p, :p])


@np.errstate(invalid="ignore")
def residuals(solution: Solution, group: int, kind: str = "raw") -> MeanAndCov:
    """Sample minus implied moments.

    "cor.bentler" divides both by the sample's standard deviations, "cor.bollen" compares correlations.
    """
    sample, implied = solution.problem.sample.groups[group], implied_moments(solution, group)
    of_sample = np.ones(len(sample.cov)) if kind == "raw" else np.sqrt(sample.cov.diagonal())
    of_model = np.sqrt(implied.cov.diagonal()) if kind == "cor.bollen" else of_sample
    cov = sample.cov / np.outer(of_sample, of_sample) - implied.cov / np.outer(of_model, of_model)
    return MeanAndCov(None if implied.mean is None else (sample.mean - implied.mean) / of_sample, cov)


def root_mean_square(solution: Solution, kind: str, with_means: bool = True) -> float:
    """The residuals' root mean square in each group, averaged with the groups' sizes as weights."""
    sample, total = solution.problem.sample, 0.0
    for number, group in enumerate(sample.groups):
        mean, cov = residuals(solution, number, kind)
        entries = cov[np.triu_indices(len(cov), k=int(kind == "cor.bollen"))]
        if with_means and mean is not None:
            entries = np.append(entries, mean)
        total += group.n / sample.n * float(np.sqrt(entries @ entries / max(len(entries), 1)))
    return total

"""Where Mplus's formulas differ from the usual ones, for `mimic="Mplus"`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lavpy.inference.group_fits import GroupFit, sum_over
from lavpy.support.arrays import Floats


def with_sample_weights(fits: Sequence[GroupFit]) -> list[GroupFit]:
    """The normal-theory weights come from the sample's moments, not the implied ones."""
    return [replace(fit, given_weights=fit.given_weights or fit.statistics.normal_information) for fit in fits]


def mplus_score_variance(fits: Sequence[GroupFit]) -> Floats:
    """Γ is multiplied by n/(n − 1), except among the means of continuous data."""

    def of_group(fit: GroupFit) -> Floats:
        group, weighted = fit.group, fit.weighted_jacobian
        is_mean = np.array([group.has_normal_theory and len(key) == 1 for key in group.statistics.statistic_keys()])
        of_all, of_means = (
            group.statistics.robust_variance.between(columns) for columns in (weighted, weighted * is_mean[:, None])
        )
        return (group.n * of_all - of_means) / (group.n - 1)

    return sum_over(fits, of_group)


def mplus_srmr(fits: Sequence[GroupFit]) -> float:
    """Mplus's SRMR for continuous data, from correlations, standardized means and the variances' relative errors."""
    total = 0.0
    for fit in fits:
        observed, implied = fit.group.tables.observed, fit.tables
        of_sample, of_model = observed["cov"].values.diagonal(), implied["cov"].values.diagonal()
        gaps = fit.group.tables.residuals(implied, "cor.bollen")
        np.fill_diagonal(gaps["cov"].values, 1 - of_model / of_sample)
        if "mean" in gaps:
            gaps["mean"].values[:] = observed["mean"].values / of_sample**0.5 - implied["mean"].values / of_model**0.5
        total += fit.group.n * np.sqrt(
            np.mean(fit.group.tables.counted_residuals(gaps, variances=True, means=True)[0] ** 2)
        )
    return total / sum(fit.group.n for fit in fits)

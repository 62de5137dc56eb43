"""Variables so nearly collinear that rounding spoils the estimates of their covariances, as with a product with a year.

Collinearity is measured by the least eigenvalue λ of the variables' correlations, which is about 1 / (2 z²) for a
product with a variable whose mean is z standard deviations from zero. The information about the covariances has a
condition number of 1 / λ², and RBM multiplies by its inverse twice.
"""

from collections.abc import Collection

import numpy as np

from lavpy.data.sample import Descriptives
from lavpy.errors import listing
from lavpy.estimators.problem import Problem
from lavpy.partable.table import TableBlock

# Below the first λ, rounding shifts eRBM's covariances by 0.2% or more. Below the second, iRBM does not converge.
TOO_COLLINEAR_FOR_STEP, TOO_COLLINEAR_FOR_SEARCH = 1e-5, 1e-4
_FAR = 30.0  # standard deviations


def collinear_among(names: Collection[str], block: TableBlock, moments: Descriptives, limit: float) -> list[str]:
    """The observed variables among `names` that take part in a linear relation with an eigenvalue below `limit`."""
    columns = [i for i, name in enumerate(block.roles.observed) if name in names and moments.cov[i, i] > 0]
    if len(columns) < 2:
        return []
    cov = moments.cov[np.ix_(columns, columns)]
    eigenvalues, axes = np.linalg.eigh(cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal())))
    weights = np.linalg.norm(axes[:, eigenvalues < limit], axis=1)
    return [block.roles.observed[i] for i, weight in zip(columns, weights, strict=True) if weight > 0.1]


def centring_advice(problem: Problem, limit: float = TOO_COLLINEAR_FOR_SEARCH) -> str:
    """Advice to centre a variable if its product makes the estimated covariances collinear, or else ""."""
    for block, moments in zip(problem.model.table.blocks, problem.sample.descriptives, strict=True):
        sizes = zip(block.roles.observed, moments.mean, moments.cov.diagonal(), strict=True)
        far = [name for name, mean, variance in sizes if mean**2 > _FAR**2 * variance]
        if not far:
            continue
        covariances = (row for row in block.rows if row.free and row.op == "~~" and not row.is_variance)
        covarying = {name for row in covariances for name in (row.lhs, row.rhs)}
        collinear = collinear_among(covarying, block, moments, limit)
        if block.roles.predictors.intersection(collinear):  # otherwise none of them is a product
            parts = {part for name in collinear if ":" in name for part in name.split(":")}
            uncentred = [name for name in far if name in parts] or far
            return (
                f"{listing(collinear)} are nearly collinear, as a product with an uncentred variable makes them, and "
                f"rounding then spoils the calculations. Centre {listing(uncentred)} before it enters a product."
            )
    return ""

"""Whether items are worth factoring, and by how many factors, judged from their correlations alone."""

import math

import numpy as np

from lavpy.inference.inspection import correlations
from lavpy.inference.results import ChiSquare
from lavpy.numerics.linalg import invert
from lavpy.support.arrays import Floats

_MOST_PERMUTED = 5000  # complete cases; more give the eigenvalues of normal data, which are quicker to draw


def sampling_adequacy(cov: Floats) -> tuple[Floats, float]:
    """Kaiser's (1970) measure for each item and overall: squared correlations over squared plain and partial ones."""
    plain, partial = ((correlations(m) - np.eye(len(cov))) ** 2 for m in (cov, invert(cov)[0]))
    return plain.sum(axis=0) / (plain + partial).sum(axis=0), float(plain.sum() / (plain + partial).sum())


def sphericity_test(cov: Floats, n: int) -> ChiSquare:
    """Bartlett's (1951) test that no two items correlate."""
    p = len(cov)
    return ChiSquare(float(-(n - 1 - (2 * p + 5) / 6) * invert(correlations(cov))[1]), math.comb(p, 2))


def component_eigenvalues(cov: Floats) -> Floats:
    return np.linalg.eigvalsh(correlations(cov))[::-1].astype(float)


def pairwise_products(values: Floats) -> Floats:
    """Covariances of cases (cases, items) with gaps; 0 for a pair that no case shows."""
    deviations, shown = np.nan_to_num(values - np.nanmean(values, axis=0)), 1.0 * ~np.isnan(values)
    return deviations.T @ deviations / np.maximum(shown.T @ shown, 1.0)


def chance_eigenvalues(values: Floats | None, n: int, p: int, draws: int, seed: int) -> Floats:
    """Eigenvalues (draws, items) of unrelated items: each item's observed `values` shuffled, or normal data."""
    random, eigenvalues = np.random.default_rng(seed), []
    if values is None or (n > _MOST_PERMUTED and not np.isnan(values).any()):
        for _ in range(draws):  # Bartlett's decomposition of a Wishart matrix
            root = np.tril(random.standard_normal((p, p)), -1) + np.diag(random.chisquare(n - 1 - np.arange(p)) ** 0.5)
            eigenvalues.append(component_eigenvalues(root @ root.T))
        return np.array(eigenvalues)
    shuffled, shown = values.T.copy(), ~np.isnan(values.T)
    for _ in range(draws):
        for item, cases in zip(shuffled, shown, strict=True):
            item[cases] = random.permutation(item[cases])
        eigenvalues.append(component_eigenvalues(pairwise_products(shuffled.T)))
    return np.array(eigenvalues)

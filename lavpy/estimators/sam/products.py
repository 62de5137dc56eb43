"""The moments of latent products, from products of scores.

With a leading 1 among the variables, each structural term is a product η_r η_s. The scores are f = η + e, with e
normal, independent of η and of covariance B. With E = E(η ηᵀ), the covariance of f_r f_s and f_t f_u then exceeds that
of the latent terms by

    E_rt B_su + E_su B_rt + E_ru B_st + E_st B_ru + B_rt B_su + B_ru B_st.

The variables themselves need not be normal. Where values are missing, each pattern has its own B: the first four terms
take the mean of these, and the patterns' differences in B_rs add to the covariance.
"""

from typing import NamedTuple

import numpy as np

from lavpy.data.sample import Cases
from lavpy.support.arrays import Floats, Indices


class ProductScores(NamedTuple):
    values: Floats  # (batch, 1 + variables, cases)
    weights: Floats  # (batch, cases): they sum to 1, and are 0 for a case that shows too little to be scored
    errors: Floats  # (batch, patterns, 1 + variables, 1 + variables): B
    patterns: Indices  # of each case
    terms: Indices  # (2, terms): r and s
    n_cases: Floats  # (batch,): the number of scored cases

    @property
    def pattern_shares(self) -> Floats:
        return np.add.reduceat(self.weights, np.flatnonzero(np.diff(self.patterns, prepend=-1)), axis=1)

    @property
    def mean_error(self) -> Floats:
        return (self.pattern_shares[..., None, None] * self.errors).sum(axis=1)

    def centred_terms(self) -> Floats:
        """(batch, terms, cases)"""
        terms = self.values.take(self.terms[0], axis=1)
        terms *= self.values.take(self.terms[1], axis=1)
        return terms - terms @ self.weights[..., None]


def product_scores(
    cases: Cases, counts: Floats | None, mappings: Floats, errors: Floats, intercepts: Floats, parts: Indices
) -> ProductScores:
    """The cases' factor scores. `mappings` has each missing-data pattern's M, or NaN where there is none."""
    is_scored = np.isfinite(mappings.sum(axis=(2, 3)))
    padded = np.pad(np.where(is_scored[..., None, None], mappings, 0.0), ((0, 0), (0, 0), (1, 0), (0, 0)))
    values = np.empty((len(padded), padded.shape[2], len(cases.values)))
    for mapping, rows in zip(padded.swapaxes(0, 1), cases.patterns, strict=True):
        products = mapping.reshape(-1, mapping.shape[2]) @ cases.values[rows].T  # one product serves the whole batch
        np.subtract(products.reshape(*mapping.shape[:2], -1), mapping @ intercepts[..., None], out=values[..., rows])
    values[:, 0] = 1.0
    patterns = np.repeat(np.arange(len(cases.patterns)), [rows.stop - rows.start for rows in cases.patterns])
    used = is_scored[:, patterns] * (1.0 if counts is None else counts)
    weights = used if cases.weights is None else used * cases.weights
    singles = np.arange(1, padded.shape[2])
    terms = np.hstack([[0 * singles, singles], parts.T + 1])
    spread = padded @ errors[:, None] @ padded.mT
    return ProductScores(
        values, weights / weights.sum(axis=1, keepdims=True), spread, patterns, terms, used.sum(axis=1)
    )


def product_moments(scores: ProductScores, mean: Floats, cov: Floats) -> tuple[Floats, Floats, Floats]:
    """The terms' means, the covariances of their scores, and the part of these that is due to error."""
    (r, s), augmented = scores.terms, np.pad(mean, ((0, 0), (1, 0)), constant_values=1.0)
    second = np.pad(cov, ((0, 0), (1, 0), (1, 0))) + augmented[:, :, None] * augmented[:, None, :]
    centred = scores.centred_terms()
    among_errors = (scores.pattern_shares[..., None, None] * _among_errors(scores)).sum(axis=1)
    error = _crossed(second, scores.mean_error, scores.terms) + among_errors
    return second[:, r, s], (centred * scores.weights[:, None]) @ centred.mT, error


def _crossed(x: Floats, y: Floats, terms: Indices) -> Floats:
    """x_rt y_su + x_su y_rt + x_ru y_st + x_st y_ru, for every two terms."""
    (r, s), (t, u) = terms[..., None], terms
    return np.sum([x[..., a, c] * y[..., b, d] for a, b in ((r, s), (s, r)) for c, d in ((t, u), (u, t))], axis=0)


def _among_errors(scores: ProductScores) -> Floats:
    """What errors alone add to the covariances, in each pattern."""
    (r, s), errors = scores.terms, scores.errors
    shifts = (errors - scores.mean_error[:, None])[..., r, s]
    return _crossed(errors, errors, scores.terms) / 2 + shifts[..., :, None] * shifts[..., None, :]


def case_contributions(scores: ProductScores, first_share: float, share: float) -> Floats:
    """What each case of one sample adds to the deviations of the terms' means and covariances (upper triangle)."""
    (r, s), (i, j) = scores.terms, np.triu_indices(scores.terms.shape[1])
    values, weights, centred = scores.values[0].T, scores.weights[0], scores.centred_terms()[0].T
    error = _crossed(values[:, :, None] * values[:, None, :], scores.mean_error[0], scores.terms)[:, i, j]
    error += _among_errors(scores)[0][:, i, j][scores.patterns]
    of_means = centred - first_share * scores.errors[0][:, r, s][scores.patterns]
    contributions = np.hstack([of_means, centred[:, i] * centred[:, j] - share * error])
    return (contributions - weights @ contributions) * weights[:, None]

"""Exact linear relations among incomplete variables, such as a total score and its items.

If one holds in all cases that show its variables, the likelihood has no maximum, whatever the other cases show.
"""

from collections.abc import Sequence

import numpy as np

from lavpy.errors import listing, warn
from lavpy.support.arrays import Floats, Indices

_SPARE_CASES = 3  # any p variables are dependent in p cases, and by chance in a few more
_CASES_PER_DUMMY = 20


def check_independence(names: Sequence[str], values: Floats, cov: Floats, has_maximum: bool) -> None:
    """`values` have NaN for gaps. `cov` is where a search for the ML estimate ended, perhaps at a local maximum."""
    if not len(involved := _dependent_variables(values, cov)):
        return
    *others, last = (names[i] for i in involved)
    problem = (
        f"'{last}' is an exact linear function of {listing(others)} in the "
        f"{len(_complete_on(values, involved))} cases that show them all"
    )
    consequence = "the estimates and the test cannot be trusted" if has_maximum else "the likelihood has no maximum"
    warn(f"{problem}, so {consequence}. Leave one of them out.")


def _complete_on(values: Floats, columns: Indices) -> Floats:
    """These columns, for the cases that have a value in all of them."""
    selected = values[:, columns]
    return selected[~np.isnan(selected).any(axis=1)]


def _dependent_variables(values: Floats, cov: Floats) -> Indices:
    """Few cases may be complete, so only the variables that weigh most in the flattest direction of `cov` are tried."""
    none = np.empty(0, dtype=np.intp)
    if not (np.isfinite(cov).all() and (cov.diagonal() > 0).all()):
        return none
    scale = np.sqrt(cov.diagonal())
    order = np.argsort(-np.abs(np.linalg.eigh(cov / scale / scale[:, None])[1][:, 0]))
    n_complete = np.logical_and.accumulate(~np.isnan(values)[:, order], axis=1).sum(axis=0)
    tried = np.sort(order[n_complete > np.arange(1, len(order) + 1) + _SPARE_CASES])
    # More cases show the variables of a relation than show all that were tried, and it must hold in those too.
    while len(involved := _relation_among(values, tried)):
        if len(involved) == len(tried):
            return involved if _is_beyond_chance(_complete_on(values, involved)) else none
        tried = involved
    return none


def _is_beyond_chance(cases: Floats) -> bool:
    """A repeated case adds no evidence, but dummy variables have few distinct cases however many there are."""
    n, p = cases.shape
    return len(np.unique(cases, axis=0)) > p + _SPARE_CASES or n >= _CASES_PER_DUMMY * p


def _relation_among(values: Floats, columns: Indices) -> Indices:
    """The columns that take part in an exact linear relation, among the cases that show all of them."""
    if len(columns) < 2:
        return columns[:0]
    cases = _complete_on(values, columns)
    varies = np.ptp(cases, axis=0) > 0
    if varies.sum() < 2:
        return columns[:0]
    eigenvalues, eigenvectors = np.linalg.eigh(np.corrcoef(cases[:, varies], rowvar=False))
    return columns[varies][(eigenvectors[:, eigenvalues < 1e-12] ** 2).sum(axis=1) > 1e-10]

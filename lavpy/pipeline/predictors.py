"""What the data show about a model's predictors: products among them, and covariates that are nearly collinear."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from lavpy.data.sample import Descriptives
from lavpy.errors import warn
from lavpy.kinds.group import Group, Sample
from lavpy.partable.mediated_products import unrelated_product
from lavpy.partable.table import ParameterTable, TableBlock
from lavpy.support.arrays import Flags, Floats

_SCREENED_CASES = 60
_COLLINEAR = 1e-3  # the least eigenvalue of the covariates' correlations


def warn_of_unrelated_products(table: ParameterTable, sample: Sample) -> None:
    for block in table.blocks:
        written = ((name, name.split(":")) for name in block.roles.observed if ":" in name)
        for name, parts in (*written, *_computed_products(block, sample.groups[block.group - 1])):
            if name in block.roles.predictors and (message := unrelated_product(block, name, parts)):
                warn(message)


def _computed_products(block: TableBlock, group: Group) -> Iterator[tuple[str, list[str]]]:
    """The columns that the user has made as a product of an equation's mediator with one of its predictors."""
    roles = block.roles
    if group.cases is None or roles.predicted.isdisjoint(roles.predictors & set(roles.observed)):
        return
    values, found = group.with_missing_values(), set[str]()
    for outcome in sorted(roles.predicted):
        names = [row.rhs for row in block.rows if row[:2] == (outcome, "~") and row.rhs in roles.observed]
        columns = values[:, [group.names.index(name) for name in names]]
        for m, w in product(range(len(names)), repeat=2):
            others = [i for i, name in enumerate(names) if i not in (m, w) and ":" not in name and name not in found]
            if others and names[m] in roles.predicted:
                for i in np.array(others)[_are_products(columns[:, [m, w, *others]])]:
                    found.add(names[i])
                    yield names[i], [names[m], names[w]]


def _are_products(columns: Floats) -> Flags:
    """Whether each later column is the product of the first two, each perhaps centred or scaled."""
    columns = columns[~np.isnan(columns).any(axis=1)]
    some = columns[:: len(columns) // _SCREENED_CASES + 1]
    if len(some) < 10 or not (found := _follow_the_product(some)).any():
        return np.zeros(columns.shape[1] - 2, dtype=bool)
    return found & _follow_the_product(columns)


def _follow_the_product(columns: Floats) -> Flags:
    """The tolerance allows for a product that was stored with few decimals."""
    centred = columns - columns.mean(axis=0)
    both = centred[:, 0] * centred[:, 1]
    rest = np.column_stack([both - both.mean(), centred[:, 2:]])
    rest -= centred[:, :2] @ np.linalg.lstsq(centred[:, :2], rest)[0]
    products = rest.T @ rest
    return products[0, 1:] ** 2 > 0.999 * products[0, 0] * products.diagonal()[1:]


def collinear_covariates(table: ParameterTable, sample: Sample) -> list[str]:
    """Those whose moments a correction would estimate, but which are too nearly dependent for its arithmetic."""
    pairs = zip(table.blocks, sample.descriptives, strict=True)
    found = list(dict.fromkeys(name for block, moments in pairs for name in _collinear(block, moments)))
    return (
        found if found and _are_complete([name for roles in table.roles for name in roles.covariates], sample) else []
    )


def _are_complete(names: list[str], sample: Sample) -> bool:
    """Covariates with gaps cannot be fixed without dropping cases."""
    return all(group.missing_patterns()[1][:, np.isin(group.names, names)].all() for group in sample.groups)


def _collinear(block: TableBlock, moments: Descriptives) -> list[str]:
    names = [row.lhs for row in block.rows if row.estimated_exo and row.is_variance]
    own = [block.roles.observed.index(name) for name in names]
    cov = moments.cov[np.ix_(own, own)]
    if len(names) < 2 or not (cov.diagonal() > 0).all():
        return []
    spreads, axes = np.linalg.eigh(cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal())))
    weights = np.linalg.norm(axes[:, spreads < _COLLINEAR], axis=1)
    return [name for name, weight in zip(names, weights, strict=True) if weight > 0.1]

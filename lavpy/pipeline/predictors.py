"""Products among a model's predictors, written as such or found in the data."""

from collections.abc import Iterator
from itertools import compress, product

import numpy as np

from lavpy.errors import warn
from lavpy.kinds.group import Group
from lavpy.kinds.sample import Sample
from lavpy.partable.mediated_products import unrelated_product
from lavpy.partable.table import ParameterTable, TableBlock
from lavpy.support.arrays import Flags, Floats

_SCREENED_CASES = 60
_UNEXPLAINED = 1e-3  # allows for a product that was stored with few decimals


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
        for m, w in _likely_pairs(columns, [i for i, name in enumerate(names) if name in roles.predicted]):
            others = [i for i, name in enumerate(names) if i not in (m, w) and ":" not in name and name not in found]
            if others:
                for i in np.array(others)[_are_products(_complete(columns)[:, [m, w, *others]])]:
                    found.add(names[i])
                    yield names[i], [names[m], names[w]]


def _likely_pairs(columns: Floats, mediators: list[int]) -> list[tuple[int, int]]:
    """Each mediator with each column whose product with it all columns together predict, in a few of the cases."""
    if not mediators or columns.shape[1] < 2 or len(columns := _complete(columns)) < 10:
        return []
    some = columns[:: len(columns) // _SCREENED_CASES + 1]
    some = some - some.mean(axis=0)
    both = (some[:, mediators, None] * some[:, None]).reshape(len(some), -1)
    both -= both.mean(axis=0)
    rest = both - some @ np.linalg.lstsq(some, both)[0]
    is_likely = np.vecdot(rest.T, rest.T) <= _UNEXPLAINED * np.vecdot(both.T, both.T)
    return list(compress(product(mediators, range(some.shape[1])), is_likely))


def _complete(columns: Floats) -> Floats:
    return columns[~np.isnan(columns).any(axis=1)]


def _are_products(columns: Floats) -> Flags:
    """Whether each later column is the product of the first two, each perhaps centred or scaled."""
    centred = columns - columns.mean(axis=0)
    both = centred[:, 0] * centred[:, 1]
    rest = np.column_stack([both - both.mean(), centred[:, 2:]])
    rest -= centred[:, :2] @ np.linalg.lstsq(centred[:, :2], rest)[0]
    products = rest.T @ rest
    return products[0, 1:] ** 2 > (1 - _UNEXPLAINED) * products[0, 0] * products.diagonal()[1:]

"""Products among a model's predictors, written as such or found in the data."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from lavpy.errors import warn
from lavpy.kinds.group import Group
from lavpy.kinds.sample import Sample
from lavpy.partable.mediated_products import unrelated_product
from lavpy.partable.table import ParameterTable, TableBlock
from lavpy.support.arrays import Flags, Floats

_FEWEST_CASES = 10
_SPARE_CASES = 40  # the screening uses this many more cases than variables
_UNEXPLAINED = 1e-3  # allows for a product that was stored with few decimals


def warn_of_unrelated_products(table: ParameterTable, sample: Sample) -> None:
    for block in table.blocks:
        written = ((name, name.split(":")) for name in block.roles.observed if ":" in name)
        for name, parts in (*written, *_computed_products(block, sample.groups[block.group - 1])):
            if name in block.roles.predictors and (message := unrelated_product(table, block, name, parts)):
                warn(message)


def _computed_products(block: TableBlock, group: Group) -> Iterator[tuple[str, list[str]]]:
    """The predictors that the user computed as the product of an explained variable and another regression variable."""
    roles = block.roles
    names = [name for name in roles.observed if name in roles.predicted or name in roles.predictors]
    candidates = [name for name in names if name in roles.predictors and ":" not in name]
    # One equation explains a variable, and the product enters another.
    if group.cases is None or len(roles.predicted) < 2 or roles.predicted.isdisjoint(names) or not candidates:
        return
    columns = dict(zip(group.names, group.with_missing_values().T, strict=True))
    for screened in _screened_together(block, {name: columns[name] for name in names}):
        mediators = [i for i, name in enumerate(screened) if name in roles.predicted]
        values = _complete(np.column_stack([columns[name] for name in screened]))
        for m, w in _likely_pairs(values, mediators):
            tested = [i for i, name in enumerate(screened) if i not in (m, w) and name in candidates]
            for i in compress(tested, _are_products(values[:, [m, w, *tested]])):
                candidates.remove(screened[i])
                yield screened[i], [screened[m], screened[w]]


def _screened_together(block: TableBlock, columns: dict[str, Floats]) -> list[list[str]]:
    """All variables at once or, if few cases show them all, each equation's predictors with their own predictors."""
    if len(_complete(np.column_stack(list(columns.values())))) >= len(columns) + _FEWEST_CASES:
        return [list(columns)]
    paths = [(row.lhs, row.rhs) for row in block.rows if row.op == "~" and row.rhs in columns]
    name_lists = []
    for outcome in sorted(block.roles.predicted):
        direct = [rhs for lhs, rhs in paths if lhs == outcome]
        name_lists += [direct, list(dict.fromkeys([*direct, *(rhs for lhs, rhs in paths if lhs in direct)]))]
    return [names for names in name_lists if names]


def _likely_pairs(columns: Floats, mediators: list[int]) -> Iterator[tuple[int, int]]:
    """The pairs of a mediator and a column whose product is nearly a linear function of all columns, in a subsample."""
    if not mediators or len(columns) < _FEWEST_CASES:
        return
    subsample = columns[:: max(len(columns) // (_SPARE_CASES + columns.shape[1]), 1)]
    subsample = subsample - subsample.mean(axis=0)
    basis = np.linalg.qr(subsample).Q
    for mediator in mediators:
        products = subsample[:, [mediator]] * subsample
        products -= products.mean(axis=0)
        explained = basis.T @ products
        is_likely = np.vecdot(explained.T, explained.T) > (1 - _UNEXPLAINED) * np.vecdot(products.T, products.T)
        yield from ((mediator, other) for other in np.flatnonzero(is_likely).tolist())


def _complete(columns: Floats) -> Floats:
    return columns[~np.isnan(columns).any(axis=1)]


def _are_products(columns: Floats) -> Flags:
    """Whether each later column is the product of the first two, each perhaps centred or scaled."""
    centred = columns - columns.mean(axis=0)
    product = centred[:, 0] * centred[:, 1]
    rest = np.column_stack([product - product.mean(), centred[:, 2:]])
    rest -= centred[:, :2] @ np.linalg.lstsq(centred[:, :2], rest)[0]
    products = rest.T @ rest
    return products[0, 1:] ** 2 > (1 - _UNEXPLAINED) * products[0, 0] * products.diagonal()[1:]

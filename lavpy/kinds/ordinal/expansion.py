"""The influence and bias of all statistics of ordinal data, and of their weights."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from lavpy.data.sample import Cases
from lavpy.kinds.ordinal.equations import Margin, OfOneVariable, OfTwoVariables, coordinates_of
from lavpy.kinds.ordinal.univariate import Univariate
from lavpy.numerics.expansion import ExpandedStatistics, Expansion, expand_roots
from lavpy.support.arrays import Floats, Indices

_CHUNK_ENTRIES = 2**16  # systems × rows × unknowns


class _Statistic(NamedTuple):
    place: int
    variables: tuple[int, ...]
    direction: Floats | None  # among its variable's moves, if it has only one


class _Rows(NamedTuple):
    """The data rows of a batch of systems. Cases with the same values share a row."""

    examples: Indices  # (systems, rows): a case of each row
    counts: Floats
    of_cases: Indices | None  # (systems, cases): each case's row; None if every case is a row


@np.errstate(all="ignore")
def expand_statistics(
    variables: Sequence[Univariate], has_covariates: bool, covariances: Floats, cases: Cases
) -> ExpandedStatistics:
    """The influence and bias of each statistic, and of the log variance behind its weight.

    A correlation near ±1, or from a table whose empty cell was filled, does not solve its score equation. It keeps
    its usual influence, and has no bias and a fixed weight.
    """
    n = len(cases.values)
    weights = np.ones(n) if cases.weights is None else cases.weights
    coordinates = [coordinates_of(variable, weights) for variable in variables]
    are_alike = not has_covariates and cases.weights is None and cases.clusters is None
    estimates = np.concatenate([*(variable.estimates for variable in variables), covariances])
    influence, bias = np.empty((2, len(estimates), cases.n_units)), np.empty((2, len(estimates)))
    for alike in _like_statistics(variables, coordinates):
        examples = [variables[k] for k in alike[0].variables]
        n_cells = int(np.prod([len(v.estimates) + 2 if v.codes is not None and are_alike else n for v in examples]))
        length = max(_CHUNK_ENTRIES // (min(n_cells, n) * sum(2 * len(v.estimates) + 1 for v in examples)), 1)
        for batch in (alike[first : first + length] for first in range(0, len(alike), length)):
            places = [statistic.place for statistic in batch]
            sides = np.array([statistic.variables for statistic in batch]).T
            rows = _cells([[variables[k] for k in side] for side in sides]) if n_cells < n else _each(len(batch), n)
            margins = [
                Margin.of([variables[k] for k in side], [coordinates[k] for k in side], rows.examples) for side in sides
            ]
            of_rows, shares = weights[rows.examples[0]], rows.counts / n
            system: OfOneVariable | OfTwoVariables
            if len(margins) == 1:
                directions = np.array([statistic.direction for statistic in batch])
                system = OfOneVariable(margins[0], directions, of_rows, shares)
            else:
                scale = np.array([variable.deviation for variable in variables])[sides].prod(axis=0)
                system = OfTwoVariables(margins, estimates[places] / scale, scale, of_rows, shares)
            influence[:, places], bias[:, places] = _expanded(system, rows, cases)
    return ExpandedStatistics(*map(Expansion, influence, bias))


def _like_statistics(variables: Sequence[Univariate], coordinates: Sequence[Floats]) -> Iterator[list[_Statistic]]:
    """The statistics, grouped by the shape of their systems of equations."""
    owners: list[tuple[tuple[int, ...], Floats | None]]
    owners = [((k,), direction) for k, moves in enumerate(coordinates) for direction in moves]
    shapes = [(variable.codes is not None, len(variable.estimates)) for variable in variables]
    pairs = np.transpose(np.triu_indices(len(variables), 1)).tolist()
    owners += [(tuple(sorted(pair, key=shapes.__getitem__)), None) for pair in pairs]
    by_shape = defaultdict(list)
    for place, (numbers, direction) in enumerate(owners):
        by_shape[tuple(shapes[k] for k in numbers)].append(_Statistic(place, numbers, direction))
    return iter(by_shape.values())


def _each(n_systems: int, n: int) -> _Rows:
    return _Rows(np.tile(np.arange(n), (n_systems, 1)), np.ones((n_systems, n)), None)


def _cells(sides: Sequence[Sequence[Univariate]]) -> _Rows:
    """A row for each cell of the variables' table that holds a case. A missing value is one more category."""
    cells: Indices = np.zeros((1, 1), dtype=np.intp)
    for side in sides:
        levels = np.array([variable.present * np.add(variable.codes, 1) for variable in side])  # type: ignore[arg-type]
        cells = cells * (len(side[0].estimates) + 2) + levels
    systems, is_held = np.arange(len(cells))[:, None], np.zeros((len(cells), cells.max() + 1), dtype=bool)
    is_held[systems, cells] = True
    of_cases = (is_held.cumsum(axis=1) - 1)[systems, cells]
    examples = np.zeros((len(cells), of_cases.max() + 1), dtype=np.intp)
    examples[systems, of_cases] = np.arange(cells.shape[1])
    counts = np.bincount((of_cases + examples.shape[1] * systems).ravel(), minlength=examples.size)
    return _Rows(examples, counts.reshape(examples.shape).astype(float), of_cases)


def _expanded(system: OfOneVariable | OfTwoVariables, rows: _Rows, cases: Cases) -> Expansion:
    """The expansions of the statistics and of their log variances, stacked along the first axis."""
    usual, counts = system.usual_influence / len(cases.values), rows.counts
    if cases.clusters is None:
        roots = expand_roots(system, system.size, counts)
    else:
        n = len(cases.clusters)
        members = scipy.sparse.csr_array((np.ones(n), (np.arange(n), cases.clusters)))
        usual, counts = usual @ members, counts[:, : cases.n_clusters]
        roots = expand_roots(
            lambda steps: (system(steps).reshape(-1, n) @ members).reshape(*steps.shape, -1), system.size, counts
        )
    is_regular = system.is_root & np.isfinite(roots.bias).all(axis=1)
    influence = np.array([(system.gradients[:, None] @ roots.influence)[:, 0], roots.influence[:, -1]])
    influence = np.where(is_regular[:, None], influence, [usual, np.zeros(usual.shape)])
    bias = np.where(is_regular, [np.vecdot(system.gradients, roots.bias), roots.bias[:, -1]], 0.0)
    return Expansion(
        influence if rows.of_cases is None else np.take_along_axis(influence, rows.of_cases[None], 2), bias
    )

"""The form in which exploratory blocks are fitted: uncorrelated factors, of which the k-th pivot loads on only k.

Any items can serve as pivots in principle. Those with the most different loadings keep the likelihood well conditioned,
whereas the first few of a questionnaire often measure the same thing.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from lavpy.data.sample import Descriptives
from lavpy.model.compiled import Model, compile_model
from lavpy.model.factor_sets import check_invariance, own_covariances
from lavpy.model.rotating import FactorSet, Rotation
from lavpy.partable.table import ParameterTable
from lavpy.support.arrays import Floats

_ROUNDS = 5  # of the start values' iteration


def compile_exploratory(
    rotation: Rotation,
    sample: Sequence[Descriptives],
    *,
    bounds: str,
    std_lv: bool,
    pivots: Sequence[Sequence[int]] | None = None,
) -> Model:
    """The model in echelon form. `pivots` may give each factor set's pivot items, those with most zeros first."""
    table, starts, zeros = rotation.table, dict[int, float](), set[int]()
    for number, factor_set in enumerate(rotation.sets):
        loadings, chosen = _start_loadings(factor_set, sample, starts, None if pivots is None else pivots[number])
        zeros |= {table.rows[i].free for k, item in enumerate(chosen) for i in factor_set.loadings[item, k + 1 :]}
        zeros |= {row.free for row in own_covariances(factor_set.blocks[0])}
        for block in factor_set.blocks:
            by_name = dict(zip(factor_set.blocks[0].items, loadings, strict=True))
            for item, positions in zip(block.items, block.loadings, strict=True):
                starts |= dict(zip(positions, by_name.get(item, np.full(len(positions), np.nan)), strict=True))
    model = compile_model(_fitted_table(rotation, zeros, starts), sample, bounds=bounds, std_lv=std_lv)
    check_invariance(model, rotation)
    # A bound on an unrotated value would mean nothing for the rotated ones.
    turns = np.isin(np.arange(len(model.start)) + 1, np.array([r.free for r in model.table.rows])[rotation.is_rotated])
    lower, upper = np.where(turns, -np.inf, model.lower), np.where(turns, np.inf, model.upper)
    return replace(model, lower=lower, upper=upper, rotation=rotation)


def _fitted_table(rotation: Rotation, zeros: set[int], starts: dict[int, float]) -> ParameterTable:
    rows, numbers = [], dict[int, int]()
    for position, (row, turns) in enumerate(zip(rotation.table.rows, rotation.is_rotated, strict=True)):
        if row.free and row.free in zeros:
            row = row.fixed_at(0.0)
        elif row.free:
            if turns:
                row = row._replace(ustart=starts.get(position, 1.0 if row.is_variance else 0.0))
            elif np.isnan(row.ustart):
                row = row._replace(ustart=starts.get(position, np.nan))
            row = row._replace(free=numbers.setdefault(row.free, len(numbers) + 1))
        rows.append(row)
    return replace(rotation.table, rows=tuple(rows))


def _start_loadings(
    factor_set: FactorSet, sample: Sequence[Descriptives], starts: dict[int, float], pivots: Sequence[int] | None
) -> tuple[Floats, Sequence[int]]:
    """Start loadings in echelon form, and their pivots. The matching residual variances go into `starts`."""
    block = factor_set.blocks[0]
    nodes, m = [block.where.roles.observed.index(item) for item in block.items], len(block.factors)
    cov = sample[block.where.number].cov[np.ix_(nodes, nodes)]
    deviations = np.sqrt(cov.diagonal())
    loadings, unique = _factored(np.nan_to_num(cov / deviations / deviations[:, None]), m)
    if pivots is None:
        pivots = qr(loadings.T, mode="r", pivoting=True)[1][: m - 1].tolist()
    loadings = loadings @ qr(loadings[list(pivots)].T)[0] if m > 1 else loadings
    starts |= dict(zip(factor_set.residuals[0].tolist(), unique * deviations**2, strict=True))
    # With the theta parameterization, a latent response has a residual variance of 1 rather than a total one.
    by_residual = {row.lhs for row in block.where.rows if row.op == "~*~" and row.derived}
    scales = np.where([item in by_residual for item in block.items], unique**-0.5, deviations)
    return loadings * np.where(loadings.sum(axis=0) < 0, -1.0, 1.0) * scales[:, None], pivots


def _factored(correlations: Floats, m: int) -> tuple[Floats, Floats]:
    """Loadings and unique variances near those of ML: each is in turn the best for the other (Jöreskog 1967)."""
    values, vectors = np.linalg.eigh(correlations)
    unique = np.clip((1 - m / (2 * len(values))) / (vectors**2 @ (1 / np.maximum(values, 1e-3))), 0.05, 0.95)
    for _ in range(_ROUNDS):
        roots = np.sqrt(unique)
        values, vectors = np.linalg.eigh(correlations / roots / roots[:, None])
        loadings = roots[:, None] * vectors[:, : -m - 1 : -1] * np.sqrt(np.maximum(values[: -m - 1 : -1] - 1, 0.05))
        unique = np.clip(1 - (loadings**2).sum(axis=1), 0.05, 0.99)
    return loadings, unique


def pivots_of(model: Model) -> list[list[str]]:
    """For each set of factors, the items whose loadings are fixed at zero, those with the most zeros first."""
    pivots = []
    for factor_set in model.rotation.sets if model.rotation else ():
        counts = np.array([sum(not model.table.rows[i].free for i in item) for item in factor_set.loadings])
        items, n_factors = factor_set.blocks[0].items, factor_set.loadings.shape[1]
        pivots.append([items[np.argmax(counts == k)] for k in range(n_factors - 1, 0, -1)])
    return pivots

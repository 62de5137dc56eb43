"""The best rotation of a sample's loadings, and the rotations of other loadings that correspond to it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from lavpy.rotation.gradient_projection import descend, inverse, nearest_orthogonal, unit_columns
from lavpy.rotation.settings import Rotator
from lavpy.rotation.stationarity import derivative, finished, is_isolated, polish
from lavpy.support.arrays import Flags, Floats

_NEAR_EQUAL = 0.02  # of two minima, as a share of the lower
_DISTINCT = 0.1  # the difference in a loading that makes another solution, for items of variance 1
_STARTS_AT_ONCE = 1000


class Rival(NamedTuple):
    """Another minimum that is nearly as low."""

    value: float
    difference: float  # the largest in any standardized loading


@dataclass(frozen=True)
class Reference:
    """A sample's solution."""

    unrotated: Floats
    turn: Floats  # the criterion's minimum; NaN if none was found
    arrangement: Floats  # the signed permutation that puts its factors in the order shown
    value: float = np.nan
    is_isolated: bool = True
    rival: Rival | None = None

    @property
    def is_found(self) -> bool:
        return bool(np.isfinite(self.turn).all())


@np.errstate(all="ignore")
def best_rotation(rotator: Rotator, unrotated: Floats, units: Floats, deviations: Floats) -> Reference:
    """`units` (items, 1) turn `unrotated` into raw loadings, and `deviations` are the items' standard deviations."""
    identity = np.eye(unrotated.shape[1])
    if not np.isfinite(unrotated).all():
        return Reference(unrotated, identity + np.nan, identity)
    if len(identity) == 1:
        return Reference(unrotated, identity, _arrangement(rotator, unrotated * units))
    parts = [descend(rotator, unrotated, starts, 1e-5) for starts in _starts(rotator, unrotated)]
    turns, values, converged = map(np.concatenate, zip(*parts, strict=True))
    ranking = np.flatnonzero(converged)[np.argsort(values[converged], kind="stable")]
    if not len(ranking):
        return Reference(unrotated, identity + np.nan, identity)
    (turn,), (is_exact,) = _settle(rotator, unrotated[None], turns[ranking[:1]])
    turn, value = turn if np.isfinite(turn).all() else turns[ranking[0]], float(values[ranking[0]])
    loadings = _loadings(rotator, unrotated, turn)
    if not np.isfinite(loadings).all():
        return Reference(unrotated, identity + np.nan, identity)
    close = ranking[values[ranking] <= value + _NEAR_EQUAL * abs(value) + 1e-8]
    close_loadings = _loadings(rotator, unrotated, turns[close])
    matched = close_loadings @ _matching(rotator, close_loadings, loadings)
    differences = np.abs((matched - loadings) * units / deviations).max((1, 2))
    rivals = (Rival(float(values[i]), float(d)) for i, d in zip(close, differences, strict=True) if d > _DISTINCT)
    is_single = bool(is_exact) and is_isolated(rotator, unrotated, turn)
    return Reference(unrotated, turn, _arrangement(rotator, loadings * units), value, is_single, next(rivals, None))


@np.errstate(all="ignore")
def follow(
    rotator: Rotator, reference: Reference, unrotated: Floats, with_derivative: bool
) -> tuple[Floats, Floats | None]:
    """For a batch of loadings, the minima reached from the reference, with its order and signs; NaN where none is.

    The derivative is (batch, factors, factors, items × factors).
    """
    size, p, m = unrotated.shape
    if m == 1:
        turns = np.ones((size, 1, 1))
    else:  # the unrotated factors may themselves be turned or reversed against the reference's
        starts = nearest_orthogonal(unrotated.mT @ reference.unrotated) @ reference.turn
        turns = _settle(rotator, unrotated, starts)[0] if reference.is_isolated else starts
        if not reference.is_isolated:  # any other sample has as many solutions, of which none corresponds
            turns[~np.isclose(unrotated, reference.unrotated, rtol=1e-12, atol=0).all(axis=(1, 2))] = np.nan
    loadings, wanted = _loadings(rotator, unrotated, turns), _loadings(rotator, reference.unrotated, reference.turn)
    arrangement = _matching(rotator, loadings, wanted) @ reference.arrangement
    arranged = finished(rotator, unrotated, turns) @ arrangement
    if not with_derivative:
        return arranged, None
    if m == 1 or not reference.is_isolated:
        return arranged, np.full((size, m, m, p * m), 0.0 if m == 1 else np.nan)
    return arranged, arrangement.mT[:, None] @ derivative(rotator, unrotated, turns).reshape(size, m, m, p * m)


def _starts(rotator: Rotator, unrotated: Floats) -> list[Floats]:
    """lavaan's unrotated form, then random ones. None depends on how `unrotated` happens to be turned."""
    m, settings = unrotated.shape[1], rotator.settings
    echelon, triangle = np.linalg.qr(unrotated[:m].T)
    echelon = echelon * np.where(triangle.diagonal() < 0, -1.0, 1.0)
    count = 0 if settings.method == "none" else settings.rstarts
    random = nearest_orthogonal(np.random.default_rng(settings.seed).standard_normal((count, m, m)))
    return np.array_split(echelon @ np.concatenate([np.eye(m)[None], random]), count // _STARTS_AT_ONCE + 1)


def _settle(rotator: Rotator, unrotated: Floats, starts: Floats) -> tuple[Floats, Flags]:
    """The minima from `starts`, and which were reached. Newton's method finishes a rough descent, or a finer one."""
    turns, is_exact = starts.copy(), np.zeros(len(starts), dtype=bool)
    busy = np.flatnonzero(np.isfinite(unrotated).all(axis=(1, 2)) & np.isfinite(starts).all(axis=(1, 2)))
    for tolerance in (1e-3, 1e-7):
        if len(busy):
            near = descend(rotator, unrotated[busy], turns[busy], tolerance).turns
            turns[busy], is_exact[busy] = polish(rotator, unrotated[busy], near)
            busy = busy[~is_exact[busy]]
    turns[~is_exact] = np.nan
    return turns, is_exact


def _loadings(rotator: Rotator, unrotated: Floats, turns: Floats) -> Floats:
    return unrotated @ inverse(finished(rotator, unrotated, turns)).mT


def _matching(rotator: Rotator, loadings: Floats, wanted: Floats) -> Floats:
    """The signed permutations that make each member's columns most congruent with those of `wanted`."""
    congruence, first = np.nan_to_num(unit_columns(loadings).mT @ unit_columns(wanted)), rotator.criterion.n_placed
    chosen = np.tile(np.eye(wanted.shape[1]), (len(loadings), 1, 1))
    if first < wanted.shape[1]:
        sizes = np.abs(congruence[:, first:, first:])
        favourites = sizes.argmax(axis=2)
        is_contested = (np.sort(favourites, axis=1) != np.arange(sizes.shape[1])).any(axis=1)
        for member in np.flatnonzero(is_contested):
            favourites[member] = scipy.optimize.linear_sum_assignment(sizes[member], maximize=True)[1]
        chosen[:, first:, first:] = favourites[..., None] == np.arange(sizes.shape[1])
    return np.where(congruence < 0, -chosen, chosen)


def _arrangement(rotator: Rotator, raw: Floats) -> Floats:
    """The signed permutation that orders the factors as lavaan does, by default with positive sums of loadings."""
    settings, first, sizes = rotator.settings, rotator.criterion.n_placed, np.abs(raw)
    is_strong = sizes >= 0.8 * sizes.max(axis=0)
    keys = {
        "index": np.arange(len(raw)) @ is_strong / is_strong.sum(axis=0),
        "sumofsquares": -(raw**2).sum(axis=0),
        "none": np.zeros(raw.shape[1]),
    }[settings.order_lv_by]
    signs = np.where(settings.reflect & (raw.sum(axis=0) < 0), -1.0, 1.0)
    return np.diag(signs)[:, [*range(first), *(first + np.argsort(keys[first:], kind="stable"))]]

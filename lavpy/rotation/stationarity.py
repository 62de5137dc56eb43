"""The equations F(A, T) = 0 that hold at a criterion's minimum (Archer and Jennrich 1973; Jennrich 1973).

Newton's method on them makes a rotation exact to rounding, and dT = −(∂F/∂T)⁻¹ (∂F/∂A) dA is its derivative. The
partial derivatives are taken by complex steps, which have no truncation or cancellation error.
"""

from collections.abc import Callable

import numpy as np

from lavpy.rotation.gradient_projection import inverse, unit_columns
from lavpy.rotation.settings import Rotator
from lavpy.support.arrays import Flags, Floats

_STEP = 1e-40
_MOST_ENTRIES = 2**18  # of the loadings in one evaluation
_EXACT, _SOLVED = 1e-13, 1e-9
_NEWTON_STEPS = 8


def conditions(rotator: Rotator, unrotated: Floats, turns: Floats) -> Floats:
    """With loadings L and the criterion's gradient G: LᵀG is symmetric, or if oblique LᵀG (TᵀT)⁻¹ is diagonal."""
    weighted, identity = rotator.weighted(unrotated), np.eye(turns.shape[-1])
    back = turns if rotator.is_orthogonal else inverse(turns).mT
    loadings, excess = weighted @ back, turns.mT @ turns - identity
    moments = loadings.mT @ rotator.criterion.at(loadings)[1] / rotator.scale(weighted)[..., None, None]
    if rotator.is_orthogonal:
        return moments - moments.mT + excess
    return np.where(identity > 0, excess, moments @ back.mT @ back)


def finished(rotator: Rotator, unrotated: Floats, turns: Floats) -> Floats:
    """Promax goes on from varimax, by regression on a power of its loadings (Hendrickson and White 1964)."""
    if rotator.settings.method != "promax":
        return turns
    loadings = unrotated @ turns
    signs = np.where(loadings.real < 0, -1.0, 1.0)
    ideal = signs * (signs * loadings) ** rotator.settings.promax_kappa
    return unit_columns(turns @ (inverse(loadings.mT @ ideal) @ loadings.mT @ loadings).mT)


def _partial(
    function: Callable[[Rotator, Floats, Floats], Floats], rotator: Rotator, arguments: list[Floats], by: int
) -> Floats:
    """The Jacobian of `function` by the argument at position `by`, (batch, result's cells, argument's cells)."""
    shape, parts = arguments[by].shape[1:], []
    n_cells, length = shape[0] * shape[1], max(_MOST_ENTRIES // arguments[0].size, 1)
    for first in range(0, n_cells, length):
        steps = np.eye(min(length, n_cells - first), n_cells, first).reshape(-1, *shape) * (_STEP * 1j)
        moved = (array[:, None] + steps if i == by else array[:, None] for i, array in enumerate(arguments))
        parts.append(function(rotator, *moved).imag.reshape(len(arguments[0]), len(steps), -1) / _STEP)
    return np.concatenate(parts, axis=1).mT


@np.errstate(all="ignore")
def polish(rotator: Rotator, unrotated: Floats, turns: Floats) -> tuple[Floats, Flags]:
    """The solutions next to `turns`, and whether each was reached."""
    turns, gaps = turns.copy(), conditions(rotator, unrotated, turns)
    sizes = np.linalg.norm(gaps, axis=(1, 2))
    busy = np.flatnonzero(sizes > _EXACT)
    for _ in range(_NEWTON_STEPS):
        if not len(busy):
            break
        slopes = _partial(conditions, rotator, [unrotated[busy], turns[busy]], 1)
        steps = (inverse(slopes) @ gaps[busy].reshape(len(busy), -1, 1)).reshape(turns[busy].shape)
        new_gaps = conditions(rotator, unrotated[busy], turns[busy] - steps)
        new_sizes = np.linalg.norm(new_gaps, axis=(1, 2))
        kept = (new_sizes < sizes[busy]) & (np.abs(steps).max(axis=(1, 2)) < 0.05)  # a leap may end on a saddle
        busy = busy[kept]
        turns[busy], gaps[busy], sizes[busy] = turns[busy] - steps[kept], new_gaps[kept], new_sizes[kept]
        busy = busy[sizes[busy] > _EXACT]
    return turns, sizes < _SOLVED


@np.errstate(all="ignore")
def is_isolated(rotator: Rotator, unrotated: Floats, turn: Floats) -> bool:
    """Whether the criterion rises in every direction from one solution."""
    slopes = _partial(conditions, rotator, [unrotated[None], turn[None]], 1)[0]
    return bool(np.isfinite(slopes).all() and np.linalg.svd(slopes, compute_uv=False)[-1] > 1e-6)


@np.errstate(all="ignore")
def derivative(rotator: Rotator, unrotated: Floats, turns: Floats) -> Floats:
    """The derivative of the `finished` matrices by the unrotated loadings, (batch, factors², items × factors)."""
    at = [unrotated, turns]
    of_turns = -inverse(_partial(conditions, rotator, at, 1)) @ _partial(conditions, rotator, at, 0)
    if rotator.settings.method != "promax":
        return of_turns
    return _partial(finished, rotator, at, 0) + _partial(finished, rotator, at, 1) @ of_turns

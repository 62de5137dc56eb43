"""Finite differences, for the few derivatives that have no closed form here."""

from collections.abc import Callable

import numpy as np

from lavpy.support.arrays import Floats, Indices


def partial_derivatives(
    function: Callable[[Floats], Floats],
    theta: Floats,
    steps: Floats,
    moved: Indices | None = None,
    *,
    is_central: bool = False,
    at_once: int | None = None,
) -> Floats:
    """The derivatives (parameters, ...) of a function at `theta` (..., parameters), by forward or central `steps`.

    `function` takes points with one more leading axis than `theta`, and gives its values along that axis. It gets
    no more than `at_once` moved points at a time. The derivatives by parameters that are not `moved` are zero.
    """
    size = theta.shape[-1]
    moved, steps = np.arange(size) if moved is None else moved, np.broadcast_to(steps, theta.shape)
    length, parts = at_once or max(len(moved), 1), []
    origin = None if is_central else function(theta[None])
    for chunk in np.split(moved, range(length, len(moved), length)):
        lengths = np.moveaxis(steps[..., chunk], -1, 0)
        shifts = np.zeros((len(chunk), *theta.shape))
        shifts[np.arange(len(chunk)), ..., chunk] = lengths
        above = function(theta + shifts)
        changes = (above - function(theta - shifts)) / 2 if origin is None else above - origin
        parts.append(changes / lengths.reshape(*lengths.shape, *[1] * (changes.ndim - lengths.ndim)))
    derivatives = np.zeros((size, *parts[0].shape[1:]))
    derivatives[moved] = np.concatenate(parts)
    return derivatives

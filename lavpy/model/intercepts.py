"""Intercepts that reproduce given means."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lavpy.data.sample import Descriptives
from lavpy.model.template import Template
from lavpy.support.arrays import Flags, Floats, Indices


class _Equations(NamedTuple):
    """A linear equation in the intercepts for each observed mean, for a batch."""

    parameters: Indices
    design: Floats  # (batch, means, parameters)
    gaps: Floats
    variances: Floats


def fit_intercepts(theta: Floats, free: Flags, templates: Sequence[Template], sample: Sequence[Descriptives]) -> Floats:
    """`theta`, one vector or a batch, with the intercepts marked `free` chosen to match the means by least squares."""
    batch = np.atleast_2d(np.where(free, 0.0, theta))
    systems = [_equations(batch, free, *pair) for pair in zip(templates, sample, strict=True)]
    # Blocks that share nothing are solved apart, since the time grows with the cube of their number.
    if templates[-1].level > 1 or sum(len(system.parameters) for system in systems) > np.count_nonzero(free):
        systems = [_joined(systems, list(mean_places(templates)), np.flatnonzero(free))]
    for parameters, design, gaps, variances in systems:
        design, gaps = design / np.sqrt(variances)[..., None], gaps / np.sqrt(variances)
        lengths = np.linalg.norm(design, axis=1)
        lengths[lengths == 0] = 1
        for i in np.flatnonzero(np.isfinite(lengths.sum(axis=1) + gaps.sum(axis=1))) if len(parameters) else ():
            batch[i, parameters] = _least_squares(design[i] / lengths[i], gaps[i]) / lengths[i]
    return batch.reshape(theta.shape)


def _least_squares(design: Floats, gaps: Floats) -> Floats:
    """The minimum-norm least-squares solution. SciPy's `lstsq` spends several times as long on its checks."""
    padded, width = np.zeros(max(design.shape)), design.shape[1]
    padded[: len(gaps)] = gaps
    workspace = int(lapack.dgelsy_lwork(*design.shape, 1, 1e-14)[0])
    return lapack.dgelsy(design, padded, np.zeros(width, np.intc), 1e-14, workspace)[1][:width]


def mean_places(templates: Sequence[Template]) -> Iterator[Indices]:
    """Where each block's observed means stand among those of all groups. A group's two levels add up to one mean."""
    places: dict[tuple[int, str], int] = {}
    for number, template in enumerate(templates):
        keys = ((number - template.level, name) for name in template.nodes[: template.n_observed])
        yield np.array([places.setdefault(key, len(places)) for key in keys])


def _equations(theta: Floats, free: Flags, template: Template, moments: Descriptives) -> _Equations:
    total = template.implied(theta).total_effects[:, : template.n_observed]
    slots = template.slots[free[template.parameter[template.slots]]]
    parameters, places = np.unique(template.parameter[slots], return_inverse=True)
    design = np.zeros((len(theta), template.n_observed, len(parameters)))
    if template.composites is None:
        np.add.at(design.T, places, total.T[template.target[slots]])
    else:  # a component's intercept also moves its composite's mean
        for i, vector in enumerate(theta):
            moved = template.take(np.array([i])).implied(vector + (parameters[:, None] == np.arange(len(vector))))
            design[i] = (moved.total_effects[:, : template.n_observed, -1] - total[i, :, -1]).T
    return _Equations(parameters, design, moments.mean - total[..., -1], moments.cov.diagonal(0, -2, -1))


def _joined(systems: Sequence[_Equations], places: Sequence[Indices], parameters: Indices) -> _Equations:
    shape = (len(systems[0].gaps), max(rows.max() for rows in places) + 1)
    design, gaps, variances = np.zeros((*shape, len(parameters))), np.zeros(shape), np.zeros(shape)
    for system, rows in zip(systems, places, strict=True):
        design[:, rows[:, None], np.searchsorted(parameters, system.parameters)] += system.design
        gaps[:, rows] += system.gaps
        variances[:, rows] += system.variances
    return _Equations(parameters, design, gaps, variances)

"""Intercepts that reproduce given means."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq

from lavpy.data.sample import Descriptives
from lavpy.model.template import Template
from lavpy.support.arrays import Flags, Floats, Indices


class _Equations(NamedTuple):
    """One for each observed mean."""

    parameters: Indices
    design: Floats  # (means, parameters)
    gaps: Floats
    variances: Floats


def fit_intercepts(theta: Floats, free: Flags, templates: Sequence[Template], sample: Sequence[Descriptives]) -> Floats:
    """`theta` with the intercepts marked `free` chosen to match the sample means by least squares."""
    theta = np.where(free, 0.0, theta)
    systems = [_equations(theta, free, *pair) for pair in zip(templates, sample, strict=True)]
    # Blocks that share nothing are solved apart, since the time grows with the cube of their number.
    if templates[-1].level > 1 or sum(len(own.parameters) for own in systems) > np.count_nonzero(free):
        systems = [_joined(systems, list(mean_places(templates)), np.flatnonzero(free))]
    for parameters, design, gaps, variances in systems:
        design, gaps = design / np.sqrt(variances)[:, None], gaps / np.sqrt(variances)
        if len(parameters) and np.isfinite(design).all() and np.isfinite(gaps).all():
            lengths = np.linalg.norm(design, axis=0)
            lengths[lengths == 0] = 1
            theta[parameters] = lstsq(design / lengths, gaps, 1e-14, lapack_driver="gelsy")[0] / lengths
    return theta


def mean_places(templates: Sequence[Template]) -> Iterator[Indices]:
    """Where each block's observed means stand among those of all groups. A group's two levels add up to one mean."""
    places: dict[tuple[int, str], int] = {}
    for number, template in enumerate(templates):
        keys = ((number - template.level, name) for name in template.nodes[: template.n_observed])
        yield np.array([places.setdefault(key, len(places)) for key in keys])


def _equations(theta: Floats, free: Flags, template: Template, moments: Descriptives) -> _Equations:
    total = template.implied(theta[None]).total_effects[0, : template.n_observed]
    slots = template.slots[free[template.parameter[template.slots]]]
    parameters, places = np.unique(template.parameter[slots], return_inverse=True)
    design = np.zeros((len(parameters), template.n_observed))
    if template.composites is None:
        np.add.at(design, places, total[:, template.target[slots]].T)
    else:  # a component's intercept also moves its composite's mean
        moved = template.implied(theta + (parameters[:, None] == np.arange(len(theta))))
        design[:] = moved.total_effects[:, : template.n_observed, -1] - total[:, -1]
    return _Equations(parameters, design.T, moments.mean - total[:, -1], moments.cov.diagonal())


def _joined(systems: Sequence[_Equations], places: Sequence[Indices], parameters: Indices) -> _Equations:
    size = max(own.max() for own in places) + 1
    design, gaps, variances = np.zeros((size, len(parameters))), np.zeros(size), np.zeros(size)
    for own, rows in zip(systems, places, strict=True):
        design[rows[:, None], np.searchsorted(parameters, own.parameters)] += own.design
        gaps[rows] += own.gaps
        variances[rows] += own.variances
    return _Equations(parameters, design, gaps, variances)

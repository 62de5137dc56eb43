"""Both levels' moments as one vector: the first level's, and then the second's, which holds a split variable's mean."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.data.clusters import ClusteredCases, Clusters, StackedCases
from lavpy.data.outline import Level, Outline
from lavpy.kinds.continuous.structure import ContinuousLayout, ContinuousStructure
from lavpy.kinds.tables import MomentTables
from lavpy.model.template import Template
from lavpy.numerics.slots import Slots
from lavpy.numerics.subsets import Subset
from lavpy.numerics.two_level.levels import Nesting
from lavpy.numerics.two_level.likelihood import TwoLevelLikelihood
from lavpy.support.arrays import Flags, Floats, Indices

_BETWEEN = ".between"


class LevelMoments(NamedTuple):
    mean: Floats
    cov: Floats


Pair = tuple[LevelMoments, LevelMoments]


@dataclass(frozen=True)
class _LevelLayout(ContinuousLayout):
    has_mean: Flags

    @cached_property
    def means(self) -> Indices:
        return np.flatnonzero(self.has_mean)


@dataclass(frozen=True)
class TwoLevelLayout:
    levels: tuple[_LevelLayout, _LevelLayout]
    split: tuple[Indices, Indices]

    @classmethod
    def of(cls, outline: Outline, with_fixed: bool = False) -> "TwoLevelLayout":
        """`with_fixed` counts the fixed covariates' moments as statistics too."""
        first, second = outline.levels
        split = [name for name in first.names if name in second.names]

        def of_level(level: Level, elsewhere: Sequence[str]) -> _LevelLayout:
            fixed, fixed_means = ((), ()) if with_fixed else (level.fixed, level.fixed_means)
            has_mean = np.array([name not in fixed_means and name not in elsewhere for name in level.names])
            return _LevelLayout(level.names, np.array([name in fixed for name in level.names]), True, has_mean)

        in_within, in_between = (
            np.array(list(map(level.names.index, split)), dtype=np.intp) for level in (first, second)
        )
        return cls((of_level(first, split), of_level(second, ())), (in_within, in_between))

    @property
    def size(self) -> int:
        return self.levels[0].size + self.levels[1].size

    def vector(self, moments: Pair) -> Floats:
        pairs = zip(self.levels, self.with_means_between(moments), strict=True)
        return np.concatenate([level.vector(*of_level) for level, of_level in pairs])

    def unpack(self, vector: Floats, defaults: Pair) -> Pair:
        """`defaults` with the vector's entries in their places."""
        parts = zip(self.levels, np.split(vector, [self.levels[0].size]), defaults, strict=True)
        first, second = (LevelMoments(*level.unpack(entries, *of_level)) for level, entries, of_level in parts)
        return first, second

    def with_means_between(self, moments: Pair) -> Pair:
        """The moments with each split variable's mean moved to level 2. Only the sum of the two is identified."""
        (in_within, in_between), (first, second) = self.split, moments
        within, between = first.mean.copy(), second.mean.copy()
        between[in_between] += within[in_within]
        within[in_within] = 0.0
        return first._replace(mean=within), second._replace(mean=between)

    def tables(self, moments: Pair) -> MomentTables:
        return _joined(*(level.tables(*of_level) for level, of_level in zip(self.levels, moments, strict=True)))

    def saturated(self, cases: ClusteredCases, moments: Pair) -> TwoLevelLikelihood:
        """The likelihood whose parameters are the vector itself. The fixed covariates have the moments of `moments`."""
        first, second = (level.saturated(*of_level) for level, of_level in zip(self.levels, moments, strict=True))
        second = replace(second, parameter=second.parameter + self.levels[0].size)
        return TwoLevelLikelihood.of([nesting_of(cases, (first, second), self.size, 0)])


def _joined(within: MomentTables, between: MomentTables) -> MomentTables:
    return within | {name + _BETWEEN: table for name, table in between.items()}


def tables_of_level(tables: MomentTables, level: int) -> MomentTables:
    return {name.removesuffix(_BETWEEN): t for name, t in tables.items() if name.endswith(_BETWEEN) == (level == 2)}


def moments_in(tables: MomentTables) -> Pair:
    first, second = (LevelMoments(tables["mean" + end].values, tables["cov" + end].values) for end in ("", _BETWEEN))
    return first, second


def nesting_of(cases: ClusteredCases, templates: Sequence[Template], n_parameters: int, group: int) -> Nesting:
    within, between = (Slots(template, n_parameters) for template in templates)
    condensed = cases.clusters.condensed
    is_condensed = condensed is not cases.clusters
    return Nesting((templates[0], templates[1]), (within, between), group, cases, condensed, is_condensed)


def with_samples(nesting: Nesting, samples: Sequence[ClusteredCases]) -> Nesting:
    """`nesting` for a batch of samples, whose clusters have the same shape as its own."""
    condensed = Clusters.joined([cases.clusters.condensed for cases in samples])
    return replace(nesting, cases=StackedCases(samples), clusters=condensed)


class TwoLevelStructure:
    def __init__(self, layout: TwoLevelLayout, templates: Sequence[Template], n_parameters: int) -> None:
        (first, second), (in_within, in_between) = layout.levels, layout.split
        # The first level also gives the split variables' means, which go to the second level's places.
        places = np.where(first.has_mean, np.cumsum(first.has_mean) - 1, -1)
        places[in_within] = np.where(second.has_mean, first.size + np.cumsum(second.has_mean) - 1, -1)[in_between]
        levels = replace(first, has_mean=places >= 0), second
        self._layout = layout
        self._parts = [ContinuousStructure(*pair, n_parameters) for pair in zip(levels, templates, strict=True)]
        self._places = (
            np.append(places[places >= 0], np.arange(len(first.means), first.size)),
            np.arange(first.size, layout.size),
        )
        self.parameters = Subset(np.union1d(*(part.parameters.indices for part in self._parts)), n_parameters)

    def take(self, members: Indices) -> "TwoLevelStructure":
        taken = copy.copy(self)
        taken._parts = [part.take(members) for part in self._parts]
        return taken

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        vector = np.zeros((*theta.shape[:-1], self._layout.size))
        jacobian = np.zeros((*vector.shape, len(self.parameters)))
        for part, places in zip(self._parts, self._places, strict=True):
            values, gradients = part.at(theta)
            columns = np.searchsorted(self.parameters.indices, part.parameters.indices)
            vector[..., places] += values
            jacobian[..., places[:, None], columns] += gradients
        return vector, jacobian

    def tables(self, theta: Floats) -> MomentTables:
        return _joined(*(part.tables(theta) for part in self._parts))

"""A model and its options, resolved and checked once. It binds to any number of samples."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from lavpy.data.outline import Design, Outline, outline_of
from lavpy.data.sample import Cases, in_group
from lavpy.errors import DataError, ModelError
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import Method
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.sam.few_cases import by_blocks_if_few
from lavpy.estimators.sam.fitting import by_sam
from lavpy.estimators.search import best_fits
from lavpy.kinds.group import Group
from lavpy.kinds.sample import Sample
from lavpy.model.compiled import Model, compile_models
from lavpy.model.echelon import compile_exploratory
from lavpy.model.rotating import Rotation
from lavpy.partable.table import ParameterTable
from lavpy.support.arrays import positions_by_key

DataSet = Sequence[tuple[Outline, Cases]]  # each group's usable cases


class FittedBatch(NamedTuple):
    positions: list[int]  # of its members among the data sets
    problems: Problems
    estimates: list[Estimate]  # before any correction


@dataclass(frozen=True)
class Specification:
    table: ParameterTable
    labels: tuple[str, ...]  # of the groups
    kind: type[Group]
    design: Design
    method: Method
    bounds: str = "none"
    std_lv: bool = False
    rotation: Rotation | None = None
    with_starts: Callable[[Model], Model] | None = None  # enters given start values, or the directions of factors

    @cached_property
    def outlines(self) -> list[Outline]:
        return [replace(outline_of(self.table, i), label=label) for i, label in enumerate(self.labels)]

    def samples(
        self, data_sets: Sequence[DataSet], codings: Mapping[str, tuple[str, str]] | None = None
    ) -> list[Sample]:
        data_sets = [
            list(by_blocks_if_few(data_set, self.table, self.design, self.method.sam)) for data_set in data_sets
        ]
        by_group = []
        for label, of_group in zip(self.labels, zip(*data_sets, strict=True), strict=True):
            with in_group(label):
                by_group.append(self.kind.of_each(of_group, self.design))
        return [Sample(groups, self.design, dict(codings or {})) for groups in zip(*by_group, strict=True)]

    def problems(self, samples: Sequence[Sample]) -> list[Problem]:
        """A problem for each sample. The samples must have one shape and size, and share the compiling."""
        moments, bounds, std_lv = [sample.descriptives for sample in samples], self.bounds, self.std_lv
        if self.rotation is None:
            models = compile_models(self.table, moments, bounds=bounds, std_lv=std_lv)
        else:
            models = [compile_exploratory(self.rotation, blocks, bounds=bounds, std_lv=std_lv) for blocks in moments]
        if self.with_starts is not None:
            models = list(map(self.with_starts, models))
        problems = [Problem(*pair, self.method.discrepancy) for pair in zip(models, samples, strict=True)]
        return problems if self.method.sam is None else by_sam(problems, self.method.sam)

    def problem(self, data_set: DataSet, codings: Mapping[str, tuple[str, str]] | None = None) -> Problem:
        return self.problems(self.samples([data_set], codings))[0]

    def fit_each(self, data_sets: Sequence[DataSet]) -> Iterator[FittedBatch]:
        """Fit the data sets in as few batches as their shapes allow, skipping any that cannot be read or fitted."""
        samples = self._readable(data_sets)
        positions = list(samples)
        for members in positions_by_key(self._batch_key(samples[i], i) for i in positions):
            yield from self._fitted({positions[i]: samples[positions[i]] for i in members})

    def _readable(self, data_sets: Sequence[DataSet]) -> dict[int, Sample]:
        with suppress(DataError):
            return dict(enumerate(self.samples(data_sets))) if data_sets else {}
        samples = {}
        for position, data_set in enumerate(data_sets if len(data_sets) > 1 else ()):
            with suppress(DataError):
                samples[position] = self.samples([data_set])[0]
        return samples

    def _batch_key(self, sample: Sample, position: int) -> Hashable:
        """Samples with equal keys share a batch. Exploratory models go alone, since their pivots depend on the data."""
        if self.rotation is not None or not self.table.n_free:
            return position
        return sample.shape, tuple(group.n for group in sample.groups)

    def _fitted(self, samples: dict[int, Sample]) -> Iterator[FittedBatch]:
        positions = list(samples)
        try:
            members = self.problems(list(samples.values()))
            size = members[0].surface.capacity
            parts = [slice(first, first + size) for first in range(0, len(members), size)]
            batches = [Problems.of(members[part]) for part in parts]
            fitted = [
                FittedBatch(positions[part], batch, best_fits(batch))
                for part, batch in zip(parts, batches, strict=True)
            ]
        except (DataError, ModelError):  # one sample's error must not spoil the rest, so fit them singly
            for position in positions if len(positions) > 1 else ():
                yield from self._fitted({position: samples[position]})
        else:
            yield from fitted

"""A population of one or more groups, and data sets drawn from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lavpy.data.sample import Descriptives
from lavpy.errors import NotSupportedError, OptionError
from lavpy.model.compiled import Model
from lavpy.simulation.fitted import fitted_blocks
from lavpy.simulation.missingness import Gap, read_gaps, with_gaps
from lavpy.simulation.subpopulation import Shape, Subpopulation
from lavpy.simulation.written import group_labels, valued_table, with_response_scales
from lavpy.support.arrays import Floats
from lavpy.syntax.parser import parse


@dataclass(frozen=True)
class Population:
    labels: tuple[str, ...]  # ("",) for a single group
    groups: tuple[Subpopulation, ...]
    gaps: tuple[Gap, ...] = ()

    @classmethod
    def from_text(cls, text: str) -> "Population":
        model = parse(text)
        labels = group_labels(model)
        table = valued_table(model, labels)
        if table.has_composites:
            raise NotSupportedError(
                "Composites ('<~') cannot be drawn from model text. Pass a fit of the model instead."
            )
        groups = (Subpopulation.of_rows(with_response_scales(b.rows, b.roles), b.roles) for b in table.blocks)
        return cls(labels, tuple(groups))

    @classmethod
    def from_estimates(
        cls, model: Model, theta: Floats, labels: Sequence[str], sample: Sequence[Descriptives]
    ) -> "Population":
        groups = fitted_blocks(model, theta, sample)
        return cls(tuple(labels) if len(labels) > 1 else ("",), tuple(groups))

    @property
    def names(self) -> tuple[str, ...]:
        """The observed variables of any group, product terms included."""
        return tuple(dict.fromkeys(name for group in self.groups for name in group.names))

    @property
    def n_thresholds(self) -> dict[str, int]:
        """Of each ordinal item."""
        return {name: len(cuts) for group in self.groups for name, cuts in group.thresholds.items()}

    def shaped(self, skewness: Shape, kurtosis: Shape) -> "Population":
        """The population whose factors and errors have this skewness and excess kurtosis."""
        known = {name for group in self.groups for name in group.random_names}

        def within(group: Subpopulation, shape: Shape) -> Shape:
            if not isinstance(shape, Mapping):
                return shape
            return {name: value for name, value in shape.items() if name in group.random_names or name not in known}

        return replace(self, groups=tuple(g.shaped(within(g, skewness), within(g, kurtosis)) for g in self.groups))

    def incomplete(self, missing_rate: object) -> "Population":
        """The population whose data sets lack values at these rates."""
        gaps = read_gaps(missing_rate, [name for name in self.names if ":" not in name])
        for label, group in zip(self.labels, self.groups, strict=True):
            for gap in gaps:
                if gap.variable in group.names and gap.cause and gap.cause not in group.names:
                    raise OptionError(
                        f"missing_rate makes '{gap.variable}' depend on '{gap.cause}', which group '{label}' lacks."
                    )
        return replace(self, gaps=gaps)

    def draw(self, sizes: Sequence[int], random: np.random.Generator) -> list[Floats]:
        """Each group's cases. Values are removed last, so that a seed gives the same others at any rate."""
        complete = [group.draw(n, random) for group, n in zip(self.groups, sizes, strict=True)]
        return [with_gaps(values, g.names, self.gaps, random) for g, values in zip(self.groups, complete, strict=True)]

    def frame(self, data: Sequence[Floats]) -> pd.DataFrame:
        """What `draw` gave, one group below the other, without the product terms."""
        frames = [pd.DataFrame(values, columns=list(g.names)) for g, values in zip(self.groups, data, strict=True)]
        return pd.concat(frames, ignore_index=True)[[name for name in self.names if ":" not in name]]

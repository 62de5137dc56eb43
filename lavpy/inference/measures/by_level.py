"""The fit of each level of a two-level model."""

from collections.abc import Sequence

import numpy as np

from lavpy.inference.results import Measures
from lavpy.kinds.group import MomentTables, Sample
from lavpy.kinds.two_level.group import TwoLevelGroup


def srmr_by_level(sample: Sample, residuals: Sequence[MomentTables]) -> Measures:
    """From each group's residual correlations. As in lavaan, `srmr` is the sum of the two."""
    total = np.zeros(2)
    for group, tables in zip(sample.groups, residuals, strict=True):
        assert isinstance(group, TwoLevelGroup)
        levels = group.counted_by_level(tables, variances=True, means=False)
        total += [group.n / sample.n * np.sqrt(np.mean(entries**2)) for entries in levels]
    within, between = total.tolist()
    return {"srmr": within + between, "srmr_within": within, "srmr_between": between}

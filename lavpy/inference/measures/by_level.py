"""The fit of each level of a two-level model."""

from collections.abc import Sequence

import numpy as np

from lavpy.inference.results import Measures
from lavpy.kinds.sample import Sample
from lavpy.kinds.tables import MomentTables


def srmr_by_level(sample: Sample, residuals: Sequence[MomentTables]) -> Measures:
    """The SRMR of each level, from each group's residual correlations. As in lavaan, `srmr` is their sum."""
    total = np.zeros(2)
    for group, tables in zip(sample.groups, residuals, strict=True):
        levels = group.tables.counted_residuals(tables, variances=True, means=False)
        total += [group.n / sample.n * np.sqrt(np.mean(entries**2)) for entries in levels]
    within, between = total.tolist()
    return {"srmr": within + between, "srmr_within": within, "srmr_between": between}

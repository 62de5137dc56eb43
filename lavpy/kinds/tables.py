"""A group's moments as labelled tables, and the residuals between two sets of them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from lavpy.support.arrays import Floats


class Labelled(NamedTuple):
    """A vector or, with `columns`, a matrix."""

    values: Floats
    rows: Sequence[str]
    columns: Sequence[str] | None = None


MomentTables = dict[str, Labelled]  # under lavaan's names, such as "cov" and "mean"


class Tables(ABC):
    srmr_counts_means: ClassVar[bool] = True
    has_indices_by_level: ClassVar[bool] = False  # an SRMR for each level takes the place of the usual residual indices

    @property
    @abstractmethod
    def observed(self) -> MomentTables:
        """The unrestricted model's estimates."""

    @abstractmethod
    def of_vector(self, vector: Floats) -> MomentTables:
        """A vector of statistics as tables, with zeros for the moments that the vector leaves out."""

    def of_level(self, tables: MomentTables, level: int) -> MomentTables:
        """The tables of one of the group's blocks."""
        return tables

    @abstractmethod
    def residuals(self, fitted: MomentTables, scaling: str) -> MomentTables:
        """Observed less fitted moments.

        `scaling` is "raw", "cor.bentler" (divided by the sample's standard deviations) or "cor.bollen" (correlations).
        """

    @abstractmethod
    def counted_residuals(self, residuals: MomentTables, variances: bool, means: bool) -> list[Floats]:
        """For each level, the distinct residuals that a root mean square is taken over."""

    def hides_misfit(self, fitted: MomentTables) -> bool:
        """Whether the model misses statistics that indices built on the correlations do not see."""
        return False


def covariance_residuals(observed: Floats, fitted: Floats, scaling: str) -> tuple[Floats, Floats]:
    """The residuals, and what each variable's other residuals are to be divided by."""
    of_sample = np.ones(len(observed)) if scaling == "raw" else np.sqrt(observed.diagonal())
    of_model = np.sqrt(fitted.diagonal()) if scaling == "cor.bollen" else of_sample
    return observed / np.outer(of_sample, of_sample) - fitted / np.outer(of_model, of_model), of_sample

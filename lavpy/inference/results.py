"""What a report shows, as plain values. Anything that provides `Results` can be summarized, tabulated and drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import scipy

from lavpy.inference.description import Description
from lavpy.model.reporting import Scaling
from lavpy.partable.table import ParameterTable
from lavpy.support.arrays import Floats

Measures = dict[str, float]


class Finding(NamedTuple):
    """Something that the user must be warned of."""

    message: str
    inadmissible: bool = True


class Estimates(NamedTuple):
    """One entry for each row of the table, then one for each defined parameter."""

    est: Floats
    se: Floats
    z: Floats
    pvalue: Floats
    ci_lower: Floats
    ci_upper: Floats


@dataclass(frozen=True)
class ChiSquare:
    """A test statistic with its degrees of freedom."""

    stat: float
    df: float
    by_group: tuple[float, ...] = ()
    below_zero: float = field(default=0.0, kw_only=True)  # the negative shares of groups, which `stat` counts as 0

    @property
    def pvalue(self) -> float:
        return float(scipy.special.chdtrc(self.df, self.stat)) if self.df > 0 else math.nan


@dataclass(frozen=True)
class KnownTail(ChiSquare):
    """A statistic whose p-value does not come from the χ² distribution."""

    tail: float = math.nan

    @property
    def pvalue(self) -> float:
        return self.tail


@dataclass(frozen=True)
class ScaledTest(ChiSquare):
    """The statistic is the standard one over `scaling`, plus `shift`."""

    scaling: float = math.nan
    shift: float = 0.0
    trace: float = math.nan  # tr(UΓ)
    model_trace: float = math.nan  # Yuan and Bentler's tr(j⁻¹ e), which the unrestricted model's exceeds by `trace`


@dataclass(frozen=True)
class PooledTest(ScaledTest):
    """A test pooled over imputations. The statistic divided by `df` has an F distribution."""

    df2: float = math.nan
    ariv: float = math.nan  # the average relative increase in variance

    @property
    def fmi(self) -> float:
        return self.ariv / (1 + self.ariv)

    @property
    def pvalue(self) -> float:
        if self.df2 > 1e9 or not self.df > 0:
            return super().pvalue
        return float(scipy.special.fdtrc(self.df, self.df2, max(self.stat, 0.0) / self.df))


class BollenStine(NamedTuple):
    pvalue: float
    n_successful: int
    n_requested: int


class ModelTests(NamedTuple):
    standard: ChiSquare
    has_distribution: bool = True  # under diagonal weights, the standard statistic has no known distribution
    scaled: tuple[str, ScaledTest] | None = None  # with the value of `test=`
    bollen_stine: BollenStine | None = None
    further: Sequence[tuple[str, ChiSquare]] = ()  # under their titles


class MeasurementBlock(NamedTuple):
    factors: Sequence[str]
    n_indicators: int
    test: ChiSquare


class MeasurementStep(NamedTuple):
    """What SAM's first step found."""

    blocks: Sequence[MeasurementBlock]
    reliabilities: Sequence[dict[str, float]]  # of each group's factor scores; none under global SAM


class Results(Protocol):
    @property
    def table(self) -> ParameterTable: ...
    @property
    def group_labels(self) -> Sequence[str]: ...

    @property
    def level_names(self) -> Sequence[str]:
        """The name of each level of the model."""

    @property
    def converged(self) -> bool: ...
    @property
    def findings(self) -> Sequence[Finding]: ...
    @property
    def theta(self) -> Floats: ...
    @property
    def vcov(self) -> Floats: ...
    def describe(self) -> Description: ...
    def values(self, scaling: Scaling = "raw") -> Floats: ...
    def standard_errors(self, scaling: Scaling = "raw") -> Floats: ...
    def estimates(
        self, scaling: Scaling = "raw", level: float = 0.95, boot_ci_type: str | None = None
    ) -> Estimates: ...
    def tests(self) -> ModelTests: ...
    def measures(self) -> Measures: ...
    def r_squared(self, block: int) -> dict[str, float]: ...

    def measures_by_level(self) -> Sequence[Measures]:
        """The fit of each level with the other saturated. Empty for single-level and pooled fits."""

    def measurement_step(self) -> MeasurementStep | None:
        """None unless the estimator is SAM."""

    def pooling_columns(self, scaling: Scaling = "raw") -> dict[str, Floats]:
        """Each estimate's "df", "fmi" and "riv" by Rubin's rules. Empty unless imputations are pooled."""

    def fiml_fractions(self) -> Floats | None:
        """Each raw estimate's fraction of missing information under FIML. None where `pooling_columns` has it."""

    def limits(self) -> dict[str, Floats]:
        """Each row's "lower" and "upper" bound and "start" value."""

    def slacks(self) -> dict[str, float]:
        """How far each constraint that the user wrote is from binding."""


def is_admissible(results: Results) -> bool:
    return not any(finding.inadmissible for finding in results.findings)

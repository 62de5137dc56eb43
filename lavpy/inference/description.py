"""What was done to get some results, as typed facts. Putting them into words is left to the reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from lavpy.rotation.settings import Settings as RotationSettings

IntervalKind = Literal["wald", "bootstrap", "profile likelihood", "scaled profile", "calibrated profile"]


@dataclass(frozen=True, kw_only=True)
class GroupCounts:
    label: str
    used: int
    total: int
    clusters: int  # 0 without a cluster column
    patterns: int | None  # of missing values; None under listwise deletion


@dataclass(frozen=True, kw_only=True)
class SampleFacts:
    groups: Sequence[GroupCounts]
    missing: str  # the value of the option
    cluster: str | None  # the name of the column
    sampling_weights: str | None  # the name of the column
    codings: Mapping[str, Sequence[object]]  # for each text column, the values that became 1 and 2

    @property
    def has_several_patterns(self) -> bool:
        return any(group.patterns is not None and group.patterns > 1 for group in self.groups)


@dataclass(frozen=True, kw_only=True)
class ModelFacts:
    n_parameters: int  # the free rows of the table, so parameters that share a label count separately
    n_equalities: int
    n_inequalities: int
    n_auxiliary: int
    parameterization: Literal["delta", "theta"] | None  # None without ordinal variables
    rotation: RotationSettings | None  # None without exploratory blocks


@dataclass(frozen=True, kw_only=True)
class EstimatorFacts:
    name: str  # of the discrepancy with its correction, such as "DWLS + eRBM"
    discrepancy: str
    correction: str | None
    penalty: str | None  # its name, or "custom" for the user's own function
    small_sample: bool
    optimizer: str
    iterations: int
    remarks: Sequence[str]  # the correction's own sentences about how it treated this model


@dataclass(frozen=True, kw_only=True)
class ErrorFacts:
    """How the standard errors were computed, which can differ from what the options asked for."""

    kind: str  # a value of the option `se`
    is_cluster_robust: bool
    # A value of the option `information`; "restricted" for REML's own; "all stages" where the errors also allow for
    # the estimated weights of least squares; None where no information matrix is used.
    information: str | None
    has_structured_weights: bool  # the expected information is taken at the implied moments, not at the sample's
    is_at_uncorrected: bool  # the Hessian at the corrected estimate was not positive definite


@dataclass(frozen=True, kw_only=True)
class ResamplingFacts:
    kind: str  # "bootstrap" or "jackknife"
    n_requested: int
    n_successful: int
    seed: int  # the jackknife does not use it


@dataclass(frozen=True, kw_only=True)
class SamFacts:
    is_local: bool  # otherwise it is global
    mapping: str  # the method of local SAM's matrix M
    alpha_correction: float
    n_blocks: int
    has_products: bool


@dataclass(frozen=True, kw_only=True)
class PoolingFacts:
    n_imputations: int  # the number that are pooled
    test_method: str  # "D4" or "D2"
    pools_residual_tests: bool  # Browne's statistics are pooled if the estimator's has no χ² distribution
    groups_differ: bool  # the groups vary between imputations; the counts are then those of the first


@dataclass(frozen=True, kw_only=True)
class Description:
    sample: SampleFacts
    model: ModelFacts
    estimator: EstimatorFacts
    errors: ErrorFacts
    intervals: IntervalKind
    test: str  # a value of the option `test`
    resampling: ResamplingFacts | None
    needs_small_sample: bool  # there are few cases for this model, and small_sample=True would apply
    sam: SamFacts | None = None
    pooling: PoolingFacts | None = None

    @property
    def has_errors(self) -> bool:
        return self.errors.kind != "none"

    @property
    def has_test(self) -> bool:
        return self.test != "none"

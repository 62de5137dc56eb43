"""The options' names and defaults."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from lavpy.estimators.penalties import PenaltyChoice


class TableOptions(TypedDict, total=False):
    """The options that shape the parameter table."""

    meanstructure: bool | None
    int_ov_free: bool
    int_lv_free: bool
    fixed_x: bool | None
    std_lv: bool
    orthogonal: bool
    orthogonal_x: bool
    orthogonal_y: bool
    auto_fix_first: bool
    auto_fix_single: bool
    auto_var: bool
    auto_cov_lv_x: bool
    auto_cov_x: bool
    auto_cov_y: bool
    effect_coding: bool | str | Sequence[str]
    constraints: str
    parameterization: str
    group_equal: str | Sequence[str]
    group_partial: str | Sequence[str]


class FitOptions(TableOptions, total=False):
    sample_cov: Any
    sample_mean: Any
    sample_nobs: Any
    sample_cov_rescale: bool | None
    na_values: Any
    std_ov: bool
    missing: str
    estimator: str | None
    ordered: bool | str | Sequence[str] | None
    likelihood: str
    bounds: str | bool
    se: str | None
    information: str | None
    test: str | None
    penalty: PenaltyChoice | None
    bootstrap: int
    seed: int | None
    group: str | None
    group_label: Sequence[Any] | None
    cluster: str | None
    sampling_weights: str | None


@dataclass(frozen=True)
class Options:
    """Checked options, with the defaults of `lavaan()`. None means that other options decide."""

    sample_cov: Any = None
    sample_mean: Any = None
    sample_nobs: Any = None
    sample_cov_rescale: bool | None = None
    na_values: Any = None
    std_ov: bool = False
    missing: str = "listwise"
    estimator: str | None = None
    ordered: bool | tuple[str, ...] | None = None
    parameterization: str = "delta"
    likelihood: str = "normal"
    bounds: str = "none"
    se: str | None = None
    information: str | None = None
    test: str | None = None
    penalty: PenaltyChoice | None = None
    bootstrap: int = 1000
    seed: int | None = None
    meanstructure: bool | None = None
    int_ov_free: bool = False
    int_lv_free: bool = False
    fixed_x: bool | None = None
    std_lv: bool = False
    orthogonal: bool = False
    orthogonal_x: bool = False
    orthogonal_y: bool = False
    auto_fix_first: bool = False
    auto_fix_single: bool = False
    auto_var: bool = False
    auto_cov_lv_x: bool = False
    auto_cov_x: bool = False
    auto_cov_y: bool = False
    effect_coding: tuple[str, ...] = ()
    constraints: str = ""
    group: str | None = None
    group_label: tuple[str, ...] | None = None
    group_equal: tuple[str, ...] = ()
    group_partial: tuple[str, ...] = ()
    cluster: str | None = None
    sampling_weights: str | None = None


_AUTOMATIC = dict.fromkeys(("auto_fix_first", "auto_fix_single", "auto_var", "auto_cov_lv_x", "auto_cov_y"), True)
PRESETS: dict[str, dict[str, bool]] = {
    "lavaan": {},
    "sem": _AUTOMATIC | {"int_ov_free": True},
    "cfa": _AUTOMATIC | {"int_ov_free": True},
    "growth": _AUTOMATIC | {"int_lv_free": True, "meanstructure": True},
}

FILE_OPTIONS = ("sep", "decimal", "encoding", "sheet", "header_row")  # which only `read_data` takes
